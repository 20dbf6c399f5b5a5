//! The parts of NVIDIA's driver. Its real library loads here, but only the double renders.

use std::fs;

use shim_tests::{
    Device, Driver, Fault, Hardware, Machine, Server, Trait, Vendor, built, native, node, scratch,
    systems, text,
};

use super::{Setup, client, renderer};

pub const GEFORCE: &str = "NVIDIA GeForce RTX 3090 on device 0";

pub fn one_gpu() -> [Device; 1] {
    [Device::nvidia(0x11).cuda(0)]
}

pub fn nodes() -> Machine {
    Machine::new(&[Hardware::outside([node("nvidiactl"), node("nvidia0")])])
}

/// A machine that is in order.
pub fn geforce() -> Setup {
    Setup::new(
        nodes().nvidia_vendor_file(),
        Driver::nvidia_vendor(one_gpu()),
    )
    .with_module("550.54.14")
}

/// The version of the real library.
fn version() -> String {
    let file = text(fs::read_link(built("bed/nvidia/libEGL_nvidia.so.0")).unwrap());
    file.split_once(".so.").unwrap().1.into()
}

impl Setup {
    pub fn with_module(mut self, version: &str) -> Self {
        let line = format!(
            "NVRM version: NVIDIA UNIX Open Kernel Module for x86_64  {version}  Release Build\n"
        );
        fs::write(
            self.place("/proc/driver", "nvidia/version"),
            line + "GCC version:  gcc version 12.2.0\n",
        )
        .unwrap();
        self
    }
}

#[test]
fn a_library_that_no_vendor_file_names_is_loaded_without_root() {
    let mut setup = Setup::new(nodes(), Driver::nvidia_vendor(one_gpu())).with_module("550.54.14");
    let problem = setup.problem("nvidia-unregistered");
    assert_has!(problem["cause"], native("nvidia/libEGL_nvidia.so.0"));
    assert!(!problem["commands"][0].to_string().contains("sudo"));
    assert_eq!(setup.follow(&problem), GEFORCE);

    setup.machine.own_folder("/etc/glvnd");
    let as_root = problem["commands"][1].as_str().unwrap();
    let script = format!("sudo() {{ \"$@\"; }}; {as_root} && {}", client());
    assert_eq!(renderer(setup.run(&["sh", "-c", &script])), GEFORCE);
    setup.diagnose(&[]).finds_no_problems();
}

#[test]
fn a_folder_that_the_loader_does_not_search_is_named() {
    // Kubernetes mounts the libraries, and the image may have the vendor file or not.
    for machine in [nodes().nvidia_vendor_file(), nodes()] {
        let setup = Setup::new(machine, Driver::nvidia_vendor(one_gpu()))
            .install(
                &native("nvidia/libEGL_nvidia.so.0"),
                "nvidia/lib64/libEGL_nvidia.so.0",
            )
            .env("LD_LIBRARY_PATH", "")
            .env("NVIDIA_DRIVER_CAPABILITIES", "compute,utility")
            .with_module("550.54.14");
        let problem = setup.problem("nvidia-off-path");
        assert_has!(problem["cause"], "/usr/local/nvidia/lib64");
        assert_eq!(setup.follow(&problem), GEFORCE);
    }
}

#[test]
fn the_real_library_and_another_module_give_both_versions() {
    let setup =
        Setup::new(nodes().nvidia_vendor_file(), Driver::real_nvidia()).with_module("550.54.14");
    assert_has!(
        setup.problem("nvidia-version-mismatch")["cause"],
        version(),
        "550.54.14"
    );
}

#[test]
fn a_library_in_the_modules_version_is_preferred_to_the_images() {
    let mut setup = Setup::new(
        nodes().nvidia_vendor_file(),
        Driver::nvidia_vendor(one_gpu()),
    )
    .env("LD_LIBRARY_PATH", built("bed/nvidia"))
    .install(
        &native("nvidia/libEGL_nvidia.so.0"),
        "nvidia/lib64/libEGL_nvidia.so.550.54.14",
    )
    .with_module("550.54.14");
    let link = setup.place("/usr/local", "nvidia/lib64/libEGL_nvidia.so.0");
    std::os::unix::fs::symlink("libEGL_nvidia.so.550.54.14", link).unwrap();
    assert_eq!(
        setup.follow(&setup.problem("nvidia-version-mismatch")),
        GEFORCE
    );
}

