//! When the shim probes, and what a probe leaves behind.

use shim_tests::systems::*;
use shim_tests::{Device, Driver, Run, node};

use super::nodes;
use crate::logged;

#[test]
fn listing_initialises_nothing_unless_there_is_a_choice() {
    let nvidia = Driver::nvidia([Device::nvidia(0x11).cuda(0).card(1)]);
    assert_eq!(
        logged(
            Run::case("devices")
                .with(&nvidia)
                .on(&hybrid_laptop())
                .traced("calls")
        ),
        [""; 0]
    );
    assert_eq!(
        logged(Run::case("count").with(&Driver::gbm()).traced("calls")),
        [""; 0]
    );
}

#[test]
fn each_gpu_is_probed_once_and_left_as_it_was() {
    let machine = server(64);
    let run = |case| Run::case(case).with(&Driver::gbm()).on(&machine);
    assert_eq!(
        logged(run("probes_leave_nothing_open")),
        ["initialize", "terminate"].repeat(64)
    );
    assert_eq!(
        run("devices")
            .column("hash")
            .into_iter()
            .collect::<std::collections::BTreeSet<_>>()
            .len(),
        64
    );
    assert_eq!(
        run("open device,on=63").field("renderer"),
        "Double on 0000:80:00.0"
    );
}

#[test]
fn a_probe_spares_the_programs_display_and_context() {
    assert_has!(
        Run::case("probe_beside_a_context")
            .with(&Driver::swiftshader())
            .ok()
            .stdout,
        "SwiftShader"
    );
    assert_has!(
        Run::case("probe_beside_a_context")
            .with(&Driver::angle())
            .ok()
            .stdout,
        "SwiftShader"
    );
    let others = Run::case("probe_beside_a_context")
        .with(&Driver::gbm())
        .on(&server(2))
        .ok()
        .stdout;
    assert_has!(others, "Double on 0000:41:00.0\nDouble on 0000:42:00.0\n");
    assert_eq!(
        logged(
            Run::case("probe_beside_a_context")
                .with(&Driver::powervr())
                .on(&am335x())
        ),
        ["initialize"]
    );
}

#[test]
fn drivers_that_a_probe_would_harm_are_not_probed() {
    assert_eq!(
        nodes(&Driver::broadcom_twins(), &only(node("vchiq").denied())),
        [""; 0]
    );
    assert_eq!(nodes(&Driver::broadcom_twins(), &bare()), [""]);
    // Listing first must not cost libhybris its Wayland.
    let run = Run::case("open wayland,on=0").with(&Driver::hybris());
    assert_eq!(run.on(&only(node("kgsl-3d0"))).field("renderer"), "Double");
}
