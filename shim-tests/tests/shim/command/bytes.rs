//! Paths that are not UTF-8, and text that is hard on a terminal.

use serde_json::json;
use shim_tests::{Device, Driver, Run, egl_shim, native, scratch, shim, text};

/// A bash script in the folder `$odd`, whose name is Latin-1. That has the command, its library and the client.
fn in_latin_1(script: &str) -> String {
    let folder = scratch();
    let script = format!(r#"odd=$HOME/caf$'\xe9'; mkdir $odd; cd $odd; cp "$@" .; {script}"#);
    let line = [
        "bash",
        "-ec",
        &script,
        "bash",
        &egl_shim(),
        &shim(),
        &native("dlopen"),
    ];
    let output = Run::new(&line)
        .without_shim()
        .env("HOME", folder.path())
        .ok();
    output.stdout
}

#[test]
fn the_command_its_cache_and_its_temporary_files_can_be_at_any_path() {
    for start in ["", "rm *.so; XDG_CACHE_HOME=$odd TMPDIR=$odd"] {
        assert_has!(
            in_latin_1(&format!("{start} ./egl-shim list")),
            "yes: llvmpipe"
        );
        let report = in_latin_1(&format!(
            "{start} ./egl-shim doctor --drop-in -- ./dlopen open surfaceless"
        ));
        assert_has!(
            report,
            "Got     llvmpipe",
            "yes: llvmpipe",
            "caf\u{fffd}/dlopen"
        );
    }
}

#[test]
fn a_driver_can_be_at_any_path() {
    let copy = format!(
        "cp {}/* .;",
        Driver::swiftshader()
            .library()
            .trim_end_matches("/libEGL.so.1")
    );
    for line in [
        "./egl-shim list --vendor $odd/libEGL.so.1",
        "./egl-shim doctor --vendor libEGL.so.1",
        "LD_LIBRARY_PATH=$odd ./egl-shim doctor",
        "./egl-shim doctor -- env LD_LIBRARY_PATH=$odd ./dlopen open default",
    ] {
        assert_has!(
            in_latin_1(&format!("{copy} {line}")),
            "yes: Google SwiftShader"
        );
    }
}

#[test]
fn doctor_finds_the_cause_at_any_path_and_its_command_works() {
    let script = format!(
        r#"cp {}/* .
        ./egl-shim doctor --json -- env LD_LIBRARY_PATH=$odd ./dlopen open surfaceless >report 2>/dev/null || true
        grep '"id"' report
        python3 -c 'import json; print(json.load(open("report"))["problems"][0]["commands"][0])' | sh"#,
        native("doctor/old")
    );
    assert_has!(in_latin_1(&script), "library-too-old", "renderer=llvmpipe");
}

const ACTIVE: &str = "a\u{7f}\u{9b}2J\u{2028}\u{202e}\u{2066}z";

#[test]
fn json_has_control_characters_only_as_escapes() {
    let driver = Driver::listing([Device::naming("EGL_EXT_device_drm")]).renderer(ACTIVE);
    let folder = scratch();
    let trace = text(folder.path().join("trace.json"));
    let client = [
        "run",
        "--trace-file",
        &trace,
        &native("dlopen"),
        "open",
        "device,on=0",
    ];
    Run::command(&client).with(&driver).ok();
    for line in [
        &["list", "--json"][..],
        &["doctor", "--json"],
        &["report", "--json", &trace],
        &["report", "--timeline=-", &trace],
    ] {
        let output = Run::command(line).with(&driver).ok();
        let is_raw = |it| {
            ACTIVE
                .trim_matches(char::is_alphabetic)
                .replace("2J", "")
                .contains(it)
        };
        assert!(!output.stdout.contains(is_raw), "{line:?}");
        assert_has!(output.json().to_string(), ACTIVE);
    }
}

#[test]
fn a_very_long_name_in_a_trace_is_shown_and_widens_no_other_row() {
    let folder = scratch();
    let trace = text(folder.path().join("trace"));
    let event = |pid: u32, program: &str| json!({"v": 1, "pid": pid, "event": "library", "program": program});
    let events = [event(1, &"\x7f".repeat(12_000)), event(2, "viewer")];
    std::fs::write(&trace, json!(events).to_string()).unwrap();
    let table = Run::command(&["report", &trace]).ok().stdout;
    assert_has!(table, r"\u{7f}".repeat(12_000));
    assert!(table.lines().last().unwrap().len() < 200);
}
