//! `egl-shim run --expect`, and `report --check`.

use std::fs;

use shim_tests::systems::server;
use shim_tests::{Device, Driver, Fault, Output, Run, egl_shim, logged, native, scratch, text};

use crate::jobs::{geforces, radeons, the_line};

/// A shell script under `--expect`, with the client as `$0`.
fn expecting<'a>(selectors: &str, script: &str) -> Run<'a> {
    Run::command(&[
        "run",
        "--expect",
        selectors,
        "--",
        "sh",
        "-c",
        script,
        &native("dlopen"),
    ])
}

#[test]
fn every_context_of_every_process_must_be_on_a_device_that_matches() {
    let machine = server(4);
    let script = "$0 open device,on=3; $0 open device,on=2 device,on=0,idle";
    for (selectors, wrong) in [
        ("hardware", None),
        (" Radeon, ", None),
        ("41:00.0,renderD129", None),
        ("job:spread", None),
        ("auto", None),
        ("job:0", Some("renderD129")),
        ("software,2", Some("renderD128")),
    ] {
        let run = expecting(selectors, script).with(&radeons()).on(&machine);
        let output = run.env("HIP_VISIBLE_DEVICES", "0,1").output();
        assert_eq!(output.rows().len(), 3, "it does not steer");
        match wrong {
            None => assert_eq!(output.exited(0).stderr, ""),
            Some(node) => assert_has!(
                the_line(&output.exited(1)),
                selectors,
                "(dlopen) rendered on",
                node
            ),
        }
    }
}

#[test]
fn the_cpu_matches_only_where_it_is_named_and_a_gpu_that_fell_back_never() {
    let script = "$0 open device,on=0";
    for selectors in ["software", "llvmpipe", "auto", "hardware,software"] {
        assert_eq!(expecting(selectors, script).ok().stderr, "");
    }
    let output = expecting("hardware", script).output().exited(1);
    assert_has!(the_line(&output), "on the CPU, with llvmpipe");

    let (machine, driver) = (
        server(1),
        Driver::like_mesa_22([Device::gpu(1, 128).fault(Fault::Cpu)]),
    );
    for selectors in ["0", "41:00.0", "all", "job"] {
        let output = expecting(selectors, script)
            .with(&driver)
            .on(&machine)
            .output();
        assert_has!(the_line(&output.exited(1)), "on the CPU", "renderD128");
    }
}

#[test]
fn each_process_is_judged_by_its_own_variables_and_cuda_is_loaded_only_if_it_is_named() {
    let ranks = |selector: &str| {
        format!("for r in 0 1; do LOCAL_RANK=$r EGL_SHIM_DEVICE={selector} $0 open default; done")
    };
    expecting("cuda:rank", &ranks("cuda:$r"))
        .with(&geforces())
        .ok();
    let output = expecting("cuda:rank", &ranks("cuda:0"))
        .with(&geforces())
        .output();
    assert_has!(the_line(&output.exited(1)), "#2 ");
    let run = expecting("hardware", "$0 open device,on=1")
        .with(&geforces().listed(&[shim_tests::Vendor::Nvidia]));
    assert!(!logged(run.env("CUDA_VISIBLE_DEVICES", "2")).contains(&"cuda".into()));
}

#[test]
fn a_forked_worker_is_judged_by_its_own_variables() {
    let machine = server(4);
    // The parent has the default display, which is on the last GPU.
    let steps = |given: usize| {
        format!("pool HIP_VISIBLE_DEVICES=3 render HIP_VISIBLE_DEVICES={given} start=1")
    };
    for (given, code) in [(3, 0), (1, 1)] {
        let run = expecting("job", &format!("$0 {}", steps(given)));
        run.with(&radeons()).on(&machine).output().exited(code);
        check(Run::case(&steps(given)).with(&radeons()).on(&machine)).exited(code);
    }
}

