//! What NVIDIA's container toolkit passes in.

use std::fs;

use shim_tests::Driver;

use super::Setup;
use super::nvidia::nodes;

#[test]
fn a_missing_library_is_put_down_to_the_capabilities_or_the_host() {
    let setup =
        || Setup::new(nodes().nvidia_vendor_file(), Driver::mesa()).with_module("550.54.14");
    let problem = setup()
        .env("NVIDIA_DRIVER_CAPABILITIES", "compute,video")
        .problem("nvidia-capabilities");
    assert_has!(
        problem["cause"],
        "NVIDIA_DRIVER_CAPABILITIES=compute,video lacks graphics"
    );
    assert_has!(problem["fix"], "=compute,video,graphics");
    assert_has!(
        setup()
            .env("NVIDIA_VISIBLE_DEVICES", "all")
            .problem("nvidia-capabilities"),
        "is not set"
    );
    let problem = setup()
        .env("NVIDIA_DRIVER_CAPABILITIES", "all")
        .problem("nvidia-library-missing");
    assert_has!(problem["fix"], "version 550.54.14");
}

#[test]
fn only_the_toolkits_hook_heeds_the_capabilities() {
    for (name, value, fix) in [
        ("NVIDIA_VISIBLE_DEVICES", "void", "The host lacks"),
        ("APPTAINER_CONTAINER", "/image.sif", "the host lacks"),
        ("FLATPAK_ID", "org.example.Viewer", "flatpak update"),
    ] {
        let setup = Setup::new(nodes(), Driver::mesa()).with_module("550.54.14");
        let setup = setup
            .env("NVIDIA_DRIVER_CAPABILITIES", "compute,utility")
            .env(name, value);
        let problem = setup.problem("nvidia-library-missing");
        assert_has!(problem["fix"], fix);
        assert!(!problem.to_string().contains("CAPABILITIES"), "{problem:#}");
    }
}

#[test]
fn cri_o_heeds_the_capabilities_and_a_legacy_image_has_them_all() {
    let container = |variables: &[(&'static str, &str)]| {
        let mut setup = Setup::new(nodes(), Driver::mesa()).with_module("550.54.14");
        fs::write(setup.place("/run", ".containerenv"), "").unwrap();
        let setup = setup.env("NVIDIA_VISIBLE_DEVICES", "GPU-8932f937");
        variables
            .iter()
            .fold(setup, |setup, (name, value)| setup.env(name, *value))
    };
    let (compute, cuda) = (
        ("NVIDIA_DRIVER_CAPABILITIES", "compute,utility"),
        ("CUDA_VERSION", "8.0.61"),
    );
    for denied in [
        &[compute][..],
        &[compute, cuda],
        &[cuda, ("NVIDIA_REQUIRE_CUDA", "cuda>=8.0")],
    ] {
        assert_has!(
            container(denied).problem("nvidia-capabilities")["fix"],
            "compute,utility,graphics"
        );
    }
    for given in [&[cuda][..], &[compute, ("container", "podman")]] {
        let problem = container(given).problem("nvidia-library-missing");
        assert_has!(problem["fix"], "host lacks");
        assert!(!problem.to_string().contains("CAPABILITIES"), "{problem:#}");
    }
}
