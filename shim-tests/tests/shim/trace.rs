//! `EGL_SHIM_TRACE`.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use serde_json::{Value, json};
use shim_tests::{Driver, Run, root, scratch, systems, text};

use crate::real_drivers;

fn parse(trace: &str) -> Vec<Value> {
    trace
        .lines()
        .map(|line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}")))
        .collect()
}

fn calls_to(events: &[Value], function: &str) -> usize {
    events
        .iter()
        .filter(|event| event["event"] == "call" && event["function"] == function)
        .count()
}

#[test]
fn devices_tells_the_story_and_nothing_per_frame() {
    for driver in real_drivers() {
        let run = |frames| {
            Run::case(&format!("frames {frames}"))
                .with(&driver)
                .traced("devices")
                .ok()
        };
        let (short, output) = (run(1), run(40));
        let names: Vec<_> = parse(&output.stderr)
            .iter()
            .map(|event| event["event"].to_string())
            .collect();
        assert_has!(
            names.join(" "),
            "library",
            "extensions",
            "\"device\"",
            "query",
            "display",
            "initialized",
            "context"
        );
        assert_eq!(names.len(), short.stderr.lines().count());

        let device = &output.events("device")[0]["device"];
        assert_eq!(
            output.events("display")[0]["device"]["hash"],
            device["hash"]
        );
        assert_eq!(
            output.events("initialized")[0]["device"]["hash"],
            device["hash"]
        );
        assert_eq!(output.events("renderer")[0]["software"], true);
        assert_eq!(output.events("failure")[0]["error"], "EGL_BAD_DISPLAY");
        let summary = output.events("summary");
        assert_eq!(
            summary
                .iter()
                .map(|it| json!([it["displays"], it["contexts"], it["frames"]]))
                .collect::<Vec<_>>(),
            [json!([1, 1, 40])]
        );
    }
}

#[test]
fn hardware_that_is_passed_over_has_a_reason() {
    let reasons = |driver: Driver, machine| {
        let output = Run::case("count")
            .with(&driver)
            .on(&machine)
            .env("EGL_SHIM_TRACE", "devices")
            .ok();
        output
            .stderr
            .lines()
            .filter(|line| line.contains("passed_over"))
            .collect::<Vec<_>>()
            .join("\n")
    };
    assert_has!(
        reasons(Driver::mali(), systems::rk3588()),
        "renderD129: it is not a GPU (RKNPU)"
    );
    assert_has!(
        reasons(Driver::gbm().drives(&["i915"]), systems::hybrid_laptop()),
        "renderD128: EGL_NOT_INITIALIZED"
    );
    assert_has!(
        reasons(Driver::gbm(), systems::odd_ones()),
        "card0: its uevent",
        "renderD130: sysfs has no device"
    );
}

#[test]
fn calls_shows_names_however_the_function_was_found() {
    for (build, variable) in [
        ("linked", "NOTHING"),
        ("dlopen", "NOTHING"),
        ("dlopen", "CLIENT_PROC"),
    ] {
        let run = Run::client(build, "open surfaceless,on=0,ext")
            .with(&Driver::swiftshader())
            .env(variable, "1");
        let output = run.env("EGL_SHIM_TRACE", "calls").ok();
        assert_has!(
            output.stderr,
            r#"platform=EGL_PLATFORM_SURFACELESS_MESA, native_display=EGL_DEFAULT_DISPLAY, attrib_list={EGL_DEVICE_EXT=#0 0x4f0bb744 "Default display" (no node)})"#,
            "{EGL_SURFACE_TYPE=EGL_PBUFFER_BIT, EGL_RENDERABLE_TYPE=EGL_OPENGL_ES2_BIT, EGL_RED_SIZE=8",
            "attribute=EGL_RED_SIZE, value=[8]) = EGL_TRUE [EGL_SUCCESS, ",
            "attribute=EGL_DEVICE_EXT, value=[#0 0x4f0bb744 ",
            "call: eglSwapBuffers(",
        );
        assert!(!output.stderr.contains("device=0x"));
    }
}

