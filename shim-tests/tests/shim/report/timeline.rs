//! `egl-shim report --timeline`.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;
use shim_tests::{Driver, Run, built, root, scratch, systems, text};

use super::{events, record, report_with, shell, stored};

fn timeline(trace: &str) -> Vec<Value> {
    let whole = report_with(&["--timeline", "-"], trace).exited(0).json();
    whole["traceEvents"].as_array().unwrap().clone()
}

/// The start and the end of each async span of a category, and what ended it.
fn spans(timeline: &[Value], category: &str) -> Vec<(u64, u64, String)> {
    let mut spans = Vec::new();
    for begin in timeline {
        if begin["cat"] == category && begin["ph"] == "b" {
            let is_end = |it: &&Value| it["ph"] == "e" && it["id2"] == begin["id2"];
            let times =
                [begin, timeline.iter().find(is_end).unwrap()].map(|it| it["ts"].as_u64().unwrap());
            let cause = begin["args"]["ended by"].as_str().unwrap_or_default();
            spans.push((times[0], times[1], cause.into()));
        }
    }
    spans.sort();
    spans
}

fn without(trace: &str, names: &[&str]) -> String {
    let mut events = events(trace);
    events.retain(|it| !names.contains(&it["event"].as_str().unwrap()));
    events.iter().map(|it| format!("{it}\n")).collect()
}

#[test]
fn format_1_has_spans_that_end_with_a_call_or_with_the_process() {
    let at = |microseconds: u64| 1_797_729_350_000_000 + microseconds;
    let last = "the process's last event".to_string();
    let with_calls = timeline(&stored());
    assert_eq!(
        spans(&with_calls, "context"),
        [(at(305_937), at(309_321), "eglDestroyContext".into())]
    );
    assert_eq!(
        spans(&with_calls, "display"),
        [(at(305_309), at(309_606), last.clone())]
    );
    let used = with_calls.iter().find(|it| it["cat"] == "use").unwrap();
    assert_eq!(
        used["name"],
        "0x4f0bb744 Google SwiftShader (on the CPU): viewer 19961"
    );
    let without_calls = timeline(&without(&stored(), &["call"]));
    assert_eq!(
        spans(&without_calls, "context"),
        [(at(305_937), at(309_606), last)]
    );
}

#[test]
fn spans_follow_the_programs_displays_and_contexts() {
    let trace = record(Run::case("relay").with(&Driver::swiftshader()), "calls");
    for left_out in [&[][..], &["terminated", "destroyed"], &["call"]] {
        let timeline = timeline(&without(&trace, left_out));
        let [displays, contexts, uses] =
            ["display", "context", "use"].map(|it| spans(&timeline, it));
        assert_eq!(
            [displays.len(), contexts.len(), uses.len()],
            [2, 4, 2],
            "{left_out:?}"
        );
        for ((display, pair), used) in displays.iter().zip(contexts.chunks(2)).zip(uses) {
            assert!(
                [
                    display.0, pair[0].0, pair[1].0, pair[0].1, pair[1].1, display.1
                ]
                .is_sorted()
            );
            assert_eq!(
                [&display.2, &pair[0].2],
                ["eglTerminate", "eglDestroyContext"]
            );
            assert_eq!((used.0, used.1), (display.0, display.1));
        }
    }
}

