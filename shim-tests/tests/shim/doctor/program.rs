//! `egl-shim doctor -- PROGRAM`

use shim_tests::{Driver, Server, card, egl_shim, native, render_node, systems};

use super::{Diagnosis, RADEON, Setup};

fn with_client(setup: &Setup, build: &str, case: &str) -> Diagnosis {
    let client = native(build);
    let words: Vec<_> = ["--", &client].into_iter().chain(case.split(' ')).collect();
    setup.diagnose(&words)
}

fn with_script(setup: &Setup, script: &str) -> Diagnosis {
    setup.diagnose(&["--", "sh", "-c", script, &native("dlopen")])
}

#[test]
fn it_says_what_a_program_asked_for_and_got() {
    // The default display fails on this board, which is nothing to a program that does not use it.
    let setup = Setup::new(systems::rk3588(), Driver::mali());
    let output = setup
        .doctor(&["--", &native("linked"), "open", "device,on=0"])
        .env("LD_PRELOAD", shim_tests::shim())
        .ok();
    assert_has!(
        output.stdout,
        "\trenderer=Mali-G610",
        "The program rendered on a GPU.\n",
        "Asked   EGL_PLATFORM_DEVICE_EXT on device 0, which initialised\n",
        "Got     Mali-G610",
    );
    assert!(!output.stdout.contains("Problem"));
}

#[test]
fn the_programs_output_is_passed_on_without_mesas_debugging() {
    let script = r#"echo out; "$0" open default >/dev/null; printf 'no newline' >&2"#;
    let setup = Setup::without_gpu();
    let output = setup
        .doctor(&["--json", "--", "sh", "-c", script, &native("dlopen")])
        .ok();
    assert_eq!(output.stderr, "out\nno newline");
    assert_eq!(
        output.json()["facts"]["program"]["requests"][0]["platform"],
        "EGL_DEFAULT_DISPLAY"
    );
}

#[test]
fn an_old_libstdcxx_on_the_rpath_is_seen_only_with_the_program() {
    for mesa in [Driver::mesa(), Driver::mesa_25()] {
        let setup = Setup::new(systems::bare(), mesa);
        let problem = with_client(&setup, "doctor/with-old-libstdc++", "open surfaceless")
            .only("library-too-old");
        assert_has!(
            problem["cause"],
            "the program's RPATH",
            "old/libstdc++.so.6: version `"
        );
        assert_has!(setup.follow(&problem), "llvmpipe");
    }
}

#[test]
fn a_program_that_takes_the_software_device_is_given_the_gpu() {
    let setup = Setup::radeon([card(0), render_node(128)]);
    let problem = with_client(&setup, "dlopen", "open device,on=1").only("program-chose-device");
    assert_eq!(setup.follow(&problem), RADEON);
}