#[test]
fn when_the_real_library_lists_nothing_the_missing_part_is_named() {
    let real = |machine: Machine| Setup::new(machine.nvidia_vendor_file(), Driver::real_nvidia());
    let problem = real(systems::bare())
        .with_module(&version())
        .in_container()
        .problem("nvidia-nodes-missing");
    assert_has!(problem, "/dev/nvidiactl", "--gpus all");
    assert_has!(
        real(systems::bare())
            .on_pci("10DE:2204", None)
            .problem("nvidia-module-missing"),
        "modprobe nvidia"
    );
    real(nodes()).problem("nvidia-module-missing");
    let summary = &real(systems::bare()).diagnose(&[]).has(&[]).object["summary"];
    assert_has!(summary, "no GPU", "kernel module", "/dev/nvidiactl");

    // Plain files under the names that are asked for, as Apptainer binds them.
    let folder = scratch();
    for name in [
        "libEGL_nvidia.so.0".into(),
        format!("libnvidia-glsi.so.{}", version()),
    ] {
        fs::copy(
            built(&format!("bed/nvidia/{name}")),
            folder.path().join(name),
        )
        .unwrap();
    }
    let setup = real(nodes())
        .with_module(&version())
        .env("LD_LIBRARY_PATH", text(folder.path()));
    let lacking = format!("libnvidia-eglcore.so.{}: cannot open", version());
    assert_has!(setup.problem("nvidia-library-incomplete")["cause"], lacking);

    // With every part there, none is blamed.
    real(nodes())
        .with_module(&version())
        .problem("gpu-not-driven");
}

#[test]
fn mig_is_named() {
    let setup = || {
        let driver = Driver::nvidia_vendor([Device::nvidia(0x11).cuda(0).fault(Fault::Fail)]);
        Setup::new(nodes().nvidia_vendor_file(), driver).with_module("550.54.14")
    };
    assert_has!(
        setup()
            .env("CUDA_VISIBLE_DEVICES", "MIG-4f1c")
            .problem("nvidia-mig")["cause"],
        "MIG-4f1c"
    );
    let mut setup = setup();
    fs::write(
        setup.place("/proc/driver", "nvidia/capabilities/gpu0/mig/gi1/access"),
        "",
    )
    .unwrap();
    assert_has!(setup.problem("nvidia-mig")["cause"], "gpu0/mig/gi1");
}

#[test]
pub fn one_gpu_that_fails_among_others_is_a_problem() {
    for fault in [Fault::Fail, Fault::Crash] {
        let driver = Driver::nvidia_vendor([
            Device::nvidia(0x11).cuda(0),
            Device::nvidia(0x22).cuda(1).fault(fault),
        ]);
        let problem = Setup::new(nodes().nvidia_vendor_file(), driver).problem("device-fails");
        assert_has!(problem["cause"], "Device 1 ");
    }
}

#[test]
fn a_server_that_nvidia_declines_is_named() {
    let server = Server::xvfb();
    let display = server
        .serve(shim_tests::Run::new(&["printenv", "DISPLAY"]))
        .ok()
        .stdout;
    let setup = Setup::new(
        nodes().nvidia_vendor_file(),
        Driver::nvidia_vendor(one_gpu()),
    )
    .env("DISPLAY", display.trim());
    let problem = setup.problem("display-server");
    assert_has!(
        problem["cause"],
        format!("DISPLAY={}", display.trim()),
        "llvmpipe"
    );
    assert_eq!(setup.follow(&problem), GEFORCE);
}

#[test]
fn a_vendor_list_that_hides_nvidia_or_puts_it_last_is_named() {
    for vendors in [&[Vendor::Mesa][..], &[Vendor::Mesa, Vendor::Nvidia]] {
        let driver = Driver::nvidia_vendor(one_gpu()).listed(vendors);
        let setup = Setup::new(nodes().nvidia_vendor_file(), driver).with_module("550.54.14");
        let problem = setup.problem("vendor-list");
        assert_has!(problem["cause"], "__EGL_VENDOR_LIBRARY_FILENAMES=");
        assert_eq!(setup.follow(&problem), GEFORCE);
    }
}

#[test]
fn a_libegl_that_shadows_the_systems_does_not_cost_the_folder_with_the_driver() {
    let swiftshader = Driver::swiftshader();
    let setup = Setup::new(
        nodes().nvidia_vendor_file(),
        Driver::nvidia_vendor(one_gpu()),
    )
    .install(
        &native("nvidia/libEGL_nvidia.so.0"),
        "env/libEGL_nvidia.so.0",
    )
    .install(&swiftshader.library(), "env/libEGL.so.1")
    .env("LD_LIBRARY_PATH", "/usr/local/env");
    let problem = setup.problem("libegl-shadowed");
    assert_has!(problem["cause"], "/usr/local/env/libEGL.so.1");
    assert_eq!(setup.follow(&problem), GEFORCE);

    // One that does not load, as when Apptainer brings a newer host's libglvnd into an older image.
    let setup = setup.install(&native("mali/libEGL.so.1"), "env/libEGL.so.1");
    let problem = setup.diagnose(&[]).exited(1).only("libegl-broken");
    assert_has!(
        problem["cause"],
        "/usr/local/env/libEGL.so.1 shadows",
        "libmali.so.1: cannot open"
    );
    assert_eq!(setup.follow(&problem), GEFORCE);
}

