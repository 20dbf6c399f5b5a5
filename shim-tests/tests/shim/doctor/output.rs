//! What doctor prints, also of a machine with no problem.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;
use shim_tests::{card, egl_shim, native, render_node};

use super::Setup;

#[test]
fn a_machine_in_order_has_no_problems() {
    let setup = Setup::radeon([card(0), render_node(128)]);
    let report = setup.doctor(&[]).ok().stdout;
    assert!(report.starts_with("No problems found.\n"), "{report}");
    assert_has!(
        report,
        "/libEGL.so.1\n",
        "Adds    EGL_EXT_explicit_device",
        "yes: AMD Radeon"
    );

    let object = setup.diagnose(&[]).object;
    let list = setup.run(&[&egl_shim(), "list", "--json"]).ok().json();
    assert_eq!(object["devices"], list["devices"]);
    assert_eq!(object["facts"]["gpus"][0]["driver"], "amdgpu");
}

#[test]
fn json_has_what_a_drivers_maker_would_ask_for() {
    let mut setup = Setup::without_gpu();
    fs::write(
        setup.place("/sys/firmware", "devicetree/base/model"),
        "Radxa ROCK 5B\0",
    )
    .unwrap();
    let facts = &setup.diagnose(&[]).object["facts"];
    let printed = |line: &[&str]| setup.run(line).ok().stdout.trim().to_string();
    let system = &facts["system"];
    assert_eq!(
        format!("egl-shim {}", system["shim_version"].as_str().unwrap()),
        printed(&[&egl_shim(), "--version"])
    );
    assert_eq!(system["kernel"], printed(&["uname", "-rm"]));
    assert_eq!(
        (&system["board"], &system["ld_so_preload"]),
        (&"Radxa ROCK 5B".into(), &Value::Null)
    );
    let strings = &facts["drivers"]["0"];
    assert_eq!(strings["EGL_VERSION"], "1.5");
    assert_has!(strings["GL_VERSION"], "OpenGL ES 3.2 Mesa 22.3");
    assert_has!(strings["EGL_EXTENSIONS"], "EGL_KHR_create_context");

    let alone = setup
        .run(&[&native("dlopen"), "client_string"])
        .field("names");
    let sorted = |names: &str| BTreeSet::from_iter(names.split_whitespace().map(String::from));
    assert_eq!(
        sorted(facts["libraries"]["own"].as_str().unwrap()),
        sorted(&alone)
    );

    fs::write(setup.place("/etc", "ld.so.preload"), native("empty.so")).unwrap();
    assert_eq!(
        setup.diagnose(&[]).object["facts"]["system"]["ld_so_preload"],
        native("empty.so")
    );
}

#[test]
fn a_machine_with_no_gpu_is_told_so_and_has_no_problem() {
    let setup = Setup::without_gpu().env("SECRET_TOKEN", "hunter2");
    let report = setup.doctor(&[]).ok().stdout;
    assert!(
        report.starts_with("This machine has no GPU, so programs render on the CPU.\n"),
        "{report}"
    );
    assert_has!(report, "libEGL_mesa.so.0, from /", "yes: llvmpipe");
    assert!(
        !setup
            .diagnose(&[])
            .has(&[])
            .object
            .to_string()
            .contains("hunter2")
    );

    // A server's console is no GPU, and nor is one that is kept for a guest.
    for (ids, driver) in [("1A03:2000", "ast"), ("10DE:2204", "vfio-pci")] {
        let diagnosis = Setup::without_gpu().on_pci(ids, Some(driver)).diagnose(&[]);
        assert_has!(diagnosis.has(&[]).exited(0).object["summary"], "no GPU");
    }
}

#[test]
fn the_cause_comes_first_and_text_stays_text() {
    let setup = Setup::radeon([card(0), render_node(128)])
        .env("LIBGL_ALWAYS_SOFTWARE", "1")
        .env("EGL_SHIM_SELECT", "\x1b[2J");
    let report = setup.doctor(&[]).ok().stdout;
    let lines: Vec<_> = report.lines().collect();
    assert_eq!(
        lines[0],
        "Problem: Mesa is told to render on the CPU, by LIBGL_ALWAYS_SOFTWARE=1."
    );
    assert_eq!(lines[2].trim(), "$ env -u LIBGL_ALWAYS_SOFTWARE PROGRAM");
    assert!(report.contains(r"\u{1b}[2J") && !report.contains('\x1b'));
}
