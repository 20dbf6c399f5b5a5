//! With no variable set, what works without the shim works the same with it.

use shim_tests::{Driver, Vm, native};

use crate::differential::comparison::{Client, Comparison, opened_nodes};
use crate::differential::programs::{course, glmark2, gstreamer, kmscube, weston};

/// A case of the client's, which is judged by its renderers.
fn case(words: &[&str]) -> Client {
    Client {
        pixels: |stdout| {
            let fields = stdout.split(['\t', '\n']);
            let renderers: String = fields.filter(|it| it.starts_with("renderer=")).collect();
            (!renderers.is_empty()).then_some(renderers)
        },
        ..Client::new(&[&[native("windowed").as_str()], words].concat())
    }
}

on_each!(listing_opens_no_node: mesa, mesa_25, mesa_26);
fn listing_opens_no_node(vm: &Vm, mesa: &Driver) {
    let run = Client::new(&[&native("dlopen"), "count"])
        .run()
        .with(mesa)
        .in_vm(vm);
    for output in [run.clone().without_shim().ok(), run.ok()] {
        assert_eq!(output.rows()[0]["count"], "4");
        assert!(opened_nodes(&output).is_empty(), "{output:#?}");
        assert_eq!(output.stderr, "");
    }
}

on_each!(headless_clients: mesa, mesa_25, mesa_26);
fn headless_clients(vm: &Vm, mesa: &Driver) {
    let comparison = Comparison::new(mesa, |run| run.in_vm(vm));
    comparison.assert_same(&case(&["draw_unseen", "1"]));
    comparison.assert_same(&case(&["gbm_window", "/dev/dri/renderD128"]));
    comparison.assert_same(&kmscube("/dev/dri/card1"));
}

on_each!(windowed_clients: mesa, mesa_25, mesa_26);
fn windowed_clients(vm: &Vm, mesa: &Driver) {
    let comparison = Comparison::new(mesa, |run| vm.on_wayland(vm.on_x11(run)));
    comparison.assert_same(&course("gtk x11"));
    comparison.assert_same(&course("weston wayland"));
}

on_each!(other_peoples_programs: mesa, mesa_26);
fn other_peoples_programs(vm: &Vm, mesa: &Driver) {
    let comparison = Comparison::new(mesa, |run| vm.on_wayland(run));
    comparison.assert_same(&glmark2("-wayland"));
    comparison.assert_same(&gstreamer("gbm").env("GST_REGISTRY", "/run/tmp/gstreamer.bin"));
    comparison.assert_same(&weston(&["--backend=wayland-backend.so"]));
}
