//! Nodes that are denied.

use shim_tests::{Driver, Hardware, Machine, native, systems};

use super::Setup;

#[test]
fn a_denied_mali_is_named_once_though_the_displays_card_opens() {
    let setup = Setup::new(systems::allwinner("mali0!"), Driver::mali_utgard());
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
        gpu("0000:01:00.0", "card0! renderD128!"),
        gpu("0000:02:00.0", "card1! renderD129!"),
    ]);
    let driver = Driver::like_mesa_22(&["card0,renderD128", "card1,renderD129"]);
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
    let problem = in_job(Setup::radeon("card0! renderD128!")).problem("node-denied-by-cgroup");
    assert_has!(problem, "/dev/dri/renderD128", "--gpus=1");

    let gpu = |address, nodes| Hardware::pci(address, "1002:740F", "amdgpu", nodes);
    let machine = Machine::new(&[
        gpu("0000:01:00.0", "card0 renderD128"),
        gpu("0000:02:00.0", "card1! renderD129!"),
    ]);
    let driver = Driver::like_mesa_22(&["card0,renderD128", "card1,renderD129"]);
    in_job(Setup::new(machine, driver))
        .diagnose(&[])
        .finds_no_problems();
}

#[test]
fn a_jetson_needs_its_own_nodes() {
    let machine = Machine::new(&[Hardware::outside("nvmap! nvhost-ctrl-gpu")]).nvidia_vendor_file();
    let problem = Setup::new(machine, Driver::nvidia_vendor(&[])).problem("node-needs-udev-rule");
    assert_has!(problem["cause"], "/dev/nvmap,");
}
