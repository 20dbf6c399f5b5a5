//! What users stored with 0.3.0.

use std::fs;

use serde_json::Value;
use shim_tests::{Run, copy, egl_shim, native, root, scratch, shim, text};

fn stored(path: &str) -> String {
    text(root().join("shim-tests").join(path))
}

/// Whether `new` has all that `old` has. An object may have gained fields.
fn includes(new: &Value, old: &Value) -> bool {
    match (new, old) {
        (Value::Object(new), Value::Object(old)) => old
            .iter()
            .all(|(key, old)| new.get(key).is_some_and(|new| includes(new, old))),
        (Value::Array(new), Value::Array(old)) => {
            new.len() == old.len() && new.iter().zip(old).all(|(new, old)| includes(new, old))
        }
        _ => new == old,
    }
}

#[test]
fn its_trace_gives_all_that_its_own_report_gave() {
    let line = [
        "sh",
        "-c",
        r#""$0" report --json - <"$1""#,
        &egl_shim(),
        &stored("traces/0.3.0.json"),
    ];
    let output = Run::new(&line).without_shim().ok();
    let old: Value =
        serde_json::from_slice(&fs::read(stored("traces/0.3.0-report.json")).unwrap()).unwrap();
    assert_eq!(old["processes"][0]["rows"][0]["contexts"], 1);
    assert!(includes(&output.json(), &old), "{}", output.stdout);
    assert_eq!(output.stderr, "");
}

/// The folder has today's library in place of its own, which is too large to store.
#[test]
fn its_drop_in_folder_renders_and_the_command_sees_through_it() {
    let folder = scratch();
    let path = text(folder.path());
    for file in [
        stored("drop-in-0.3.0/libEGL.so.1"),
        stored("drop-in-0.3.0/libEGL.so"),
        shim(),
    ] {
        copy(&file, &path);
    }
    let through = |line: &[&str]| Run::new(line).without_shim().env("LD_LIBRARY_PATH", &path);
    let (command, client) = (egl_shim(), native("linked"));
    for start in [
        &[][..],
        &[&*command, "run", "--"],
        &[&command, "run", "--drop-in", "--"],
    ] {
        let run = through(&[start, &[&client, "open", "default"]].concat());
        assert_has!(run.select("software").field("renderer"), "llvmpipe");
    }
    let facts = &through(&[&command, "doctor", "--json"]).ok().json()["facts"];
    assert_has!(facts["libraries"]["libegl"], "x86_64-linux-gnu/libEGL.so.1");
}
