//! The command line, and the way from a flag to the device that draws, and from its trace to a report.

use shim_tests::{Device, Driver, Run, egl_shim, native, scratch, shim, text};

fn two_gpus() -> Driver {
    Driver::nvidia([Device::nvidia(0x11).cuda(1), Device::nvidia(0x22).cuda(0)])
}

#[test]
fn list_draws_on_each_device() {
    let list = Run::command(&["list"]).with(&two_gpus()).ok().stdout;
    assert_has!(list, "on device 0", "on device 1");
}

#[test]
fn run_draws_on_the_device_that_is_named_and_report_says_so() {
    let folder = scratch();
    let trace = text(folder.path().join("trace"));
    let flags = [
        "run",
        "--device=cuda:0",
        "--",
        &native("linked"),
        "open",
        "default",
    ];
    let run = Run::command(&flags).with(&two_gpus()).traced("devices");
    let renderer = run.env("EGL_SHIM_TRACE_FILE", &trace).field("renderer");
    assert_eq!(renderer, "NVIDIA GeForce RTX 3090 on device 1");
    assert_has!(Run::command(&["report", &trace]).ok().stdout, "RTX 3090");
}

#[test]
fn help_has_examples_and_exit_codes_are_conventional() {
    for subcommand in [
        None,
        Some("run"),
        Some("list"),
        Some("doctor"),
        Some("report"),
        Some("path"),
    ] {
        let line: Vec<_> = subcommand.into_iter().chain(["--help"]).collect();
        assert_has!(Run::command(&line).ok().stdout, "Example");
    }
    assert!(
        Run::command(&["--version"])
            .ok()
            .stdout
            .starts_with("egl-shim 0.")
    );
    assert_has!(
        Run::command(&["run", "--select", "all", "true"])
            .output()
            .exited(2)
            .stderr,
        "only, first, pin"
    );
    assert_has!(
        Run::command(&["run", "no-such-program"])
            .output()
            .exited(127)
            .stderr,
        "no-such-program"
    );
    assert_has!(
        Run::command(&["run", "--trace", "calls", "--", "true"])
            .output()
            .stderr,
        "--trace=calls"
    );
    Run::command(&["run", "/etc/passwd"]).output().exited(126);
    Run::command(&["run", "--", "sh", "-c", "exit 7"])
        .output()
        .exited(7);
    Run::command(&[]).output().exited(2);
}

#[test]
fn run_turns_flags_into_variables_and_keeps_other_preloads() {
    let line =
        "run --device 1,0 --select PIN --trace=calls --trace-file t.json --vendor lib/x.so -- env";
    let run = Run::command(&line.split(' ').collect::<Vec<_>>());
    let here = text(std::env::current_dir().unwrap());
    assert_has!(
        run.env("LD_PRELOAD", format!("libm.so.6 {}", shim()))
            .ok()
            .stdout,
        format!("LD_PRELOAD={}:libm.so.6\n", shim()),
        "EGL_SHIM_DEVICE=1,0\n",
        "EGL_SHIM_SELECT=PIN\n",
        "EGL_SHIM_TRACE=calls\n",
        "EGL_SHIM_TRACE_FORMAT=json\n",
        format!("EGL_SHIM_TRACE_FILE={here}/t.json\n"),
        format!("EGL_SHIM_VENDOR={here}/lib/x.so\n"),
    );
    assert_has!(
        Run::command(&["run", "--trace", "env"])
            .select("kept")
            .ok()
            .stdout,
        "TRACE=devices\n",
        "DEVICE=kept\n"
    );
}

#[test]
fn flags_forgive_what_their_variables_do() {
    let flags = ["--select= Pin", "--trace=calls,", "--trace-format=JSON, "];
    assert_has!(
        Run::command(&[&["run"], &flags[..], &["env"]].concat())
            .ok()
            .stdout,
        "EGL_SHIM_SELECT=Pin\n",
        "EGL_SHIM_TRACE=calls\n",
        "EGL_SHIM_TRACE_FORMAT=JSON\n",
    );
}

#[test]
fn run_replaces_itself_with_the_program() {
    let output = Run::new(&[
        "sh",
        "-c",
        r#"echo $$; exec "$0" run -- sh -c 'echo $$'"#,
        &egl_shim(),
    ])
    .ok();
    let ids: Vec<_> = output.stdout.lines().collect();
    assert_eq!(ids[0], ids[1]);
}

#[test]
fn run_warns_of_an_empty_selector() {
    let output = Run::command(&["run", "--device", " ", "true"]).ok();
    assert_has!(output.stderr, "--device is empty");
}

#[test]
fn run_warns_of_slurms_patterns_in_a_trace_files_name() {
    let stderr = |name| {
        Run::command(&["run", "--trace-file", name, "true"])
            .ok()
            .stderr
    };
    assert_has!(stderr("trace-%j-%t.json"), "only %p and %h");
    assert_eq!(stderr("trace-%h-%p.json"), "");
}

#[test]
fn run_leaves_sigpipe_as_it_was() {
    for start in ["trap '' PIPE;", ""] {
        let script = format!(
            r#"{start} grep SigIgn /proc/self/status; "$0" run grep SigIgn /proc/self/status"#
        );
        let output = Run::new(&["sh", "-c", &script, &egl_shim()]).ok().stdout;
        assert_eq!(output.lines().next(), output.lines().nth(1));
    }
}

#[test]
fn run_warns_of_a_list_of_cuda_numbers_and_of_a_missing_folder() {
    let stderr = |flag| Run::command(&["run", flag, "true"]).ok().stderr;
    assert_has!(
        stderr("--device=cuda:2,3:spread"),
        "after `cuda:2,` the 3 is EGL's own index"
    );
    assert_eq!(stderr("--device=cuda:2-3:spread"), "");
    assert_eq!(stderr("--device=cuda:2,cuda:3"), "");
    assert_has!(
        stderr("--trace-file=/nonexistent/gpu.json"),
        "its folder does not exist"
    );
}
