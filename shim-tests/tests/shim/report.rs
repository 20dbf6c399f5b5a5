//! `egl-shim report`.

use std::fs;

use shim_tests::{Driver, Output, Run, egl_shim, root, scratch, systems, text};

fn report(trace: impl AsRef<[u8]>) -> Output {
    let folder = scratch();
    let file = folder.path().join("trace");
    fs::write(&file, trace).unwrap();
    Run::command(&["report"]).arg(file).output()
}

fn words(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A trace that format 1 wrote. Every release must read it.
fn stored() -> String {
    fs::read_to_string(root().join("shim-tests/traces/format-1.json")).unwrap()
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
        "(/dev/dri/renderD128) 1 ? - the trace ends before",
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
    assert_has!(report("").exited(1).stderr, "no trace events");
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
        .arg(root().join("shim-tests/traces/format-1.json"))
        .output()
        .exited(1);
    assert_has!(
        output.stderr + &output.stdout,
        "/no/such: No such file",
        "SwiftShader"
    );
}

#[test]
fn memory_does_not_grow_with_the_trace() {
    let file = text(root().join("shim-tests/traces/format-1.json"));
    // 100 MB of events and one line of 100 MB, in 40 MB of address space.
    let script = r#"ulimit -v 40000; { cat "$1"; yes "$(grep -m1 failure "$1")" | head -n 600000;
        head -c 100000000 /dev/zero; } | "$0" report -"#;
    let output = Run::new(&["sh", "-c", script, &egl_shim(), &file])
        .without_shim()
        .ok();
    assert_has!(output.stdout, "EGL_BAD_DISPLAY x600001");
}
