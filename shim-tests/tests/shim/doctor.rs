//! `egl-shim doctor`. Each test builds a fault, and holds doctor to naming that one alone. Where the fix is a
//! command, the test runs it as printed, and GL says which GPU drew.

mod accelerated;
mod access;
mod apptainer;
mod conda;
mod libraries;
mod nvidia;
mod process;
mod program;
mod requests;
mod selectors;
mod variables;
mod vendor_files;
mod verdict;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use shim_tests::{
    Device, Driver, Fault, Hardware, Machine, Node, Output, Row, Run, Server, Trait, built, card,
    copy, egl_shim, native, node, render_node, systems, text,
};

const RADEON: &str = "AMD Radeon on device 0";

/// A machine, with the environment of its user's shell.
struct Setup {
    machine: Machine,
    driver: Driver,
    /// What goes before each command line, to run it in a container.
    launcher: Vec<String>,
}

impl Setup {
    fn new(machine: Machine, driver: Driver) -> Self {
        let mut machine = machine.outside_a_container();
        // Whatever GPU and driver the real machine has must not show.
        for place in [
            "/proc/driver",
            "/sys/firmware",
            "/sys/module",
            "/sys/bus/pci/devices",
            "/usr/local",
        ] {
            machine.own_folder(place);
        }
        Self {
            machine,
            driver,
            launcher: Vec::new(),
        }
    }

    fn without_gpu() -> Self {
        Self::new(systems::bare(), Driver::mesa())
    }

    /// One GPU with these nodes, on Mesa's double.
    fn radeon(nodes: [Node; 2]) -> Self {
        let gpu = Hardware::pci("0000:01:00.0", "1002:740F", "amdgpu", nodes);
        Self::new(
            Machine::new(&[gpu]),
            Driver::like_mesa_22([Device::gpu(0, 128)]),
        )
    }

    fn env(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.driver = self.driver.with(name, value);
        self
    }

    fn in_container(self) -> Self {
        self.env("KUBERNETES_SERVICE_HOST", "localhost")
    }

    /// Where to make a file that the machine has at `path`, under one of its own folders.
    fn place(&mut self, folder: &str, path: &str) -> PathBuf {
        let file = self.machine.own_folder(folder).join(path);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        file
    }

    /// Copies a library to `/usr/local/PATH`.
    fn install(mut self, library: &str, path: &str) -> Self {
        copy(library, &text(self.place("/usr/local", path)));
        self
    }

    /// A GPU that only sysfs knows of.
    fn on_pci(mut self, ids: &str, driver: Option<&str>) -> Self {
        let uevent = self.place("/sys/bus/pci/devices", "0000:07:00.0/uevent");
        fs::write(
            &uevent,
            format!("PCI_CLASS=30200\nPCI_ID={ids}\nPCI_SLOT_NAME=0000:07:00.0\n"),
        )
        .unwrap();
        if let Some(driver) = driver {
            let target = Path::new("../drivers").join(driver);
            std::os::unix::fs::symlink(target, uevent.with_file_name("driver")).unwrap();
        }
        self
    }

