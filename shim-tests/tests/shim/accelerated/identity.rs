//! Where Mesa's own word about a device is wrong or empty.

use shim_tests::{Driver, Vm};

use super::{GPU4, GPU5, client};

#[test]
fn a_uuid_that_was_stored_under_mesa_25_is_the_gpus_under_26_too() {
    let vm = Vm::accelerated();
    let [old, new] = [Driver::mesa_25(), Driver::mesa_26()];
    let stored = client(&vm, &old, "devices").column("uuid");
    assert_eq!(
        client(&vm, &new, "devices").column("uuid")[1..3],
        stored[1..3]
    );
    let run = client(&vm, &new, "open default").select(&stored[1]);
    assert_eq!(run.field("renderer"), GPU5);
}

#[test]
fn the_trace_names_the_gpu_that_dri_prime_gives_a_surfaceless_display() {
    let vm = Vm::accelerated();
    // Mesa 25 ignores the variable there.
    for (mesa, request, renderer, node) in [
        (
            Driver::mesa_26(),
            "surfaceless",
            GPU4,
            "/dev/dri/renderD128",
        ),
        (Driver::mesa_26(), "default", GPU4, "/dev/dri/renderD128"),
        (
            Driver::mesa_25(),
            "surfaceless",
            GPU5,
            "/dev/dri/renderD129",
        ),
    ] {
        let run = client(&vm, &mesa, &format!("open {request}")).traced("devices");
        let run = run.env("EGL_PLATFORM", "surfaceless");
        let output = run.env("DRI_PRIME", "pci-0000_00_04_0").ok();
        assert_eq!(output.rows()[0]["renderer"], renderer);
        assert_eq!(output.events("initialized")[0]["device"]["node"], node);
    }
}