#[test]
fn every_json_line_has_the_common_fields_and_the_manual_has_every_field() {
    let read = |file| fs::read_to_string(root().join(file)).unwrap();
    // The manual leaves doctor's own events to a table in the code.
    let manual = read("LD_PRELOAD.md")
        .split_once("### Tracing")
        .unwrap()
        .1
        .to_owned()
        + &read("src/common/event.rs").replace("/// |", "|");
    let machine = systems::rk3588();
    let run = Run::case("open device,on=0 x11")
        .with(&Driver::mali())
        .on(&machine)
        .traced("calls")
        .select("mali");
    let trace = run.ok().stderr + &run.select("other").output().stderr;
    let events = parse(
        &trace
            .lines()
            .filter(|line| line.starts_with('{'))
            .collect::<Vec<_>>()
            .join("\n"),
    );
    let mut seen = std::collections::BTreeSet::new();
    for event in &events {
        assert!(
            event["v"] == 1
                && event["time"].as_f64().unwrap() > 1.7e9
                && event["pid"].is_u64()
                && event["tid"].is_u64()
        );
        let name = event["event"].as_str().unwrap();
        let row = manual.lines().find(|line| {
            let cells = Vec::from_iter(line.split('|'));
            cells.len() == 5
                && cells[1]
                    .split([' ', ','])
                    .any(|it| it == format!("`{name}`"))
        });
        let common = ["v", "time", "pid", "tid", "event"];
        for field in event
            .as_object()
            .unwrap()
            .keys()
            .filter(|field| !common.contains(&field.as_str()))
        {
            assert_has!(row.unwrap_or(name), format!("`{field}`"));
        }
        seen.insert(name);
    }
    assert_eq!(seen.len(), 22, "{seen:?}");
}

#[test]
fn tracing_changes_nothing_that_the_program_prints() {
    let machine = systems::rk3588();
    for (driver, case) in [
        (Driver::swiftshader(), "open default device,on=0 x11"),
        (Driver::mali(), "open wayland default"),
        (Driver::adreno(), "count_after_a_display"),
    ] {
        let run = Run::case(case).with(&driver).on(&machine);
        assert_eq!(run.clone().traced("calls").ok().stdout, run.ok().stdout);
    }
}

#[test]
fn threads_and_forks_write_every_line_once_and_whole() {
    let folder = scratch();
    let file = folder.path().join("trace");
    fs::write(&file, "{\"kept\":true}\n").unwrap();
    let run = Run::case("chatter")
        .with(&Driver::swiftshader())
        .traced("calls");
    run.clone().env("EGL_SHIM_TRACE_FILE", &file).ok();
    let in_file = parse(&fs::read_to_string(&file).unwrap());
    assert_eq!(in_file[0]["kept"], true);
    for events in [in_file, parse(&run.ok().stderr)] {
        assert_eq!(calls_to(&events, "eglQueryDeviceAttribEXT"), 16_000);
        let threads: std::collections::BTreeSet<_> = events
            .iter()
            .filter_map(|event| event["tid"].as_u64())
            .collect();
        assert_eq!(threads.len(), 1 + 8 + 16);
    }
}

#[test]
fn each_process_has_its_own_file_and_its_own_summary() {
    let folder = scratch();
    Run::case("frames 3 fork")
        .with(&Driver::powervr())
        .traced("calls")
        .env("EGL_SHIM_TRACE_FILE", folder.path().join("%h-%p.json"))
        .ok();
    let host = fs::read_to_string("/proc/sys/kernel/hostname").unwrap();
    let mut summaries = Vec::new();
    for entry in fs::read_dir(folder.path()).unwrap().map(Result::unwrap) {
        let events = parse(&fs::read_to_string(entry.path()).unwrap());
        assert!(
            events
                .iter()
                .all(|event| entry.file_name() == *format!("{}-{}.json", host.trim(), event["pid"]))
        );
        summaries.push(
            events
                .iter()
                .filter(|event| event["event"] == "summary")
                .count(),
        );
    }
    summaries.sort();
    assert_eq!(summaries, [0, 1]);
}

