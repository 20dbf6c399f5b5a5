//! Nodes that are denied.

use shim_tests::{
    Device, Driver, Fault, Hardware, Machine, card, native, node, render_node, systems,
};

use super::Setup;

#[test]
fn a_denied_mali_is_named_once_though_the_displays_card_opens() {
    let setup = Setup::new(
        systems::allwinner(node("mali0").denied()),
        Driver::mali_utgard(),
    );
    let problem = setup.diagnose(&[]).exited(1).only("node-needs-udev-rule");
    assert_has!(
        problem["commands"][0].as_str().unwrap(),
        r#"KERNEL=="mali0", GROUP="video", MODE="0660""#
    );
    assert_eq!(
        setup
            .doctor(&[])
            .output()
            .stdout
            .matches("/dev/mali0")
            .count(),
        1
    );
}

#[test]
fn many_denied_nodes_are_one_problem() {
    let gpu = |address, nodes| Hardware::pci(address, "1002:740F", "amdgpu", nodes);
    let machine = Machine::new(&[
        gpu(
            "0000:01:00.0",
            [card(0).denied(), render_node(128).denied()],
        ),
        gpu(
            "0000:02:00.0",
            [card(1).denied(), render_node(129).denied()],
        ),
    ]);
    let driver = Driver::like_mesa_22([Device::gpu(0, 128), Device::gpu(1, 129)]);
    let problem = Setup::new(machine, driver).problem("node-needs-udev-rule");
    assert_has!(
        problem["cause"],
        "/dev/dri/renderD128 and /dev/dri/renderD129",
        "mode is 0000"
    );
}

#[test]
fn a_cgroup_is_at_fault_only_if_it_leaves_no_gpu() {
    let in_job = |setup: Setup| {
        setup
            .env("LD_PRELOAD", native("doctor/cgroup.so"))
            .env("SLURM_JOB_ID", "7")
    };
    let problem = in_job(Setup::radeon([card(0).denied(), render_node(128).denied()]))
        .problem("node-denied-by-cgroup");
    assert_has!(problem, "/dev/dri/renderD128", "--gpus=1");

    let gpu = |address, nodes| Hardware::pci(address, "1002:740F", "amdgpu", nodes);
    let machine = Machine::new(&[
        gpu("0000:01:00.0", [card(0), render_node(128)]),
        gpu(
            "0000:02:00.0",
            [card(1).denied(), render_node(129).denied()],
        ),
    ]);
    let driver = Driver::like_mesa_22([Device::gpu(0, 128), Device::gpu(1, 129)]);
    in_job(Setup::new(machine, driver))
        .diagnose(&[])
        .finds_no_problems();
}

#[test]
fn a_jetson_needs_its_own_nodes() {
    let machine = Machine::new(&[Hardware::outside([
        node("nvmap").denied(),
        node("nvhost-ctrl-gpu"),
    ])])
    .nvidia_vendor_file();
    let problem = Setup::new(machine, Driver::nvidia_vendor([])).problem("node-needs-udev-rule");
    assert_has!(problem["cause"], "/dev/nvmap,");
}

pub fn first_of_two_denied() -> Setup {
    let gpu = |address, nodes| Hardware::pci(address, "1002:740F", "amdgpu", nodes);
    let machine = Machine::new(&[
        gpu(
            "0000:01:00.0",
            [card(0).denied(), render_node(128).denied()],
        ),
        gpu("0000:02:00.0", [card(1), render_node(129)]),
    ]);
    let driver = Driver::like_mesa_22([Device::gpu(0, 128), Device::gpu(1, 129)]);
    Setup::new(machine, driver)
}

#[test]
fn a_gpu_that_the_cgroup_denies_is_named_with_the_selector_for_the_other() {
    let setup = first_of_two_denied().env("LD_PRELOAD", native("doctor/cgroup.so"));
    let problem = setup.problem("node-denied-by-cgroup");
    assert_has!(problem["cause"], "/dev/dri/renderD128");
    assert_eq!(setup.follow(&problem), "AMD Radeon on device 1");
}

#[test]
fn a_job_is_never_sent_to_another_jobs_gpu() {
    let gpus = [
        Device::gpu(1, 128).fault(Fault::Cpu),
        Device::gpu(2, 129),
        Device::gpu(3, 130),
    ];
    let setup =
        Setup::new(systems::server(3), Driver::like_mesa_22(gpus)).env("ROCR_VISIBLE_DEVICES", "2");
    assert_eq!(
        setup.follow(&setup.problem("first-device")),
        "AMD Radeon on device 2"
    );
}

#[test]
fn a_gpu_that_is_denied_gets_the_selector_for_the_other_before_the_fix_for_root() {
    let setup = first_of_two_denied();
    let problem = setup.problem("node-needs-udev-rule");
    assert_eq!(setup.follow(&problem), "AMD Radeon on device 1");
    assert_has!(problem["commands"][1], "sudo ");
}
