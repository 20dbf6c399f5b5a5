//! What EGL answers after time has passed, or after another call has changed its state.

use shim_tests::{Device, Driver, Run, Trait, Vendor};

#[test]
fn a_probe_of_a_slow_gpu_never_terminates_the_programs_display() {
    let driver = Driver::mali_fbdev().traits(&[Trait::StartsSlowly]);
    let run = Run::case("initialize_beside_a_probe").with(&driver);
    run.ok();
}

fn vendor() -> Driver {
    Driver::nvidia_vendor([Device::nvidia(1), Device::nvidia(2)])
        .traits(&[Trait::GlvndVendor, Trait::CountsReferences])
        .listed(&[Vendor::Nvidia])
}

#[test]
fn a_device_that_a_vendor_gains_is_listed() {
    let run = Run::case("plug_in")
        .with(&vendor())
        .env("DOUBLE_UNPLUGGED", "1");
    assert_eq!(run.ok().stdout, "before=1\tafter=2\n");
    assert_eq!(run.rows(), run.clone().without_shim().rows());
}

#[test]
fn a_display_that_counts_references_lives_until_the_last() {
    let names = Run::case("client_string").with(&vendor()).field("names");
    assert!(!names.contains("EGL_KHR_display_reference"));
    let run = Run::case("counted device").with(&vendor());
    run.clone().without_shim().ok();
    run.ok();
}

#[test]
fn so_does_the_headless_display_that_a_selector_falls_back_to() {
    let output = Run::case("counted x11")
        .with(&vendor())
        .select("0")
        .traced("devices")
        .ok();
    assert_eq!(output.events("terminated").len(), 1);
}

#[test]
fn a_drivers_uuid_does_not_depend_on_other_vendors() {
    let uuid = |driver: &Driver| Run::case("driver_uuid").with(driver).field("uuid");
    let alone = uuid(&vendor().listed(&[Vendor::Mesa]));
    assert_eq!(
        uuid(&vendor().listed(&[Vendor::Mesa, Vendor::Nvidia])),
        alone
    );
    // Mesa 20 runs under the same libglvnd.
    assert_ne!(uuid(&Driver::mesa_20()), alone);
}

#[test]
fn a_thread_that_is_released_has_no_label() {
    let run = Run::case("released_label");
    assert_eq!(run.column("label"), ["mine", "none", "mine", "none"]);
    assert_eq!(run.rows(), run.clone().without_shim().rows());
}