#[test]
fn it_starts_no_other_gpu_and_leaves_the_users_trace_alone() {
    let machine = server(4);
    let watched = format!("{} $0 open device,on=1", native("watch"));
    let rows = expecting("hardware", &watched)
        .with(&radeons())
        .on(&machine)
        .rows();
    assert_eq!(rows[1]["opened"], "/dev/dri/renderD130");

    let run = expecting("software", "$0 open device,on=0").env("EGL_SHIM_TRACE", "calls");
    let trace = run.ok().stderr;
    assert!(
        trace.contains("call: eglMakeCurrent") && !trace.contains("{\"v\""),
        "{trace}"
    );
}

#[test]
fn a_run_that_renders_nothing_fails_and_says_why() {
    for (script, why) in [
        ("true", "no process was seen to use EGL"),
        (
            "EGL_SHIM_DEVICE=mali $0 open default 2>/dev/null",
            "EGL_SHIM_DEVICE=mali",
        ),
        ("$0 open default", "eglInitialize gave"),
        // What the command's own children draw is not the program's.
        (&format!("{} list", egl_shim()), "no process was seen"),
    ] {
        let output = expecting("all", script).output().exited(1);
        assert_has!(the_line(&output), "no context was made current", why);
    }
    assert_has!(
        expecting(" , ", "true").output().exited(2).stderr,
        "it is empty"
    );
}

#[test]
fn the_programs_own_failure_comes_first() {
    expecting("hardware", "exit 7").output().exited(7);
    let missing = Run::command(&["run", "--expect", "all", "--", "/nowhere"]);
    missing.output().exited(127);
}

/// Runs `signals.py` on the command with and without the flag, which must make no difference.
#[test]
fn signals_the_terminal_and_the_streams_behave_as_without_the_flag() {
    let script = text(shim_tests::root().join("shim-tests/python/signals.py"));
    let observe = |flags: &[&str]| {
        let line = [&["python3", &script, &*egl_shim(), "run"], flags, &["--"]]
            .concat()
            .join("\n");
        Run::new(&Vec::from_iter(line.lines()))
            .without_shim()
            .ok()
            .stdout
    };
    let plain = observe(&[]);
    assert_has!(
        plain,
        "SIGTERM: -15",
        "Ctrl-C: 1 time",
        "SIGKILL: gone",
        "Ctrl-Z: True"
    );
    assert_eq!(observe(&["--expect", "all"]), plain);
}

fn check(run: Run) -> Output {
    let folder = scratch();
    let trace = text(folder.path().join("trace.json"));
    run.traced("devices")
        .env("EGL_SHIM_TRACE_FILE", &trace)
        .ok();
    assert!(fs::exists(&trace).unwrap());
    Run::command(&["report", &trace]).ok();
    Run::command(&["report", "--check", &trace]).output()
}

#[test]
fn report_check_fails_for_the_cpu_another_gpu_an_unmet_selector_and_nothing() {
    let machine = server(4);
    let run = |case| {
        Run::case(case)
            .with(&radeons())
            .on(&machine)
            .env("HIP_VISIBLE_DEVICES", "0")
    };
    assert_eq!(
        check(run("open device,on=3 device,on=0,idle"))
            .exited(0)
            .stderr,
        ""
    );
    for (run, said) in [
        (run("open device,on=3 device,on=4"), "on the CPU"),
        (
            run("open device,on=0"),
            "renderD131), outside HIP_VISIBLE_DEVICES=0",
        ),
        (
            run("pool EGL_SHIM_DEVICE=0 start=1"),
            "outside HIP_VISIBLE_DEVICES=0",
        ),
        (run("count").select("mali"), "no device for \"mali\""),
        (run("count"), "no process rendered"),
    ] {
        assert_has!(check(run).exited(1).stderr, said);
    }
}

#[test]
fn run_says_before_it_starts_that_the_trace_has_no_folder() {
    let by_variable = Run::command(&["run", "--", "true"]).traced("devices");
    let output = by_variable
        .env("EGL_SHIM_TRACE_FILE", "/nowhere/%h/gpu.json")
        .ok();
    assert_has!(the_line(&output), "cannot write the trace");
    let line = ["run", "--trace-file", "/nowhere/gpu.json", "--", "true"];
    assert_has!(
        the_line(&Run::command(&line).ok()),
        "cannot write the trace to /nowhere/gpu.json"
    );
}