#[test]
fn a_program_that_forces_software_itself_is_given_the_gpu() {
    let setup = Setup::radeon([card(0), render_node(128)]);
    // The command is printed with its quotes, and so can be pasted.
    let problem = with_script(&setup, r#"LIBGL_ALWAYS_SOFTWARE='1' "$0" open default"#)
        .only("software-forced");
    assert_has!(problem["cause"], "set by the program's launcher");
    assert_eq!(setup.follow(&problem), RADEON);
}

#[test]
fn a_program_that_wants_the_default_display_gets_one_with_no_gpu_and_no_screen() {
    let setup = Setup::without_gpu();
    let problem = with_client(&setup, "dlopen", "open default").only("no-default-display");
    assert_has!(setup.follow(&problem), "llvmpipe");
}

#[test]
fn a_call_that_fails_is_named() {
    let setup = Setup::new(systems::bare(), Driver::swiftshader());
    let problem = with_client(&setup, "dlopen", "open wayland,ext").only("program-call-failed");
    assert_has!(
        problem["cause"],
        "eglGetPlatformDisplayEXT",
        "EGL_PLATFORM_WAYLAND_KHR",
        "EGL_BAD_PARAMETER"
    );
}

#[test]
fn a_crash_is_named_with_how_far_the_program_got() {
    let setup = Setup::radeon([card(0), render_node(128)]);
    let late = with_script(
        &setup,
        r#""$0" open default; echo goodbye >&2; kill -SEGV $$"#,
    )
    .exited(1);
    assert_has!(
        late.only("program-crashed")["cause"],
        "signal 11",
        "goodbye",
        RADEON
    );
    assert_has!(
        with_script(&setup, "kill -ABRT $$").only("program-crashed")["cause"],
        "had not used EGL"
    );

    let unrelated = with_script(&setup, r#""$0" open default; exit 3"#)
        .exited(1)
        .has(&[]);
    assert_has!(unrelated.object["summary"], "does not explain");
}

#[test]
fn an_interrupt_ends_the_program_and_not_the_diagnosis() {
    let setup = Setup::radeon([card(0), render_node(128)]);
    let diagnosis = with_script(&setup, r#""$0" open default; kill -INT $PPID $$"#).has(&[]);
    assert_has!(diagnosis.object["facts"]["program"]["ending"], "signal 2");
}

#[test]
fn a_program_that_never_uses_egl_is_told_so() {
    let setup = Setup::radeon([card(0).denied(), render_node(128).denied()]);
    assert_has!(
        setup.diagnose(&["--", "true"]).only("program-not-egl"),
        "never used EGL"
    );
    // What is wrong with the machine may be why it failed, and is told second.
    let failed = with_script(&setup, "echo no module >&2; exit 4")
        .has(&["program-not-egl", "node-needs-udev-rule"]);
    assert_has!(failed.object["problems"][0], "status 4", "no module");
    assert_has!(
        setup
            .diagnose(&["--", &native("static")])
            .only("program-not-reached"),
        "statically linked"
    );
    assert_has!(
        setup.doctor(&["--", "no-such"]).output().exited(1).stderr,
        "cannot run no-such: No such file"
    );
}

#[test]
fn a_program_that_uses_glx_is_told_so() {
    let (server, setup) = (Server::xvfb(), Setup::without_gpu());
    let diagnosis = Diagnosis::of(&server.serve(setup.doctor(&["--json", "--", "glxinfo", "-B"])));
    assert_has!(diagnosis.only("program-not-egl")["cause"], "used GLX");
}

#[test]
fn a_name_that_only_a_development_package_has_is_named() {
    let mut setup = Setup::without_gpu();
    setup.machine.hide_libraries(&["libEGL.so", "libGL.so"]);
    let python = |setup: &Setup, code: &str| {
        let code = format!("from ctypes import CDLL\n{code}");
        setup.diagnose(&["--", "python3", "-c", &code])
    };
    let in_silence = "try: CDLL('libEGL.so')\nexcept OSError: pass";
    let after_egl = "CDLL('libEGL.so.1').eglGetError(); CDLL('libGL' + '.so')";
    let problem = python(&setup, in_silence).only("program-lacks-library");
    assert_has!(problem, "libEGL.so,", "libegl-dev", "--drop-in");
    let problem = &python(&setup, after_egl).object["problems"][0];
    assert_has!(problem, "program-lacks-library", "libGL.so,", "libgl-dev");

    let opens = "from ctypes import CDLL; CDLL('libEGL.so')";
    setup.run(&["python3", "-c", opens]).output().exited(1);
    setup
        .run(&[
            &egl_shim(),
            "run",
            "--drop-in",
            "--",
            "python3",
            "-c",
            opens,
        ])
        .ok();
    // A program that falls back on the versioned name has no need of it.
    python(&setup, "names = 'libEGL.so', 'libEGL.so.1'").only("program-not-egl");
    python(&setup, "# No libGL.so is needed").only("program-not-egl");
    python(&setup, "CDLL('libEGL.so' + '.1').eglGetError()").has(&[]);
}
