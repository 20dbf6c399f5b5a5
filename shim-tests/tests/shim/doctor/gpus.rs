//! GPUs that are missing, unused or broken.

use std::fs;

use shim_tests::{
    Device, Driver, Fault, Hardware, Machine, Server, Trait, built, native, node, render_node,
    systems,
};

use super::Setup;

#[test]
fn a_gpu_with_no_node_is_found_on_the_bus() {
    let passed_over = Setup::without_gpu()
        .on_pci("1002:740F", Some("amdgpu"))
        .in_container();
    assert_has!(
        passed_over.problem("gpu-not-passed-in"),
        "0000:07:00.0",
        "--device /dev/dri"
    );
    let unbound = Setup::without_gpu().on_pci("8086:9A49", None);
    assert_has!(unbound.problem("no-kernel-driver"), "Intel", "firmware");
}

#[test]
fn a_gpu_that_the_driver_cannot_use_is_named() {
    let second = Driver::like_mesa_22([Device::gpu(1, 128), Device::gpu(2, 129).fault(Fault::Cpu)]);
    let problem = Setup::new(systems::server(2), second).problem("gpu-not-driven");
    assert_has!(problem["cause"], "/dev/dri/renderD129", "on the CPU");
    assert_has!(
        Setup::new(systems::rk3588(), Driver::mesa()).problem("gpu-not-driven"),
        "/dev/mali0",
        "board's maker"
    );
}

#[test]
fn device_0_must_be_a_gpu_that_works() {
    let first = Driver::like_mesa_22([Device::gpu(1, 128).fault(Fault::Cpu), Device::gpu(2, 129)]);
    let setup = Setup::new(systems::server(2), first);
    assert_eq!(
        setup.follow(&setup.problem("first-device")),
        "AMD Radeon on device 1"
    );
}

#[test]
fn the_default_display_must_work_too() {
    let setup = Setup::new(systems::rk3588(), Driver::mali());
    assert_has!(
        setup.follow(&setup.problem("no-default-display")),
        "Mali-G610"
    );
    setup
        .env("EGL_SHIM_DEVICE", "hardware")
        .diagnose(&[])
        .finds_no_problems();
}

#[test]
fn a_default_display_with_only_windows_counts_as_working() {
    let (server, setup) = (
        Server::weston(),
        Setup::without_gpu().env("EGL_PLATFORM", "wayland"),
    );
    let facts = &server.serve(setup.doctor(&["--json"])).ok().json()["facts"];
    assert_has!(facts["replays"][1]["detail"], "llvmpipe");
}

#[test]
fn a_driver_that_crashes_on_one_gpu_is_named_with_the_node() {
    let driver =
        Driver::like_mesa_26([Device::gpu(1, 128), Device::gpu(2, 129).fault(Fault::Crash)]);
    let problem = Setup::new(systems::server(2), driver).problem("driver-crashes");
    assert_has!(problem["cause"], "/dev/dri/renderD129", "signal 11");
}

#[test]
fn a_program_is_kept_from_the_gpu_that_crashes_it() {
    let setup = Setup::new(
        systems::hybrid_laptop(),
        Driver::gbm().traits(&[Trait::NoDefaultDisplay]),
    )
    .env("LD_PRELOAD", native("doctor/crashing-node.so"))
    .env("CRASHING_NODES", "/dev/dri/renderD129 /dev/dri/card0");
    assert_eq!(
        setup.follow(&setup.problem("driver-crashes")),
        "Double on 0000:01:00.0"
    );
}

#[test]
fn with_no_known_cause_the_drivers_error_is_passed_on() {
    let driver = Driver::listing([Device::software().fault(Fault::Fail)]);
    let diagnosis = Setup::new(systems::bare(), driver).diagnose(&[]).exited(1);
    assert_has!(
        diagnosis.only("not-rendering")["cause"],
        "EGL_NOT_INITIALIZED"
    );
}

#[test]
fn a_raspberry_pi_4_with_its_gpu_disabled_is_told_the_overlay() {
    for machine in [systems::bare(), systems::only(node("vchiq"))] {
        let mut setup = Setup::new(machine, Driver::mesa());
        let board = setup.place("/sys/firmware", "devicetree/base/compatible");
        fs::write(board, "raspberrypi,4-model-b\0brcm,bcm2711\0").unwrap();
        for (name, value) in [("compatible", "brcm,2711-v3d\0"), ("status", "disabled\0")] {
            let path = format!("devicetree/base/v3dbus/v3d@7ec04000/{name}");
            fs::write(setup.place("/sys/firmware", &path), value).unwrap();
        }
        let diagnosis = setup.diagnose(&[]);
        assert_eq!(diagnosis.object["facts"]["gpus"], serde_json::json!([]));
        assert_has!(
            diagnosis.only("gpu-disabled"),
            "v3d@7ec04000",
            "dtoverlay=vc4-kms-v3d"
        );
    }
}

#[test]
fn a_gpu_on_which_the_real_radeonsi_gives_no_context_is_compute_only() {
    let gpu = Hardware::pci("0000:04:00.0", "1002:15E7", "amdgpu", [render_node(128)]);
    let kernel = [
        native("before-drm-shim.so"),
        native("no-graphics.so"),
        built("bed/drm_shim/usr/lib/x86_64-linux-gnu/libamdgpu_noop_drm_shim.so"),
    ];
    let setup = Setup::new(Machine::new(&[gpu]), Driver::mesa_25());
    // drm-shim gives its node the number that a real one has, so sysfs must know it by that.
    setup
        .run(&["sh", "-c", "ln -s /sys/dev/char/* /sys/dev/char/226:128"])
        .ok();
    let setup = setup.env("LD_PRELOAD", kernel.join(":"));
    let problem = setup.problem("gpu-compute-only");
    assert_has!(setup.follow(&problem), "llvmpipe");
}
