//! Runs the programs of `native/guest`. Each works alone, and a careless preload would break it.

use std::fs;
use std::path::Path;

use crate::{Driver, Output, Run, native};

/// One of their builds. It runs on a driver that never calls the loader, so that any wait for the loader's locks is
/// the shim's.
pub fn guest<'a>(build: &str, case: &str) -> Run<'a> {
    guest_on(&Driver::mali_fbdev(), build, case)
}

pub fn guest_on<'a>(driver: &Driver, build: &str, case: &str) -> Run<'a> {
    Run::client(&format!("guest/{build}"), case)
        .with(driver)
        .env("EGL_PLATFORM", "surfaceless")
}

/// The program succeeds alone, and prints the same with the shim however that is set. A shim that did nothing would
/// pass that, so the trace must also have seen a call of `function`. Returns the traced run's output.
#[track_caller]
pub fn check_unchanged(run: Run, function: &str) -> Output {
    let alone = run.clone().without_shim().ok().stdout;
    let with = [
        run.clone(),
        run.clone().env("EGL_SHIM_DISABLE", "1"),
        run.select("0").traced("calls"),
    ];
    let [.., traced] = with.map(|run| {
        let output = run.ok();
        assert_eq!(output.stdout, alone, "{}", output.line);
        output
    });
    assert_ne!(traced.calls(function), 0, "{function}: {}", traced.line);
    traced
}

/// As `check_unchanged`, for a program that calls the recorder, whose numbers mean nothing to a selector.
#[track_caller]
pub fn check_recorded(run: Run, function: &str) -> Output {
    let alone = run.clone().without_shim().ok().stdout;
    assert_eq!(run.ok().stdout, alone);
    let traced = run.traced("calls").ok();
    assert_eq!(traced.stdout, alone);
    assert_ne!(traced.calls(function), 0, "{function}: {}", traced.line);
    traced
}

/// The guests' case `among`, with so many copies of one of their libraries in `folder`.
pub fn among_copies<'a>(library: &str, count: usize, folder: &Path) -> Run<'a> {
    let original = native(&format!("guest/{library}"));
    (0..count).fold(guest("dlopen", "among run"), |run, number| {
        let path = folder.join(format!("{number}.so"));
        fs::copy(&original, &path).expect("the folder is ours");
        run.arg(path)
    })
}
