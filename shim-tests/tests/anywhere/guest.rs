//! The shim is a guest: a call waits for nothing that the driver would not, and the shim keeps nothing that the
//! program has let go.

use std::process::Stdio;

use shim_tests::{
    Device, Driver, Run, among_copies, check_recorded, check_unchanged, guest, guest_on, native,
    scratch, shim,
};

#[test]
fn no_call_waits_for_the_loader_or_for_a_fork() {
    for lock in ["dlopen", "callback", "fork"] {
        for (build, options) in [
            ("linked", ""),
            ("dlopen", ""),
            ("dlopen", "plugin"),
            ("linked", "plugin"),
        ] {
            let run = guest(build, &format!("locked {lock} {options}"));
            check_unchanged(run, "eglSwapBuffers");
        }
    }
}

#[test]
fn nor_does_a_plugin_that_is_bound_to_a_global_libegl() {
    check_recorded(guest("dlopen", "locked dlopen global"), "eglGetDisplay");
}

#[test]
fn nor_does_a_child_that_was_forked_with_the_loader_locked() {
    for (build, options) in [
        ("linked", "child"),
        ("dlopen", "plugin child"),
        ("dlopen", "warm plugin child"),
    ] {
        let run = guest(build, &format!("locked dlopen {options}"));
        check_unchanged(run, "eglSwapBuffers");
    }
}

#[test]
fn what_was_known_of_a_closed_library_is_forgotten() {
    check_recorded(guest("dlopen", "closed_unused"), "eglGetDisplay");
    check_recorded(
        guest("dlopen", "successors bare.so own.so transient.so"),
        "eglGetDisplay",
    );
}

#[test]
fn a_program_may_write_to_a_standard_stream_that_it_has_closed() {
    check_recorded(guest("dlopen", "closed_streams"), "eglGetDisplay");
}

#[test]
fn a_libegl_that_is_closed_is_unloaded() {
    let traced = check_unchanged(guest("dlopen", "rounds 100 libEGL.so.1"), "eglSwapBuffers");
    assert_eq!(traced.rows()[0]["loaded"], "0");
    assert_eq!(traced.events("summary").len(), 100);
    check_unchanged(guest("dlopen", "plugin_rounds 100"), "eglSwapBuffers");
    check_recorded(guest("dlopen", "bound_to_global"), "eglGetCurrentContext");
}

#[test]
fn a_traced_daemon_lets_its_standard_error_go() {
    let run = guest("dlopen", "daemon");
    assert_eq!(run.clone().without_shim().field("lines"), "0");
    assert_ne!(run.traced("devices").field("lines"), "0");
}

#[test]
fn a_heap_profiler_starts_and_its_backtraces_reach_main() {
    let run = guest("allocator", "");
    for output in [run.ok(), run.clone().traced("calls").ok()] {
        let row = &output.rows()[0];
        assert!(row["whole"] != "0" && row["cut"] == "0", "{row:?}");
    }
    assert_eq!(run.traced("calls").ok().calls("eglGetDisplay"), 1);
}

#[test]
fn a_process_with_no_descriptor_to_spare_works() {
    let program = native("guest/linked");
    let run = Run::new(&["sh", "-c", "ulimit -n 4; exec \"$0\" draw", &program]);
    let traced = check_unchanged(run.with(&Driver::mali_fbdev()), "eglSwapBuffers");
    assert_has!(traced.stdout, "Mali");
}

#[test]
fn devices_may_be_listed_with_no_descriptor_left() {
    // It has no libgbm of its own, so the shim looks for one in the process.
    let driver = Driver::double(
        "vivante",
        Some("EGL_EXT_platform_base EGL_KHR_platform_gbm"),
    );
    let run = guest_on(&driver, "dlopen", "exhausted").env("CLIENT_OPENS", "libEGL.so");
    run.clone().without_shim().ok();
    run.ok();
    assert_eq!(run.traced("calls").ok().calls("eglQueryDevicesEXT"), 1);
}

#[test]
fn a_plugins_first_calls_make_no_system_call() {
    for build in ["linked", "dlopen"] {
        let run = guest(build, "sandboxed");
        run.clone().without_shim().ok();
        run.ok();
        // The trace does make some, so the plug-in is seen to be reached without the sandbox.
        let unconfined = run.arg("not").traced("calls").ok();
        assert_eq!(unconfined.calls("eglSwapBuffers"), 2);
    }
}

#[test]
fn each_plugin_costs_the_same_memory() {
    let folder = scratch();
    let run = among_copies("transient.so", 200, folder.path());
    let run = run.env(
        "LD_LIBRARY_PATH",
        format!("{}:{}", native("guest/"), native("mali")),
    );
    let row = run.rows().remove(0);
    let [first, second] = ["first", "second"].map(|half| row[half].parse::<f64>().unwrap());
    assert!(second < 1.2 * first, "{row:?}");
    assert_eq!(run.traced("calls").ok().calls("eglGetDisplay"), 200);
}

#[test]
fn eight_threads_are_in_egl_initialize_together() {
    let driver = Driver::listing(vec![Device::naming("EGL_EXT_device_drm"); 8]);
    let run = Run::client("several/threads", "initialize 8")
        .with(&driver)
        .env(
            "LD_PRELOAD",
            format!("{}:{}", shim(), native("several/slow.so")),
        )
        .env("SLOW_UNTIL", "8");
    run.ok();
    let traced = run.select("all").traced("devices").ok();
    assert_eq!(traced.events("initialized").len(), 8);
}

#[test]
fn a_programs_fork_handlers_may_wait_for_its_egl_calls() {
    // Alone, this driver has no device for the program to open.
    let run = Run::client("several/threads", "own_fork_lock");
    run.with(&Driver::mali_fbdev()).ok();
}

/// `STRESS_SECONDS` and `STRESS_SEED` give a longer run, or another.
#[test]
fn threads_load_fork_cancel_and_call_at_once() {
    let setting = |name: &str, usual: &str| std::env::var(name).unwrap_or(usual.into());
    let case = format!(
        "stress {} {}",
        setting("STRESS_SEED", "1"),
        setting("STRESS_SECONDS", "2")
    );
    let run = guest("dlopen", &case);
    let traced = run
        .clone()
        .select("0")
        .traced("calls")
        .env("EGL_SHIM_TRACE_FILE", "/dev/null");
    let runs = [
        (run.clone().without_shim(), false),
        (run, true),
        (traced, true),
    ];
    // A long run outlasts the limit that `Run` sets. The program has one of its own.
    let start = |run: Run| run.plain_command().stdout(Stdio::piped()).spawn().unwrap();
    for (child, is_shimmed) in runs.map(|(run, is_shimmed)| (start(run), is_shimmed)) {
        let output = child.wait_with_output().unwrap();
        let stdout = String::from_utf8_lossy(&output.stdout);
        println!("{stdout}");
        assert!(output.status.success(), "{output:?}");
        assert_has!(stdout, format!("devices={}", u8::from(is_shimmed)));
    }
}
