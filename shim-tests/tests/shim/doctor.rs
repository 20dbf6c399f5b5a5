//! `egl-shim doctor`. Each test builds a fault, and holds doctor to naming that one alone. Where the fix is a
//! command, the test runs it as printed, and GL says which GPU drew.

mod accelerated;
mod access;
mod apptainer;
mod conda;
mod containers;
mod gpus;
mod libraries;
mod nvidia;
mod output;
mod process;
mod program;
mod requests;
mod selectors;
mod variables;
mod vendor_files;
mod verdict;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use shim_tests::{
    Device, Driver, Hardware, Machine, Node, Output, Row, Run, card, copy, egl_shim, native,
    render_node, systems, text,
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