    /// A command with no preload.
    fn run(&self, line: &[&str]) -> Run<'_> {
        let launcher = self.launcher.iter().map(String::as_str);
        Run::new(&Vec::from_iter(launcher.chain(line.iter().copied())))
            .without_shim()
            .with(&self.driver)
            .on(&self.machine)
    }

    fn doctor(&self, arguments: &[&str]) -> Run<'_> {
        self.run(&[&[&egl_shim(), "doctor"], arguments].concat())
    }

    fn diagnose(&self, arguments: &[&str]) -> Diagnosis {
        let diagnosis = Diagnosis::of(&self.doctor(&[&["--json"], arguments].concat()));
        self.run_commands(&diagnosis, arguments);
        diagnosis
    }

    /// Whatever a test is about, each command that needs no root must leave the program no worse.
    fn run_commands(&self, diagnosis: &Diagnosis, arguments: &[&str]) {
        let (command, client) = (egl_shim(), client());
        let mut line = [&[command.as_str(), "run"], arguments].concat();
        if !arguments.contains(&"--") {
            line.extend(["--"].into_iter().chain(client.split(' ')));
        }
        for advice in diagnosis
            .commands()
            .iter()
            .filter(|it| !it.contains("sudo "))
        {
            let before = self.run(&line).output();
            let after = self
                .run(&["sh", "-c", &advice.replace("PROGRAM", &client)])
                .output();
            let is_no_worse = ranks(&before)
                .iter()
                .enumerate()
                .all(|(place, rank)| ranks(&after).get(place).unwrap_or(&0) >= rank);
            // The client exits with 0 if it gets no display, and with 1 if it gets one and cannot draw.
            let had_failed = before.code != 0
                || (after.code == 1 && !ranks(&before).iter().any(|rank| *rank > 0));
            assert!(
                is_no_worse && (after.code == 0 || had_failed),
                "{advice}\n{before:?}\n{after:?}"
            );
        }
    }

    #[track_caller]
    fn problem(&self, id: &str) -> Value {
        self.diagnose(&[]).only(id)
    }

    /// Runs the problem's first command, and returns the renderer.
    #[track_caller]
    fn follow(&self, problem: &Value) -> String {
        renderer(self.run(&["sh", "-c", &advised(problem)]))
    }
}

/// For each display that a client opened: 0 if nothing drew, 1 if the CPU did, and 2 if a GPU did.
fn ranks(output: &Output) -> Vec<u8> {
    let rank = |row: &Row| match row.get("renderer") {
        None => 0,
        Some(name) if name.contains("llvmpipe") || name.contains("SwiftShader") => 1,
        Some(_) => 2,
    };
    output.rows().iter().map(rank).collect()
}

fn radeon() -> Setup {
    Setup::radeon([card(0), render_node(128)])
}

struct Diagnosis {
    object: Value,
    code: i32,
}

impl Diagnosis {
    fn of(doctor: &Run<'_>) -> Self {
        let output = doctor.output();
        assert!(!output.stdout.is_empty(), "{output:?}");
        Self {
            object: output.json(),
            code: output.code,
        }
    }

    fn commands(&self) -> Vec<&str> {
        let problems = self.object["problems"].as_array().unwrap().iter();
        let commands = problems.flat_map(|it| it["commands"].as_array().unwrap());
        commands.map(|it| it.as_str().unwrap()).collect()
    }

    #[track_caller]
    fn has(self, ids: &[&str]) -> Self {
        let problems = self.object["problems"].as_array().unwrap();
        let found: Vec<_> = problems.iter().map(|problem| &problem["id"]).collect();
        assert_eq!(found, ids, "{:#}", self.object);
        self
    }

    #[track_caller]
    fn only(self, id: &str) -> Value {
        self.has(&[id]).object["problems"][0].take()
    }

