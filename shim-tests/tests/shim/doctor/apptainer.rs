//! Inside real Apptainer, and in front of it. Its `--nv` brings the double in.

use shim_tests::{Driver, native, root, scratch, text};
use tempfile::TempDir;

use super::Setup;
use super::nvidia::{GEFORCE, nodes, one_gpu};
use super::requests::try_each_request;

/// A host with Apptainer, an image in `home`, and this library for its NVIDIA driver.
fn host(home: &TempDir, nvidia: &str) -> Setup {
    let machine = nodes().own_network().privileged();
    let setup = Setup::new(machine, Driver::nvidia_vendor(one_gpu())).with_module("550.54.14");
    let engine = text(root().join("shim-tests/engines/apptainer"));
    Setup {
        launcher: vec![engine, native("dlopen"), native(nvidia), "--".into()],
        ..setup.env("HOME", text(home.path()))
    }
}

fn exec(home: &TempDir, flags: &str) -> Vec<String> {
    let (target, image) = (
        text(root().join("target")),
        text(home.path().join("image.sif")),
    );
    let words = ["apptainer", "exec", "--bind", &target].into_iter();
    words
        .chain(flags.split_whitespace())
        .chain([&*image])
        .map(String::from)
        .collect()
}

const DRIVER: &str = "nvidia/libEGL_nvidia.so.0";

fn inside(home: &TempDir, nvidia: &str, flags: &str) -> Setup {
    let mut setup = host(home, nvidia);
    setup.launcher.extend(exec(home, flags));
    setup
}

#[test]
fn inside_it_tells_a_missing_flag_from_a_host_with_no_driver() {
    let home = scratch();
    for flags in ["", "--rocm", "--cleanenv"] {
        let problem = inside(&home, DRIVER, flags).problem("nvidia-library-missing");
        assert_has!(problem["fix"], "Add --nv");
        assert!(!problem.to_string().contains("host lacks"), "{problem:#}");
    }
    let problem = inside(&home, "empty.so", "--nv").problem("nvidia-library-missing");
    assert_has!(problem["fix"], "the host lacks");

    // This host has no vendor file for --nv to bring.
    let setup = inside(&home, DRIVER, "--nv");
    assert_eq!(setup.follow(&setup.problem("nvidia-unregistered")), GEFORCE);
}

#[test]
fn in_front_it_sees_the_program_and_blames_no_file_of_the_hosts() {
    let home = scratch();
    let diagnose = |own_flags: &[&str], flags: &str| {
        let exec = exec(&home, flags);
        let exec = Vec::from_iter(exec.iter().map(String::as_str));
        host(&home, DRIVER).diagnose(&[own_flags, &["--"], &exec, &["python3"]].concat())
    };
    for flags in ["--nv", "--nv --cleanenv"] {
        let diagnosis = diagnose(&["--device=hardware"], flags).exited(0).has(&[]);
        assert_eq!(
            diagnosis.object["summary"],
            "The program rendered on a GPU."
        );
    }
    assert_has!(
        diagnose(&[], "").only("program-call-failed")["fix"],
        "Add --nv"
    );
    assert_has!(
        diagnose(&["--device=hardware"], "").only("selector-unmet")["fix"],
        "Add --nv"
    );
    assert_has!(
        diagnose(&[], "--nv").only("program-call-failed")["fix"],
        "inside the container"
    );
}

#[test]
fn no_command_harms_any_kind_of_request() {
    let home = scratch();
    let tried = ["", "--nv"]
        .map(|flags| try_each_request(inside(&home, DRIVER, flags), &native("dlopen"), None));
    assert!(tried[1] > 0, "{tried:?}");
}

#[test]
fn a_program_on_the_host_is_not_taken_for_one_in_a_container() {
    let setup = super::radeon().env("LIBGL_ALWAYS_SOFTWARE", "1");
    for script in [
        ": projects/singularity; $0 open default",
        ": apptainer exec; $0 open default",
    ] {
        setup
            .diagnose(&["--", "sh", "-c", script, &native("dlopen")])
            .only("software-forced");
    }
}