#[test]
fn calls_do_not_overlap_when_the_clock_steps_back() {
    let trace = stored().replace("1797729350.307", "1797729350.301");
    let (mut count, mut end) = (0, 0);
    for call in timeline(&trace).iter().filter(|it| it["ph"] == "X") {
        let start = call["ts"].as_u64().unwrap();
        assert!(start >= end, "{call}");
        (count, end) = (
            count + 1,
            start + call["dur"].as_f64().unwrap().ceil() as u64,
        );
    }
    assert_eq!(count, trace.matches(r#""event":"call""#).count());
}

/// Two hosts with two ranks each, whose ids are all the same. The last rank finds no device.
fn job() -> Vec<String> {
    let machine = systems::server(2);
    let mut traces = Vec::new();
    for (host, rank, case) in [
        ("ash", 0, "relay"),
        ("ash", 1, "relay"),
        ("elm", 0, "relay"),
        ("elm", 1, "pick cuda 1"),
    ] {
        let run = Run::case(case)
            .with(&Driver::gbm())
            .on(&machine)
            .select("rank");
        let mut events = events(&record(run.env("LOCAL_RANK", rank.to_string()), "calls"));
        let number = |value: &Value| value.as_f64().unwrap();
        let (pid, start) = (number(&events[0]["pid"]), number(&events[0]["time"]));
        (events[0]["host"], events[0]["rank"]) = (host.into(), rank.into());
        for event in &mut events {
            event["pid"] = 100.into();
            event["tid"] = ((number(&event["tid"]) - pid + 100.0).abs() as u64).into();
            event["time"] =
                (number(&event["time"]) - start + 1.8e9 + 0.02 * f64::from(rank)).into();
        }
        traces.push(events.iter().map(|it| format!("{it}\n")).collect());
    }
    traces
}

#[test]
fn perfetto_shows_which_rank_used_which_gpu() {
    let (folder, traces) = (scratch(), job());
    let file = text(folder.path().join("timeline"));
    let mut command = Run::command(&["report", "--timeline", &file]);
    for (number, trace) in traces.iter().enumerate() {
        let path = folder.path().join(number.to_string());
        fs::write(&path, trace).unwrap();
        command = command.arg(path);
    }
    assert_has!(command.ok().stdout, "dlopen, rank 1 on elm");

    let offline =
        "bwrap --dev-bind / / --unshare-net --unshare-pid --proc /proc --die-with-parent python3";
    let viewer = Run::new(&offline.split(' ').collect::<Vec<_>>())
        .arg(root().join("shim-tests/viewer/perfetto.py"))
        .arg(built("bed/perfetto"))
        .arg(&file);
    let seen = viewer.without_shim().unconfined().ok().json();
    assert_eq!(seen["problems"].to_string(), "[]");

    let slices = seen["slices"].as_array().unwrap();
    assert!(
        slices.iter().all(|it| it["dur"] != "-1"),
        "a span has no end"
    );
    let of = |category: &'static str| slices.iter().filter(move |it| it["category"] == category);
    let distinct = |category, key| -> BTreeSet<_> {
        of(category).map(|it| it[key].as_str().unwrap()).collect()
    };
    assert_eq!(
        of("call").count(),
        traces.concat().matches(r#""event":"call""#).count()
    );
    assert_eq!([of("display").count(), of("context").count()], [6, 12]);
    assert_eq!(
        distinct("call", "process"),
        BTreeSet::from([
            "ash rank 0 on renderD128: dlopen",
            "ash rank 1 on renderD129: dlopen (pid 100)",
            "elm rank 0 on renderD128: dlopen (pid 100)",
            "elm rank 1 on no device: dlopen (pid 100)",
        ])
    );
    assert_eq!(distinct("problem", "process"), distinct("call", "process"));
    assert_eq!(
        distinct("problem", "name"),
        ["EGL_BAD_ATTRIBUTE", "EGL_BAD_DISPLAY"].into()
    );

    // The first group is the overview.
    let tracks = seen["tracks"].as_array().unwrap();
    assert_has!(tracks[1], "ash renderD128", "rank 0");
    assert_has!(tracks[2], "ash renderD129", "rank 1");
    assert_has!(tracks[3], "elm no device", "CUDA ordinal", "rank 1");
    assert_has!(tracks[4], "elm renderD128", "rank 0");
}

/// Runs a script in a folder with the traces `a` and `b` and the file `old`, none of which may change.
fn failure_of(script: &str) -> String {
    let folder = scratch();
    let files = [("a", stored()), ("b", stored()), ("old", "{}".into())];
    for (name, content) in &files {
        fs::write(folder.path().join(name), content).unwrap();
    }
    let output = shell(&format!(r#"cd "$2"; {script}"#))
        .arg(folder.path())
        .output();
    for (name, content) in &files {
        assert_eq!(
            &fs::read_to_string(folder.path().join(name)).unwrap(),
            content,
            "{script}"
        );
    }
    fs::remove_file(folder.path().join("link")).ok();
    assert_eq!(
        fs::read_dir(folder.path()).unwrap().count(),
        files.len(),
        "{script}"
    );
    assert_ne!(output.code, 0, "{script}");
    output.stderr
}

#[test]
fn a_trace_is_never_written_over() {
    for (script, cause) in [
        (r#""$0" report --timeline ./a b a"#, "one of the traces"),
        (
            r#"ln -s a link; "$0" report --timeline link a"#,
            "one of the traces",
        ),
        (r#""$0" report --timeline a - <a"#, "one of the traces"),
        (r#""$0" report --timeline ?"#, "holds a trace"),
    ] {
        assert_has!(failure_of(script), cause);
    }
}

#[test]
fn a_timeline_appears_whole_or_not_at_all() {
    for (script, cause) in [
        (
            r#"trap '' XFSZ; ulimit -f 4; "$0" report --timeline old a"#,
            "File too large",
        ),
        (
            r#""$0" report --timeline old missing"#,
            "never have used EGL",
        ),
        (r#""$0" report --timeline no/new a"#, "no/new: No such file"),
        (r#""$0" report --timeline . a"#, "Is a directory"),
        (r#""$0" report --timeline /dev/full a"#, "No space left"),
        // Killed in the middle of a write.
        (
            r#"ulimit -c 0 -f 4; "$0" report --timeline new a; exit"#,
            "File size limit",
        ),
    ] {
        assert_has!(failure_of(script), cause);
    }
}

#[test]
fn an_earlier_timeline_is_replaced_through_a_link() {
    let folder = scratch();
    let script = r#"set -e; cd "$2"; umask 022
        "$0" report --timeline first "$1" >&2; stat -c %a first; ln -s first link; chmod 664 first
        "$0" report --timeline link "$1" "$1" >&2; stat -c %a first; grep -c '"name":"library"' first"#;
    assert_eq!(
        shell(script).arg(folder.path()).ok().stdout,
        "644\n664\n2\n"
    );
}