#[test]
fn a_crash_loses_no_call() {
    for (ending, code) in [("crash", 137), ("_exit", 0)] {
        let folder = scratch();
        let file = folder.path().join("trace");
        let run = Run::case(&format!("frames 25 {ending}"))
            .traced("calls")
            .env("EGL_SHIM_TRACE_FILE", &file);
        run.output().exited(code);
        let events = parse(&fs::read_to_string(file).unwrap());
        assert_eq!(
            (
                calls_to(&events, "eglSwapBuffers"),
                calls_to(&events, "eglSwapInterval")
            ),
            (25, 1)
        );
    }
}

#[test]
fn a_file_that_cannot_be_written_gives_one_warning() {
    let folder = scratch();
    let [fifo, limited] = ["fifo", "limited"].map(|name| text(folder.path().join(name)));
    Run::new(&["mkfifo", &fifo]).ok();
    let cases = [
        ("/no/such/folder/trace", "none", "No such file"),
        ("/dev/full", "none", "No space"),
        (&fifo, "none", "No such device"),
        (&limited, "limit", "too large"),
    ];
    for (file, set_up, cause) in cases {
        let output = Run::case("no_signals")
            .arg(set_up)
            .traced("calls")
            .env("EGL_SHIM_TRACE_FILE", file)
            .ok();
        assert_eq!(output.stderr.lines().count(), 1);
        assert_has!(output.stderr, file, cause);
    }
}

#[test]
fn a_closed_pipe_raises_no_signal() {
    assert_eq!(Run::case("no_signals pipe").traced("calls").ok().stderr, "");
}

#[test]
fn a_reused_descriptor_is_never_written_to() {
    let folder = scratch();
    let [trace, own] = ["trace", "own"].map(|name| folder.path().join(name));
    let run = |from: &str| {
        Run::case("reuse_descriptors")
            .arg(from)
            .arg(&own)
            .traced("devices")
    };
    run("3").env("EGL_SHIM_TRACE_FILE", &trace).ok();
    assert_has!(fs::read_to_string(&trace).unwrap(), "eglSwapInterval");
    assert_has!(run("3").ok().stderr, "eglSwapInterval");
    run("2").ok();
    assert_eq!(fs::read(&own).unwrap(), b"");
}

#[test]
fn hostile_text_stays_text_and_lines_stay_short() {
    let name = OsStr::from_bytes(b"a\"b\\c\n\x1b[2J\xff\xc2\x9b");
    let run = |name: &OsStr| {
        Run::case("frames 1")
            .with(&Driver::powervr())
            .env("DOUBLE_RENDERER", name)
    };
    assert_eq!(
        run(name).traced("calls").ok().events("renderer")[0]["renderer"],
        "a\"b\\c\n\x1b[2J\u{fffd}\u{9b}"
    );
    let text = run(name).env("EGL_SHIM_TRACE", "calls").ok().stderr;
    assert!(
        text.lines()
            .all(|line| line.starts_with("egl-shim[") && !line.contains(char::is_control)),
        "{text}"
    );

    let output = run("\"é".repeat(2500).as_ref()).traced("calls").ok();
    assert!(output.stderr.lines().all(|line| line.len() < 4096));
    assert!(
        output.events("summary")[0]["device"]["name"]
            .as_str()
            .unwrap()
            .ends_with('…')
    );
    assert_eq!(output.events("summary")[0]["frames"], 1);
}

#[test]
fn a_misspelt_value_gives_one_warning_with_the_valid_ones() {
    for (name, valid) in [
        ("TRACE", "devices, calls"),
        ("TRACE_FORMAT", "text, json"),
        ("SELECT", "only, first, pin"),
    ] {
        let output = Run::case("devices")
            .env(&format!("EGL_SHIM_{name}"), "verbose")
            .ok();
        assert_eq!(output.stderr.lines().count(), 1);
        assert_has!(output.stderr, name, "\"verbose\"", valid);
    }
    let typed = Run::case("count")
        .env("EGL_SHIM_TRACE", " Devices, ")
        .env("EGL_SHIM_TRACE_FORMAT", "JSON");
    assert_eq!(typed.ok().events("device").len(), 1);
}
