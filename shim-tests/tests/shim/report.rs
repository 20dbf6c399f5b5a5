//! `egl-shim report`.

mod lives;
mod searches;
mod timeline;

use std::fs;

use serde_json::{Value, json};
use shim_tests::{Driver, Output, Run, egl_shim, root, scratch, systems, text};

fn report(trace: impl AsRef<[u8]>) -> Output {
    report_with(&[], trace)
}

fn report_with(options: &[&str], trace: impl AsRef<[u8]>) -> Output {
    let folder = scratch();
    let file = folder.path().join("trace");
    fs::write(&file, trace).unwrap();
    Run::command(&[&["report"], options].concat())
        .arg(file)
        .output()
}

fn words(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A trace that format 1 wrote. Every release must read it.
fn stored_path() -> String {
    text(root().join("shim-tests/traces/format-1.json"))
}

fn stored() -> String {
    fs::read_to_string(stored_path()).unwrap()
}

fn record(run: Run, level: &str) -> String {
    let folder = scratch();
    let file = folder.path().join("trace");
    run.traced(level).env("EGL_SHIM_TRACE_FILE", &file).ok();
    fs::read_to_string(file).unwrap()
}

fn events(trace: &str) -> Vec<Value> {
    let parse = |line| serde_json::from_str(line).unwrap();
    trace.lines().map(parse).collect()
}

/// Runs a script in which `$0` is the command and `$1` the stored trace.
fn shell(script: &str) -> Run<'static> {
    Run::new(&["bash", "-c", script, &egl_shim(), &stored_path()]).without_shim()
}

#[test]
fn it_sums_up_processes_and_flags_what_went_wrong() {
    let (folder, machine) = (scratch(), systems::hybrid_laptop());
    let record = |run: Run| {
        run.traced("devices")
            .env("EGL_SHIM_TRACE_FILE", folder.path().join("%p"))
            .output()
    };
    record(Run::case("frames 12").with(&Driver::swiftshader()));
    record(
        Run::case("frames 5 crash")
            .with(&Driver::gbm())
            .on(&machine)
            .select("1"),
    );
    record(
        Run::case("open device,on=0 gbm,on=0,node=/dev/dri/card1")
            .with(&Driver::gbm())
            .on(&machine),
    );
    record(Run::case("open default").select("radeon"));
    let files = fs::read_dir(folder.path())
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let output = files.fold(Run::command(&["report"]), Run::arg).ok();
    assert_has!(
        words(&output.stdout),
        "dlopen #0 0x4f0bb744 Google SwiftShader (no node) 1 12 - SOFTWARE RENDERING: Google SwiftShader",
        "dlopen - 0 0 EGL_BAD_DISPLAY x1",
        "(/dev/dri/renderD128) 1 ? - killed, or left by _exit",
        "(/dev/dri/renderD129) 1 1 - UNMET REQUEST x1: EGL_BAD_MATCH",
        "UNMET REQUEST x1: EGL_SHIM_DEVICE: \"radeon\" matches no device",
    );
}

#[test]
fn a_stored_trace_of_format_1_reads_whole() {
    let output = report(stored()).exited(0);
    assert_eq!(output.stderr, "");
    assert_has!(
        words(&output.stdout),
        "#0 0x4f0bb744 Google SwiftShader (no node) 1 3 - SOFTWARE",
        "EGL_BAD_DISPLAY x1"
    );
}

#[test]
fn damage_costs_nothing_else() {
    let (trace, expected) = (stored(), report(stored()).stdout);
    assert_has!(expected, "SwiftShader");
    let utf16 = format!("\u{feff}{trace}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let variants: [Vec<u8>; 8] = [
        format!("\u{feff}{}", trace.replace('\n', "\r\n")).into(),
        utf16,
        trace.replace('\n', "\r").into(),
        format!("{trace}{{\"v\":1,\"time\":17").into(),
        trace.trim_end().into(),
        trace
            .replace('\n', "\n{\"level\":\"info\"}\nprogress {50%\r")
            .into(),
        trace
            .replace('\n', &format!("\n{}", "x".repeat(20_000)))
            .into(),
        [b"caf\xe9 \xff\0\n", trace.as_bytes()].concat(),
    ];
    for variant in variants {
        assert_eq!(report(variant).exited(0).stdout, expected);
    }
}

