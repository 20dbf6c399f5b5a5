//! Binding, where it takes a real driver, another processor, another glibc or strace. `tests/anywhere` has the rest.

use std::fs;

use shim_tests::{
    Arch, Driver, Run, among_copies, built, check_graphs, egl_shim, native, root, scratch, shim,
    text,
};

#[test]
fn graphs_of_libraries_with_and_without_init_on_aarch64() {
    check_graphs(Arch::Aarch64, 4);
}

#[test]
fn graphs_of_libraries_with_and_without_init_on_armhf() {
    check_graphs(Arch::Armhf, 4);
}

#[test]
fn an_overlay_that_asks_egl_get_proc_address_sees_each_frame_once() {
    let overlay = native("lookup.so");
    for preload in [
        format!("{}:{overlay}", shim()),
        format!("{overlay}:{}", shim()),
    ] {
        let run = Run::client("linked", "open device,on=0").env("LD_PRELOAD", &preload);
        let traced = run.clone().traced("calls").ok();
        assert_eq!(traced.calls("eglSwapBuffers"), 1, "{preload}");
        for output in [run.ok(), traced] {
            assert_eq!(output.stdout.matches("interposed").count(), 1, "{preload}");
        }
    }
}

/// The system calls between the program's two calls of `getppid`, and what it printed.
fn marked_calls(run: &Run, preload: &str) -> (usize, shim_tests::Row) {
    let folder = scratch();
    let log = text(folder.path().join("log"));
    let command = run.plain_command();
    let preload = format!("LD_PRELOAD={preload}");
    let strace = Run::new(&["strace", "-o", &log, "-E", &preload])
        .without_shim()
        .unconfined();
    let line = [command.get_program()]
        .into_iter()
        .chain(command.get_args());
    let rows = line.fold(strace, Run::arg).rows();
    let log = fs::read_to_string(log).unwrap();
    let between = log.split("getppid(").nth(1).unwrap();
    (
        between.lines().count() - 1,
        rows.into_iter().next().unwrap_or_default(),
    )
}

#[test]
fn to_open_libegl_again_costs_little_among_300_libraries() {
    let folder = scratch();
    let run = among_copies("osmesa.so", 300, folder.path());
    let (calls, row) = marked_calls(&run, &shim());
    assert!(calls / 10 < 300, "{calls}");
    assert!(row["leak"].parse::<i64>().unwrap() < 8192, "{row:?}");
    assert_eq!(run.traced("calls").ok().events("library").len(), 13);
}

#[test]
fn a_program_that_patchelf_has_changed_makes_no_system_call_for_a_call() {
    let run = Run::client("guest/patched", "repeating");
    // libglvnd makes one of its own, to notice a fork.
    assert_eq!(marked_calls(&run, &shim()).0, marked_calls(&run, "").0);
    assert_eq!(run.traced("calls").ok().calls("eglQueryString"), 101);
}

#[test]
fn mujoco_draws_with_osmesa() {
    let script = text(root().join("shim-tests/programs/recipes/simulate.py"));
    let run = Run::new(&[&egl_shim(), "run", "--", "/usr/bin/python3", &script]).without_shim();
    let run = run
        .env("PYTHONPATH", built("bed/mujoco"))
        .env("MUJOCO_GL", "osmesa");
    assert_eq!(run.field("pixel"), "ff00ff");
}

#[test]
fn threadsanitizer_reports_nothing_with_the_manuals_suppression() {
    const SUPPRESSION: &str = "called_from_lib:libegl_device_shim.so";
    assert_has!(
        fs::read_to_string(root().join("LD_PRELOAD.md")).unwrap(),
        SUPPRESSION
    );
    let folder = scratch();
    let file = text(folder.path().join("suppressions"));
    fs::write(&file, format!("{SUPPRESSION}\n")).unwrap();
    let run = Run::new(&["setarch", "-R", &native("guest/tsan"), "four_threads"])
        .with(&Driver::mali_fbdev());
    let run = run
        .unconfined()
        .env("TSAN_OPTIONS", format!("suppressions={file}"));
    assert_eq!(run.ok().stderr, "");
    assert_eq!(run.traced("calls").ok().calls("eglGetDisplay"), 4);
}