    #[track_caller]
    fn exited(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{:#}", self.object);
        self
    }

    #[track_caller]
    fn finds_no_problems(self) {
        assert_eq!(
            self.has(&[]).exited(0).object["summary"],
            "No problems found."
        );
    }
}

/// A client that draws on device 0, and then on the default display.
fn client() -> String {
    format!("{} open device,on=0 default", native("dlopen"))
}

/// The problem's first command, for that client.
#[track_caller]
fn advised(problem: &Value) -> String {
    let command = problem["commands"][0].as_str();
    command
        .unwrap_or_else(|| panic!("{problem:#}"))
        .replace("PROGRAM", &client())
}

/// What the client drew with. Every display that it opened must agree.
#[track_caller]
fn renderer(client: Run<'_>) -> String {
    let mut renderers = client.column("renderer");
    renderers.dedup();
    assert_eq!(renderers.len(), 1, "{renderers:?}");
    renderers.remove(0)
}

#[test]
fn a_machine_in_order_has_no_problems() {
    let setup = Setup::radeon([card(0), render_node(128)]);
    let report = setup.doctor(&[]).ok().stdout;
    assert!(report.starts_with("No problems found.\n"), "{report}");
    assert_has!(
        report,
        "/libEGL.so.1\n",
        "Adds    EGL_EXT_explicit_device",
        "yes: AMD Radeon"
    );

    let object = setup.diagnose(&[]).object;
    let list = setup.run(&[&egl_shim(), "list", "--json"]).ok().json();
    assert_eq!(object["devices"], list["devices"]);
    assert_eq!(object["facts"]["gpus"][0]["driver"], "amdgpu");
}

#[test]
fn json_has_what_a_drivers_maker_would_ask_for() {
    let mut setup = Setup::without_gpu();
    fs::write(
        setup.place("/sys/firmware", "devicetree/base/model"),
        "Radxa ROCK 5B\0",
    )
    .unwrap();
    let facts = &setup.diagnose(&[]).object["facts"];
    let printed = |line: &[&str]| setup.run(line).ok().stdout.trim().to_string();
    let system = &facts["system"];
    assert_eq!(
        format!("egl-shim {}", system["shim_version"].as_str().unwrap()),
        printed(&[&egl_shim(), "--version"])
    );
    assert_eq!(system["kernel"], printed(&["uname", "-rm"]));
    assert_eq!(
        (&system["board"], &system["ld_so_preload"]),
        (&"Radxa ROCK 5B".into(), &Value::Null)
    );
    let strings = &facts["drivers"]["0"];
    assert_eq!(strings["EGL_VERSION"], "1.5");
    assert_has!(strings["GL_VERSION"], "OpenGL ES 3.2 Mesa 22.3");
    assert_has!(strings["EGL_EXTENSIONS"], "EGL_KHR_create_context");

    let alone = setup
        .run(&[&native("dlopen"), "client_string"])
        .field("names");
    let sorted = |names: &str| BTreeSet::from_iter(names.split_whitespace().map(String::from));
    assert_eq!(
        sorted(facts["libraries"]["own"].as_str().unwrap()),
        sorted(&alone)
    );

    fs::write(setup.place("/etc", "ld.so.preload"), native("empty.so")).unwrap();
    assert_eq!(
        setup.diagnose(&[]).object["facts"]["system"]["ld_so_preload"],
        native("empty.so")
    );
}

#[test]
fn a_machine_with_no_gpu_is_told_so_and_has_no_problem() {
    let setup = Setup::without_gpu().env("SECRET_TOKEN", "hunter2");
    let report = setup.doctor(&[]).ok().stdout;
    assert!(
        report.starts_with("This machine has no GPU, so programs render on the CPU.\n"),
        "{report}"
    );
    assert_has!(report, "libEGL_mesa.so.0, from /", "yes: llvmpipe");
    assert!(
        !setup
            .diagnose(&[])
            .has(&[])
            .object
            .to_string()
            .contains("hunter2")
    );

    // A server's console is no GPU, and nor is one that is kept for a guest.
    for (ids, driver) in [("1A03:2000", "ast"), ("10DE:2204", "vfio-pci")] {
        let diagnosis = Setup::without_gpu().on_pci(ids, Some(driver)).diagnose(&[]);
        assert_has!(diagnosis.has(&[]).exited(0).object["summary"], "no GPU");
    }
}

#[test]
fn the_cause_comes_first_and_text_stays_text() {
    let setup = Setup::radeon([card(0), render_node(128)])
        .env("LIBGL_ALWAYS_SOFTWARE", "1")
        .env("EGL_SHIM_SELECT", "\x1b[2J");
    let report = setup.doctor(&[]).ok().stdout;
    let lines: Vec<_> = report.lines().collect();
    assert_eq!(
        lines[0],
        "Problem: Mesa is told to render on the CPU, by LIBGL_ALWAYS_SOFTWARE=1."
    );
    assert_eq!(lines[2].trim(), "$ env -u LIBGL_ALWAYS_SOFTWARE PROGRAM");
    assert!(report.contains(r"\u{1b}[2J") && !report.contains('\x1b'));
}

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
