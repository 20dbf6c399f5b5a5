//! Several libEGLs in one process, and several threads.

use shim_tests::{Device, Driver, Run, Trait, copy, native, scratch, shim, systems, text};

const MESA: &str = "llvmpipe";
const DOUBLE: &str = "Double";

/// Runs `native/several/host.c`. A step that is a plugin's name loads it.
fn host<'a>(steps: &str) -> Run<'a> {
    let step = |step: &str| match step {
        "system" | "wheel" | "opener" | "double" | "both" => {
            format!("load={}", native(&format!("several/{step}.so")))
        }
        _ => step.into(),
    };
    let run = Run::client("several/host", "").env("EGL_PLATFORM", "surfaceless");
    steps.split_whitespace().map(step).fold(run, Run::arg)
}

/// The first word of each result.
fn results(run: &Run) -> Vec<String> {
    let first_word = |result: &String| result.split(' ').next().unwrap().into();
    run.column("result").iter().map(first_word).collect()
}

/// The steps give these results without the shim, and with it however it is set. The trace sees each of them.
#[track_caller]
fn check(steps: &str, expected: &[&str]) {
    let run = host(steps);
    assert_eq!(results(&run.clone().without_shim()), expected, "{steps}");
    assert_eq!(results(&run), expected, "{steps}");
    assert_eq!(
        results(&run.clone().env("EGL_SHIM_DISABLE", "1")),
        expected,
        "{steps}"
    );
    assert_eq!(results(&run.clone().traced("calls")), expected, "{steps}");
    assert_eq!(results(&run.clone().select("0")), expected, "{steps}");

    let traced = run.traced("calls").ok();
    for (function, its_results) in [
        ("eglCreateContext", &["started"][..]),
        ("eglSwapBuffers", &[MESA, DOUBLE]),
        ("eglGetCurrentContext", &["current", "none"]),
        ("eglQueryAPI", &["GL", "ES"]),
    ] {
        let count = expected
            .iter()
            .filter(|it| its_results.contains(it))
            .count();
        assert_eq!(traced.calls(function), count, "{function}: {steps}");
    }
}

#[test]
fn each_plugin_draws_through_its_own_libegl_in_any_order() {
    let plugins = [
        ("system", MESA),
        ("wheel", MESA),
        ("opener", MESA),
        ("double", DOUBLE),
    ];
    for (first, first_draws) in plugins {
        for (second, second_draws) in plugins.into_iter().filter(|(it, _)| *it != first) {
            check(
                &format!("{first} start draw release {second} start draw release use=0 draw"),
                &["started", first_draws, "started", second_draws, first_draws],
            );
        }
    }
}

#[test]
fn a_first_call_that_carries_no_display_goes_to_the_callers_libegl() {
    check(
        "double start draw current current wheel current use=0 current",
        &["started", DOUBLE, "current", "current", "none", "current"],
    );
}

#[test]
fn a_global_libegl_takes_the_calls_of_later_plugins_only() {
    let global = "global=libEGL.so.1 global=libGLESv2.so.2";
    check(&format!("{global} double start draw"), &["started", MESA]);
    check(&format!("double {global} start draw"), &["started", DOUBLE]);
}

#[test]
fn a_plugin_at_the_address_of_one_that_was_unloaded_has_its_own_libegl() {
    // The libraries come first, so that the second plugin can fall where the first was.
    let folder = scratch();
    let [system, double, wheel] = ["system", "double", "wheel"].map(|name| {
        let path = text(folder.path().join(name));
        copy(&native(&format!("several/{name}.so")), &path);
        path
    });
    check(
        &format!("system double load={system} start draw release unload load={double} start draw"),
        &["started", MESA, "started", DOUBLE],
    );
    check(
        &format!("system wheel load={system} bind_gl_first unload load={wheel} bind_gl_first api"),
        &["bound", "bound", "GL"],
    );
}

#[test]
fn a_librarys_calls_follow_the_scope_of_whatever_loaded_it() {
    check("both start draw", &["started", MESA]);
    let double = native("several/double.so");
    let run = Run::client(
        "several/linking-host",
        &format!("load={double} start draw same_address"),
    );
    let run = run.env("EGL_PLATFORM", "surfaceless");
    assert_eq!(results(&run), ["started", MESA, "same"]);
    assert_eq!(results(&run), results(&run.clone().without_shim()));
    assert_eq!(run.traced("calls").ok().calls("eglSwapBuffers"), 1);
}

