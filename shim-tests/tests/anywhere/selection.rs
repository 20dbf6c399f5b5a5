//! `EGL_SHIM_DEVICE` and `EGL_SHIM_SELECT`, on GPUs that need no node.

use shim_tests::{Device, Driver, Run, chosen, logged};

fn cluster() -> Driver {
    Driver::nvidia([
        Device::nvidia(0xaa).cuda(2),
        Device::nvidia(0xbb).cuda(0),
        Device::nvidia(0xcc),
        Device::nvidia(0xdd).cuda(1),
    ])
}

#[test]
fn select_decides_what_becomes_of_the_others() {
    let run = |mode| {
        Run::case("devices")
            .with(&cluster())
            .env("EGL_SHIM_SELECT", mode)
    };
    assert_eq!(chosen(&run("only"), "2,0"), [2, 0]);
    assert_eq!(chosen(&run("First"), "2,0"), [2, 0, 1, 3]);
    assert_eq!(chosen(&run("pin"), "2,0"), [2; 4]);
}

#[test]
fn with_pin_any_index_opens_the_selected_device() {
    let run = Run::case("open device,on=0 device,on=3 surfaceless,on=2,ext").with(&cluster());
    assert_eq!(
        run.select("cuda:0")
            .env("EGL_SHIM_SELECT", "pin")
            .column("renderer"),
        ["NVIDIA GeForce RTX 3090 on device 1"; 3]
    );
}

#[test]
fn cuda_gives_cudas_order_without_the_gpus_it_cannot_see() {
    let run = Run::case("devices").with(&cluster());
    assert_eq!(chosen(&run, "cuda"), [1, 3, 0]);
    assert_eq!(chosen(&run, "CUDA: 2"), [0]);
    assert_eq!(chosen(&run, "cuda:3"), [0; 0]);
    assert_eq!(
        chosen(&run.clone().env("LOCAL_RANK", "4"), "cuda:rank"),
        [3]
    );
    assert_eq!(logged(run.select("hardware,3090")), [""; 0]);
}

#[test]
fn a_selector_that_matches_nothing_draws_nothing_and_says_why() {
    let output = Run::case("open default")
        .with(&cluster())
        .select("cuda:7")
        .ok();
    assert!(!output.rows()[0].contains_key("renderer"), "{output:?}");
    assert_eq!(output.warnings().len(), 1);
    assert_has!(output.warnings()[0], "cuda:7", "matches no device");
}
