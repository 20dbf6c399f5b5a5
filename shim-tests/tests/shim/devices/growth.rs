//! The list grows, at its end.

use shim_tests::systems::*;
use shim_tests::{Driver, Hardware, Machine, Run, node, render_node};

#[test]
fn a_gpu_that_is_plugged_in_is_appended() {
    let machine = Machine::new(&[
        Hardware::pci(
            "0000:01:00.0",
            "1002:740F",
            "amdgpu",
            [render_node(129).unplugged()],
        ),
        Hardware::pci("0000:02:00.0", "1002:740F", "amdgpu", [render_node(128)]),
    ]);
    let plug = "ln -s /dev/unplugged/renderD129 /dev/dri/";
    let rows = Run::case("hotplug")
        .arg(plug)
        .with(&Driver::gbm())
        .on(&machine)
        .rows();
    assert_eq!(
        [&rows[0]["count"], &rows[1]["render"], &rows[2]["render"]],
        ["1", "/dev/dri/renderD128", "/dev/dri/renderD129"]
    );
}

#[test]
fn a_gpu_is_appended_when_udev_grants_access() {
    let machine = Machine::new(&[
        Hardware::pci(
            "0000:01:00.0",
            "1002:740F",
            "amdgpu",
            [render_node(129).denied()],
        ),
        Hardware::pci("0000:02:00.0", "1002:740F", "amdgpu", [render_node(128)]),
    ]);
    let rows = Run::case("hotplug")
        .arg("chmod 600 /dev/dri/renderD129")
        .with(&Driver::gbm())
        .on(&machine)
        .rows();
    assert_eq!(
        (&*rows[0]["count"], &*rows[2]["render"]),
        ("1", "/dev/dri/renderD129")
    );
}

#[test]
fn a_display_with_no_device_adds_one_to_the_list() {
    let row = Run::case("adoption")
        .with(&Driver::adreno())
        .on(&only(node("kgsl-3d0")))
        .rows()
        .remove(0);
    assert_eq!(
        (&*row["renderer"], &*row["name"]),
        ("Adreno 643", "Adreno 643")
    );
}
