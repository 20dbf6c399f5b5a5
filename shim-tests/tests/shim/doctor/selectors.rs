//! Doctor with a selector.

use shim_tests::{Device, Driver, Fault, egl_shim, native, systems};

use super::Setup;
use crate::differential::comparison::opened_nodes;
use crate::jobs::{geforce, geforces, radeon, radeons};

#[test]
fn the_gpus_of_other_jobs_are_listed_and_not_started() {
    let setup = Setup::new(systems::server(4), radeons()).env("ROCR_VISIBLE_DEVICES", "1");
    let (watch, command, client) = (native("watch"), egl_shim(), native("dlopen"));
    for program in [&[][..], &["--", &client, "open", "default"]] {
        let line = [&[&watch, &command, "doctor", "--device", "job"], program].concat();
        let output = setup.run(&line).ok();
        assert_eq!(opened_nodes(&output), ["/dev/dri/renderD129".into()].into());
        assert_has!(
            output.stdout,
            format!("yes: {}", radeon(1)),
            "0000:41:00.0",
            "0000:44:00.0"
        );
        assert_eq!(output.stdout.matches("not tried").count(), 4);
        assert!(!output.stdout.contains("Problem"), "{output:?}");
    }

    let machine = systems::nvidia_server(4).nvidia_vendor_file();
    let setup = Setup::new(machine, geforces()).env("CUDA_VISIBLE_DEVICES", "2");
    let diagnosis = setup.diagnose(&["--device=job"]);
    let devices = diagnosis.object["devices"].as_array().unwrap();
    let tried = Vec::from_iter(devices.iter().filter(|it| it["tried"] != false));
    assert_eq!((devices.len(), tried.len()), (5, 1));
    assert_eq!(tried[0]["renderer"], geforce(2));
    diagnosis.finds_no_problems();
}

#[test]
fn a_rank_need_be_set_only_where_the_program_renders() {
    let (setup, client) = (Setup::new(systems::server(4), radeons()), native("dlopen"));
    let launched = |script| setup.diagnose(&["--device=rank", "--", "sh", "-c", script, &client]);
    launched("LOCAL_RANK=1 $0 open default").exited(0).has(&[]);
    launched("LOCAL_RANK=1 $0 open default; $0 open default")
        .exited(0)
        .has(&[]);
    launched("LOCAL_RANK=1 true")
        .exited(0)
        .only("program-not-egl");
    assert_has!(
        launched("$0 open default").exited(1).only("selector-unmet"),
        "local rank"
    );
}

#[test]
fn hardware_with_no_gpu_is_told_why_there_is_none() {
    let not_passed_in = Setup::without_gpu()
        .on_pci("1002:740F", Some("amdgpu"))
        .in_container();
    for (setup, ids, said) in [
        (
            not_passed_in,
            &["gpu-not-passed-in", "selector-unmet"][..],
            "--device /dev/dri",
        ),
        (
            Setup::new(systems::rk3588(), Driver::mesa()),
            &["gpu-not-driven", "selector-unmet"],
            "/dev/mali0",
        ),
        (
            Setup::without_gpu().in_container(),
            &["selector-unmet"],
            "No GPU shows in this container",
        ),
    ] {
        let diagnosis = setup.diagnose(&["--device=hardware"]).exited(1).has(ids);
        assert_has!(diagnosis.object["problems"][0], said);
        assert!(!diagnosis.object["problems"].to_string().contains("unset"));
    }
}

#[test]
fn a_variable_that_the_selector_beats_is_no_problem() {
    let setup = Setup::new(systems::wsl(), Driver::wsl()).env("GALLIUM_DRIVER", "softpipe");
    setup.diagnose(&["--device=hardware"]).finds_no_problems();
    assert_has!(
        setup.diagnose(&["--device=0"]).only("software-forced"),
        "GALLIUM_DRIVER=softpipe"
    );
}

#[test]
fn in_a_job_what_fails_is_still_found_and_no_other_gpu_is_started() {
    let gpus = [
        Device::gpu(1, 128),
        Device::gpu(2, 129).fault(Fault::Fail),
        Device::gpu(3, 130),
    ];
    let setup =
        Setup::new(systems::server(3), Driver::like_mesa_22(gpus)).env("ROCR_VISIBLE_DEVICES", "1");
    let problem = setup.diagnose(&["--device=job"]).only("gpu-not-driven");
    assert_has!(problem["cause"], "/dev/dri/renderD129");

    let with_none = Setup::new(systems::server(4), radeons()).env("ROCR_VISIBLE_DEVICES", "");
    let output = with_none.doctor(&["--device=job"]).output().exited(1);
    assert_has!(output.stdout, "the scheduler's variables");
    assert!(!output.stdout.contains("yes: AMD"), "{output:?}");

    let broken = Setup::without_gpu()
        .env("CUDA_VISIBLE_DEVICES", "0")
        .env("LIBGL_DRIVERS_PATH", "/none");
    broken
        .diagnose(&["--device=auto"])
        .exited(1)
        .only("driver-variable");
}

#[test]
fn a_misspelt_selector_is_told_also_of_a_program_that_never_used_egl() {
    let diagnosis = super::radeon().diagnose(&["--device=hardwrae", "--", "true"]);
    diagnosis
        .exited(1)
        .has(&["program-not-egl", "selector-unmet"]);
}
