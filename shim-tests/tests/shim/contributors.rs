//! Plain `cargo test` has no sandbox, so it must pass whatever GPUs a contributor has.

use std::sync::Mutex;

use shim_tests::systems::*;
use shim_tests::{Driver, Hardware, Machine, Output, Run, card, cargo, node, render_node, shim};

fn passes_on(machine: &Machine) {
    // These two take long, and use no GPU.
    let run = anywhere(|run| {
        run.on(machine)
            .arg("--skip=graph")
            .arg("--skip=threads_load_fork")
    });
    assert_has!(run.stdout, "specification::", "test result: ok");
}

/// Runs the suite of plain `cargo test`.
fn anywhere<'a>(change: impl FnOnce(Run<'a>) -> Run<'a>) -> Output {
    // Each run builds the double anew, in the same folder.
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock();
    let build = [
        "test",
        "--no-run",
        "--test=anywhere",
        "--message-format=json",
    ];
    let output = cargo().args(build).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter();
    let built: serde_json::Value = messages
        .flatten()
        .find(|it: &serde_json::Value| it["target"]["name"] == "anywhere")
        .unwrap();
    let run = Run::new(&[built["executable"].as_str().unwrap()]);
    change(run.without_shim()).ok()
}

/// Debian 13's Mesa brings its glibc, which is mounted over the system's. The library is the one that is released.
#[test]
fn the_tests_of_binding_and_guests_pass_on_glibc_2_41() {
    let newer = Driver::mesa_25();
    let version = Run::new(&["getconf", "GNU_LIBC_VERSION"]).with(&newer).ok();
    assert_eq!(version.stdout, "glibc 2.41\n");
    let filters = ["binding::", "guest::"].into_iter();
    let output = anywhere(|run| {
        filters
            .fold(run, Run::arg)
            .with(&newer)
            .env("TEST_LIBRARY", shim())
    });
    assert_has!(
        output.stdout,
        "in_any_graph",
        "threads_load_fork",
        "test result: ok"
    );
}

#[test]
fn cargo_test_passes_on_a_laptop_with_nvidias_driver() {
    passes_on(&Machine::new(&[
        Hardware::pci(
            "0000:00:02.0",
            "8086:9A49",
            "i915",
            [card(0).denied(), render_node(129)],
        ),
        Hardware::pci(
            "0000:01:00.0",
            "10DE:2520",
            "nvidia",
            [card(1), render_node(128)],
        ),
        Hardware::outside([node("nvidiactl"), node("nvidia0")]),
    ]));
}

#[test]
fn cargo_test_passes_beside_a_gpu_that_is_denied() {
    let nodes = [card(0).denied(), render_node(128).denied()];
    passes_on(&Machine::new(&[Hardware::pci(
        "0000:01:00.0",
        "1002:740F",
        "amdgpu",
        nodes,
    )]));
}

#[test]
fn cargo_test_passes_on_a_board() {
    passes_on(&rk3588());
}

#[test]
fn cargo_test_passes_on_wsl() {
    passes_on(&wsl());
}
