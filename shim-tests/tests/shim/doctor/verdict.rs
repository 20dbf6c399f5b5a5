//! Programs that render, and still have a problem.

use shim_tests::{Driver, Vendor, native, shim, systems};

use super::Setup;
use crate::jobs::{geforce, geforces, radeon, radeons};

#[test]
fn a_program_on_a_gpu_that_it_was_not_given_is_a_problem_whichever_process_that_is() {
    let nvidia = geforces().listed(&[Vendor::Nvidia]);
    for (machine, driver, own) in [
        (systems::server(4), radeons(), radeon(1)),
        // Only CUDA knows which this is.
        (systems::nvidia_server(4), nvidia, geforce(1)),
    ] {
        let setup = Setup::new(machine, driver).env("CUDA_VISIBLE_DEVICES", "1");
        let right = own.rsplit(' ').next().unwrap();
        let script = format!("$0 open device,on=0; $0 open device,on={right}");
        let diagnose =
            |script: &str| setup.diagnose(&["--", "sh", "-c", script, &native("dlopen")]);
        let problem = diagnose(&script)
            .exited(0)
            .only("program-outside-allocation");
        assert_has!(
            problem["cause"],
            "rendered on #0 ",
            "CUDA_VISIBLE_DEVICES=1"
        );
        assert_eq!(setup.follow(&problem), own);
        diagnose(&format!("$0 open device,on={right}")).has(&[]);
    }
}

#[test]
fn a_program_that_works_only_with_the_shim_gets_the_command_that_runs_it() {
    let (client, setup) = (
        native("dlopen"),
        Setup::new(systems::rk3588(), Driver::mali()),
    );
    let line = ["--", &client, "open", "device,on=0"];
    assert_ne!(setup.run(&line[1..]).output().code, 0);
    let problem = setup.diagnose(&line).exited(0).only("program-needs-shim");
    assert_has!(
        problem["cause"],
        "EGL_EXT_device_enumeration",
        "EGL_EXT_platform_device"
    );
    assert_has!(setup.follow(&problem), "Mali-G610");

    setup.env("LD_PRELOAD", shim()).diagnose(&line).has(&[]);
    super::radeon().diagnose(&line).has(&[]);
}

#[test]
fn a_node_of_another_gpu_that_the_program_has_open_is_named() {
    let (setup, client) = (Setup::new(systems::server(4), radeons()), native("dlopen"));
    let with_open = |setup: &Setup, numbers: &[u32]| {
        let opened = numbers
            .iter()
            .zip(3..)
            .map(|(number, fd)| format!(" {fd}</dev/dri/renderD{number}"));
        let script = format!("$0 open device,on=0{}", String::from_iter(opened));
        setup.diagnose(&["--", "sh", "-c", &script, &client])
    };
    let problem = with_open(&setup, &[129]).exited(0).only("program-two-gpus");
    assert_has!(
        problem["cause"],
        "(/dev/dri/renderD131), and had /dev/dri/renderD129 open"
    );
    assert_eq!(setup.follow(&problem), radeon(1));
    // Its own GPU's is in order, and a compute runtime opens them all.
    with_open(&setup, &[131]).has(&[]);
    with_open(&setup, &[128, 129, 130, 131]).has(&[]);

    let in_job = setup.env("ROCR_VISIBLE_DEVICES", "3");
    assert_eq!(
        with_open(&in_job, &[129]).only("program-two-gpus")["commands"],
        serde_json::json!([])
    );
}