#[test]
fn what_is_no_trace_gets_a_clear_error() {
    assert_has!(
        report("").exited(1).stderr,
        "no trace events",
        "never have used EGL"
    );
    for (filter, cause) in [
        ("gzip", "compressed"),
        ("jq '.pid |= tostring'", "other types"),
        ("jq -cR '{log: .}'", "quoted"),
        (r#""$0" report --timeline - -"#, "it is a timeline"),
    ] {
        let run = shell(&format!(r#"<"$1" {filter} | "$0" report -"#));
        assert_has!(run.output().exited(1).stderr, cause);
    }
    assert_has!(
        report(
            Run::case("count")
                .env("EGL_SHIM_TRACE", "devices")
                .ok()
                .stderr
        )
        .exited(1)
        .stderr,
        "FORMAT=json"
    );
    assert_has!(
        report(stored().replace("\"v\":1", "\"v\":2"))
            .exited(1)
            .stderr,
        "format 2"
    );
    let output = Run::command(&["report", "/no/such"])
        .arg(stored_path())
        .output()
        .exited(1);
    assert_has!(
        output.stderr + &output.stdout,
        "/no/such: No such file",
        "never have used EGL",
        "SwiftShader"
    );
}

#[test]
fn what_jq_has_laid_out_anew_reads_the_same() {
    let expected = report(stored().repeat(40)).stdout;
    for filter in [".", "-S --tab .", "-s .", "-cs .", "-cSs '{events: .}'"] {
        let script =
            format!(r#"for _ in {{1..40}}; do cat "$1"; done | jq {filter} | "$0" report -"#);
        let output = shell(&script).ok();
        assert_eq!(
            [&*output.stdout, &output.stderr],
            [&*expected, ""],
            "{filter}"
        );
    }
}

#[test]
fn json_has_the_table_as_data() {
    let report = report_with(&["--json"], stored()).exited(0).json();
    let process = &report["processes"][0];
    assert_eq!(
        (&process["pid"], &process["program"]),
        (&json!(19961), &json!("viewer"))
    );
    let device =
        json!({"index": 0, "hash": "0x4f0bb744", "name": "Google SwiftShader", "node": null});
    assert_eq!(
        process["rows"],
        json!([
            {"device": null, "contexts": 0, "frames": 0, "harmless_errors": 0, "errors": {"EGL_BAD_DISPLAY": 1},
             "renderer": null, "software": null, "unmet": null, "allocation": null},
            {"device": device, "contexts": 1, "frames": 3, "harmless_errors": 0, "errors": {},
             "renderer": "Google SwiftShader", "software": true, "unmet": null, "allocation": null},
        ])
    );
    let nothing = report_with(&["--json"], "").exited(1).json();
    assert_eq!(nothing, json!({"processes": [], "functions": []}));
}

#[test]
fn calls_are_summed_by_function() {
    let run = Run::case("frames 7").with(&Driver::swiftshader());
    let trace = record(run.clone(), "calls");
    let mut calls = events(&trace);
    calls.retain(|it| it["event"] == "call" && it["function"] == "eglSwapBuffers");
    let times = calls.iter().map(|it| it["duration_ns"].as_u64().unwrap());
    let swaps = json!({"function": "eglSwapBuffers", "calls": 7, "errors": 0,
        "total_ns": times.clone().sum::<u64>(), "longest_ns": times.max()});
    let functions = report_with(&["--json"], &trace).json()["functions"].take();
    assert!(
        functions.as_array().unwrap().contains(&swaps),
        "{functions}"
    );

    assert_has!(
        words(&report(stored()).stdout),
        "LONGEST ERRORS eglQueryDevicesEXT 1 7.6ms",
        "eglSwapBuffers 3 5.1µs 1.7µs 3.2µs 0",
        "eglSwapInterval 1 752ns 752ns 752ns 1"
    );
    assert!(!report(record(run, "devices")).stdout.contains("FUNCTION"));
}

#[test]
fn only_a_first_library_starts_a_process() {
    let trace = stored();
    let (first, rest) = trace.split_once('\n').unwrap();
    let count = |second: &str| {
        let report = report_with(&["--json"], format!("{first}\n{second}\n{rest}")).json();
        report["processes"].as_array().unwrap().len()
    };
    assert_eq!(count(first), 2);
    assert_eq!(count(&first.replace('}', r#","ordinal":1}"#)), 1);
}

#[test]
fn memory_does_not_grow_with_the_trace() {
    // 6,000 each of five events, no two alike, and one line of 50 MB, in 40 MB of address space.
    let script = r#"set -o pipefail
        { cat "$1"
          jq -nc 'range(6000) | . as $tid | tostring as $n | ($n + " " * 7000) as $long
            | {event: "context", context: $long}, {event: "notice", id: $n, reason: $long},
              {event: "refused", request: $n}, {event: "failure", error: $n}, {event: "call", function: $n}
            | . + {v: 1, pid: 19961, $tid, device: {hash: "0x4f0bb744"}}'
          head -c 50000000 /dev/zero
        } | (ulimit -v 40000; "$0" report --json --timeline /dev/null -)"#;
    let report = shell(script).ok().json();
    let row = &report["processes"][0]["rows"][1];
    assert_eq!([&row["contexts"], &row["unmet"]["count"]], [6001, 6000]);
    let errors = row["errors"].as_object().unwrap().values();
    assert_eq!(errors.map(|it| it.as_u64().unwrap()).sum::<u64>(), 6000);
}