#[test]
fn a_libegl_that_the_program_brings_is_named() {
    let driver =
        Driver::nvidia_vendor(one_gpu()).traits(&[Trait::GlvndVendor, Trait::DefaultDisplayFails]);
    let setup = Setup::new(nodes().nvidia_vendor_file(), driver)
        .install(&native("hosted/with-rpath"), "env/bin/viewer")
        .install(&native("double/libgbm.so.2"), "env/lib/libgbm.so.2")
        .install(&native("double/libEGL.so.1"), "env/lib/libEGL.so.1");
    let problem = setup
        .diagnose(&["--", "/usr/local/env/bin/viewer", "open", "default"])
        .only("libegl-bundled");
    assert_has!(problem["cause"], "/usr/local/env/bin/../lib/libEGL.so.1");
    assert_eq!(setup.follow(&problem), GEFORCE);
}

#[test]
fn a_vendor_file_whose_path_is_not_there_counts_as_none_and_is_named() {
    let json =
        r#"{"file_format_version":"1.0.0","ICD":{"library_path":"/host/libEGL_nvidia.so.0"}}"#;
    let machine = nodes().file("/usr/share/glvnd/egl_vendor.d/10_nvidia.json", json);
    let setup = Setup::new(machine, Driver::nvidia_vendor(one_gpu()));
    let selected = shim_tests::Run::case("open default")
        .with(&setup.driver)
        .on(&setup.machine)
        .select("hardware");
    assert_eq!(renderer(selected), GEFORCE);
    assert_has!(
        setup.problem("nvidia-unregistered")["cause"],
        "10_nvidia.json names /host/libEGL_nvidia.so.0, which is not there"
    );
}

#[test]
fn its_nodes_get_their_mode_from_the_module_and_not_from_udev() {
    let machine = Machine::new(&[Hardware::outside([
        node("nvidiactl").denied(),
        node("nvidia0").denied(),
    ])]);
    let mut setup = Setup::new(machine.nvidia_vendor_file(), Driver::nvidia_vendor([]));
    let problem = setup.problem("node-needs-udev-rule");
    let options = setup.place("/usr/local", "zz-nvidia-nodes.conf");
    let command = problem["commands"][0]
        .as_str()
        .unwrap()
        .replace("/etc/modprobe.d", "/usr/local");
    let script = format!(r#"sudo() {{ [ "$1" = usermod ] || "$@"; }}; {command}"#);
    setup.run(&["sh", "-c", &script]).ok();
    assert_eq!(
        fs::read_to_string(options).unwrap(),
        "options nvidia NVreg_DeviceFileGID=44 NVreg_DeviceFileMode=0660\n"
    );
}

#[test]
fn a_denied_gpu_that_it_lists_is_a_problem_only_if_a_program_comes_to_it() {
    let with_denied = |denied: usize| {
        let mut nodes = [node("nvidia0"), node("nvidia1"), node("nvidiactl")];
        let mut gpus = [Device::nvidia(0x11), Device::nvidia(0x22)];
        nodes[denied] = nodes[denied].clone().denied();
        gpus[denied] = gpus[denied].clone().fault(Fault::Fail);
        let machine = Machine::new(&[Hardware::outside(nodes)]).nvidia_vendor_file();
        let mut setup = Setup::new(machine, Driver::nvidia_vendor(gpus)).with_module("550.54.14");
        for (minor, digit) in ["1", "2"].into_iter().enumerate() {
            let uuid = [8, 4, 4, 4, 12]
                .map(|length| digit.repeat(length))
                .join("-");
            let file = setup.place(
                "/proc/driver",
                &format!("nvidia/gpus/0000:0{digit}:00.0/information"),
            );
            fs::write(
                file,
                format!("GPU UUID: GPU-{uuid}\nDevice Minor: {minor}\n"),
            )
            .unwrap();
        }
        setup
    };
    let in_job = |setup: Setup| setup.env("LD_PRELOAD", native("doctor/cgroup.so"));
    in_job(with_denied(1)).diagnose(&[]).finds_no_problems();
    assert_has!(
        with_denied(1).problem("node-needs-udev-rule")["cause"],
        "/dev/nvidia1"
    );

    let setup = in_job(with_denied(0));
    let problem = setup.problem("node-denied-by-cgroup");
    assert_has!(problem["cause"], "/dev/nvidia0");
    assert_eq!(
        setup.follow(&problem),
        "NVIDIA GeForce RTX 3090 on device 1"
    );
}