#[test]
fn a_tail_call_goes_to_the_only_libegl_that_is_linked() {
    check(
        "opener start wheel bind_gl api use=0 api",
        &["started", "GL", "ES"],
    );
}

#[test]
fn constructors_and_destructors_may_wait_for_a_thread_that_calls_egl() {
    let folder = scratch();
    let second = text(folder.path().join("second"));
    copy(&native("several/system.so"), &second);
    let steps = format!("system start set=PLUGIN_WAITS load={second} unload");
    check(&steps, &["started", "none", "none", "none"]);
}

#[test]
fn each_libegl_has_its_own_error() {
    let run = host("system fail double last_error use=0 last_error last_error");
    assert_eq!(run.column("result"), ["0x3000", "0x300c", "0x3000"]);
    assert_eq!(run.traced("calls").ok().calls("eglGetError"), 3);
}

#[test]
fn a_selector_and_the_trace_apply_to_each() {
    for steps in ["wheel start opener start", "system start wheel start"] {
        let output = host(steps).select("nosuch").traced("devices").ok();
        assert!(
            output
                .rows()
                .iter()
                .map(|row| &row["result"])
                .eq(["error 0x322b"; 2])
        );
        let libraries = output.events("library");
        assert_ne!(libraries[0]["path"], libraries[1]["path"]);
        assert_eq!(libraries[1]["ordinal"], 1);
        assert_eq!(output.events("refused").len(), 2);
    }
}

#[test]
fn a_probe_through_one_libglvnd_spares_the_others_display() {
    // Each trial of the device's display ends with eglTerminate, and both copies share that display.
    let run = host("wheel start draw opener start use=0 draw").select("llvmpipe");
    assert_eq!(results(&run), ["started", MESA, "started", MESA]);
    assert_eq!(run.traced("devices").ok().events("selected").len(), 2);
}

#[test]
fn libegls_beyond_the_last_slot_work_unwrapped() {
    let folder = scratch();
    let script = r#"for n in 1 2 3 4 5 6 7 8 9 10; do cp "$1" lib$n.so; cp "$2" $n.so; patchelf --set-soname lib$n.so lib$n.so
        patchelf --set-soname $n.so $n.so; patchelf --replace-needed libprivate.so lib$n.so $n.so; done"#;
    let place = text(folder.path());
    let files = ["libprivate.so", "double.so"].map(|name| native(&format!("several/{name}")));
    Run::new(&[
        "env", "-C", &place, "sh", "-ec", script, "sh", &files[0], &files[1],
    ])
    .without_shim()
    .ok();
    let steps: Vec<_> = (1..=10)
        .map(|n| format!("load={place}/{n}.so current start draw"))
        .collect();
    let run = host(&steps.join(" "));
    assert_eq!(results(&run), ["none", "started", DOUBLE].repeat(10));
    assert_eq!(run.clone().traced("calls").ok().calls("eglSwapBuffers"), 8);
    assert_has!(
        run.select("0").ok().warnings().concat(),
        "more than 8 libEGLs"
    );
}

fn slowed<'a>(case: &str) -> Run<'a> {
    Run::client("several/threads", case).env(
        "LD_PRELOAD",
        format!("{}:{}", shim(), native("several/slow.so")),
    )
}

#[test]
fn a_display_that_is_not_steered_never_sees_another_threads_steering() {
    let driver = Driver::naming("EGL_EXT_device_base EGL_KHR_platform_wayland")
        .traits(&[Trait::Steerable])
        .devices([Device::drm(1), Device::drm(2).prime_tag("pci-0000_42_00_0")]);
    slowed("beside_steering")
        .with(&driver)
        .on(&systems::server(2))
        .env("SLOW_MS", "2")
        .ok();
}

#[test]
fn steering_that_outlasts_another_threads_patience_leaves_no_variable() {
    let driver = Driver::naming("EGL_EXT_device_base EGL_KHR_platform_x11")
        .traits(&[Trait::Steerable])
        .devices([Device::drm(1), Device::drm(2)]);
    let machine = systems::server(2);
    let run = slowed("steer_two").with(&driver).on(&machine);
    assert_eq!(run.env("SLOW_MS", "5500").field("prime"), "unset");
}
