//! From a process's events to its rows and findings.

use serde_json::{Value, json};

use super::process::Process;

fn process(events: &[Value]) -> Process {
    let mut process = Process::default();
    for event in events {
        process.note(serde_json::from_value(event.clone()).unwrap());
    }
    process
}

fn on_device(mut event: Value) -> Value {
    event["device"] = json!({"index": 0, "hash": "0x1", "name": "GPU"});
    event
}

#[test]
fn what_was_looked_for_follows_from_the_questions_and_the_sequel() {
    let listed =
        |count: u64| json!({"event": "query", "function": "eglQueryDevicesEXT", "count": count});
    let cuda = |event: &str, value: Option<&str>| {
        on_device(
            json!({"event": event, "function": "eglQueryDeviceAttribEXT", "attribute": "EGL_CUDA_DEVICE_NV", "value": value}),
        )
    };
    let display =
        |request: &str| json!({"event": "display", "display": "0x10", "request": request});
    let refused = |error: &str| json!({"event": "refused", "request": "EGL_PLATFORM_DEVICE_EXT", "error": error, "reason": "no"});
    let failed_start = json!({"event": "failure", "function": "eglInitialize", "display": "0x10", "error": "EGL_BAD_ACCESS"});
    let unmet = json!({"event": "unmet", "selectors": "7"});
    let x11 = || display("EGL_PLATFORM_X11_KHR");

    let cases = [
        (vec![], None),
        (vec![listed(1), x11()], None),
        (
            vec![listed(0), unmet],
            Some(("selector", "no devices at all")),
        ),
        (vec![listed(0)], Some(("empty-list", "an empty list"))),
        (
            vec![listed(2)],
            Some(("none-taken", "only indices 0 to 1; it opened no display")),
        ),
        (
            vec![listed(1), cuda("failure", None)],
            Some(("no-device-has-it", "none on #0 GPU")),
        ),
        (vec![listed(1), cuda("query", Some("3")), x11()], None),
        (
            vec![
                listed(1),
                cuda("query", Some("3")),
                display("EGL_DEFAULT_DISPLAY"),
            ],
            Some((
                "none-taken",
                "#0 has 3; it opened the default display instead",
            )),
        ),
        (
            vec![listed(1), refused("EGL_BAD_PARAMETER")],
            Some((
                "index",
                "only index 0; it used a handle that is not in the list",
            )),
        ),
        (
            vec![refused("EGL_BAD_PARAMETER")],
            Some(("handle", "a handle that is no device; it never listed them")),
        ),
        (vec![refused("EGL_BAD_ATTRIBUTE")], Some(("display", "no"))),
        (
            vec![x11(), failed_start],
            Some(("display", "eglInitialize gave EGL_BAD_ACCESS")),
        ),
    ];
    for (events, expected) in cases {
        let findings = process(&events).not_found();
        let findings: Vec<_> = findings
            .iter()
            .map(|it| (it.id, it.found.as_str()))
            .collect();
        assert_eq!(findings, Vec::from_iter(expected), "{events:?}");
    }
}

#[test]
fn a_row_says_only_what_the_events_show() {
    let context = || on_device(json!({"event": "context"}));
    let renderer = |software: bool| on_device(json!({"event": "renderer", "software": software}));
    let summary = || on_device(json!({"event": "summary", "frames": 2}));
    let refused = || on_device(json!({"event": "refused", "reason": "no"}));
    let cases = [
        (vec![], "frames", json!(0)),
        (vec![context()], "frames", json!(null)),
        (vec![context(), summary(), summary()], "frames", json!(4)),
        (
            vec![renderer(true), renderer(false)],
            "software",
            json!(true),
        ),
        (
            vec![refused(), refused()],
            "unmet",
            json!({"count": 2, "reason": "no"}),
        ),
        (
            vec![json!({"event": "refused", "error": "EGL_BAD_MATCH"})],
            "unmet",
            json!(null),
        ),
        (
            vec![json!({"event": "failure", "error": "EGL_BAD_MATCH"})],
            "errors",
            json!({"EGL_BAD_MATCH": 1}),
        ),
    ];
    for (events, field, expected) in cases {
        assert_eq!(
            json!(process(&events).rows())[0][field],
            expected,
            "{events:?}"
        );
    }
}
