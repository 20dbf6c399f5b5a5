//! Which devices exist on each fixture machine, and what they say of themselves.

mod growth;
mod identity;
mod probes;

use shim_tests::systems::*;
use shim_tests::{Device, Driver, Hardware, Machine, Run, Trait, card, node, render_node};

/// Each device's `card render`, without `/dev/dri/`.
fn nodes(driver: &Driver, machine: &Machine) -> Vec<String> {
    let rows = Run::case("devices").with(driver).on(machine).rows();
    rows.iter()
        .map(|row| {
            format!("{} {}", row["card"], row["render"])
                .replace("/dev/dri/", "")
                .trim()
                .into()
        })
        .collect()
}

#[test]
fn each_system_has_its_gpus() {
    assert_eq!(nodes(&Driver::mali(), &rk3588()), ["card0 renderD128"]);
    assert_eq!(nodes(&Driver::mali(), &cix_sky1()), ["card0 renderD128"]);
    assert_eq!(
        nodes(&Driver::mali().traits(&[]), &only(node("mali0"))),
        [""]
    );
    assert_eq!(nodes(&Driver::vivante_6(), &imx8()), ["card0"]);
    assert_eq!(
        nodes(&Driver::gbm().drives(&["panfrost", "rockchip"]), &rk3399()),
        ["card1 renderD128"]
    );
    assert_eq!(
        nodes(
            &Driver::gbm().drives(&["v3d", "vc4-drm"]),
            &raspberry_pi_4()
        ),
        ["card0 renderD128"]
    );
    assert_eq!(
        nodes(&Driver::gbm(), &hybrid_laptop()),
        ["card0 renderD129", "card1 renderD128"]
    );
    assert_eq!(
        nodes(&Driver::gbm().drives(&["ast", "amdgpu"]), &server(2)),
        ["card1 renderD128", "card2 renderD129"]
    );
    assert_eq!(
        nodes(
            &Driver::nvidia([Device::nvidia(0x11).cuda(0), Device::nvidia(0x22).cuda(1)]),
            &bare()
        ),
        ["", ""]
    );
    assert_eq!(nodes(&Driver::gbm(), &container()), ["renderD128"]);
    assert_eq!(
        nodes(
            &Driver::gbm().drives(&["vgem", "simple-framebuffer"]),
            &odd_ones()
        ),
        [""]
    );
}

#[test]
fn virtio_and_usb_devices_are_understood() {
    let virtio = Machine::new(&[
        Hardware::platform("virtio@a000", "virtio-mmio", []),
        Hardware::new(
            "virtio",
            "virtio@a000/virtio3",
            "DRIVER=virtio_gpu\nMODALIAS=virtio:d00000010\n",
            [card(0), render_node(128)],
        ),
    ]);
    let usb = Machine::new(&[Hardware::new(
        "usb",
        "1-2:1.0",
        "DRIVER=udl\nPRODUCT=17e9/4307/3\n",
        [card(0)],
    )]);
    let driver = Driver::gbm()
        .drives(&["virtio_gpu", "udl"])
        .traits(&[Trait::NoDefaultDisplay]);
    for (machine, bus) in [(virtio, "platform-a000_virtio"), (usb, "usb-1-2:1.0")] {
        assert_eq!(
            Run::case("count")
                .with(&driver)
                .on(&machine)
                .traced("devices")
                .ok()
                .events("device")[0]["bus"],
            bus
        );
    }
}

#[test]
fn an_npu_with_the_first_render_node_is_no_device() {
    let machine = Machine::new(&[
        Hardware::platform("accelerator@1000", "RKNPU", [card(0), render_node(128)]),
        Hardware::platform(
            "display-subsystem",
            "rockchip-drm",
            [card(1), render_node(129)],
        ),
        Hardware::outside([node("mali0")]),
    ]);
    assert_eq!(nodes(&Driver::mali(), &machine), ["card1 renderD129"]);
}

#[test]
fn a_card_with_no_render_node_is_the_last_resort() {
    let driver = Driver::gbm().drives(&["ast"]);
    assert_eq!(nodes(&driver, &server(0)), [""]);
    assert_eq!(
        nodes(&driver.traits(&[Trait::NoDefaultDisplay]), &server(0)),
        ["card0"]
    );
}

#[test]
fn denied_nodes_cost_only_themselves() {
    let machine = Machine::new(&[
        Hardware::pci(
            "0000:01:00.0",
            "1002:740F",
            "amdgpu",
            [card(0).denied(), render_node(128).denied()],
        ),
        Hardware::pci(
            "0000:02:00.0",
            "1002:740F",
            "amdgpu",
            [card(1).denied(), render_node(129)],
        ),
    ]);
    assert_eq!(nodes(&Driver::gbm(), &machine), ["card1 renderD129"]);
    assert_eq!(
        Run::case("open device,on=0")
            .with(&Driver::gbm())
            .on(&machine)
            .field("renderer"),
        "Double on 0000:02:00.0"
    );
}

#[test]
fn a_software_renderer_names_no_node() {
    let unmarked = Driver::listing([Device::naming("EGL_EXT_something")]).renderer("softpipe");
    for driver in [Driver::swiftshader(), Driver::angle(), unmarked] {
        let output = Run::case("devices").with(&driver).on(&rk3399()).ok();
        assert_eq!(output.stderr, "");
        let row = output.rows().remove(0);
        assert_eq!((&*row["card"], &*row["render"]), ("", ""));
        assert_has!(row["extensions"], "EGL_MESA_device_software");
    }
}

#[test]
fn missing_drm_strings_are_filled_in_only_where_they_are_certain() {
    for driver in [
        Driver::listing([Device::naming("EGL_EXT_something")]),
        Driver::powervr(),
    ] {
        assert_eq!(nodes(&driver, &rk3399()), ["card1 renderD128"]);
        assert_eq!(nodes(&driver, &hybrid_laptop()), [""]);
    }
    assert_eq!(
        nodes(&Driver::powervr_mesa(), &am335x()),
        ["card1 renderD128"]
    );
    assert_eq!(
        nodes(&Driver::nvidia([Device::nvidia(0x11).cuda(0)]), &rk3399()),
        [""]
    );
}
