//! Runs one program, in a clean environment, and reads what it printed.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::drivers::SYSTEM_LIBRARIES;
use crate::{Arch, Driver, Machine, PlainBuild, Vm, built, egl_shim, systems};

const LOADER: &str = "ld-linux-x86-64.so.2";

#[derive(Clone, Copy)]
enum Place<'a> {
    /// A machine with no GPU, whatever this one has. Under a `PlainBuild` it is this machine as it is.
    Bare,
    Fixture(&'a Machine),
    Vm(&'a Vm),
    Unconfined,
}

#[derive(Clone)]
pub struct Run<'a> {
    arch: Arch,
    place: Place<'a>,
    line: Vec<OsString>,
    variables: BTreeMap<String, OsString>,
    /// The folder of a libc to use in place of the system's.
    libc: Option<String>,
}

impl<'a> Run<'a> {
    /// A program with the shim preloaded, on Mesa.
    pub fn new(line: &[&str]) -> Self {
        Self::on_arch(Arch::Host, line.iter().map(OsString::from).collect())
    }

    pub fn on_arch(arch: Arch, line: Vec<OsString>) -> Self {
        let run = Self {
            arch,
            place: Place::Bare,
            line,
            variables: BTreeMap::new(),
            libc: None,
        };
        // Some distributions have nothing in /usr/bin.
        let own_path = PlainBuild::chosen().and(std::env::var_os("PATH"));
        run.env("LD_PRELOAD", arch.shim())
            .env("MESA_SHADER_CACHE_DISABLE", "true")
            .env("PATH", own_path.unwrap_or("/usr/bin:/bin".into()))
    }

    /// One of the builds of `native/client`. `case` has its arguments, separated by spaces.
    pub fn client_on(arch: Arch, build: &str, case: &str) -> Self {
        let words = case.split_whitespace().map(OsString::from);
        Self::on_arch(
            arch,
            [arch.native(build).into()]
                .into_iter()
                .chain(words)
                .collect(),
        )
    }

    pub fn client(build: &str, case: &str) -> Self {
        Self::client_on(Arch::Host, build, case)
    }

    pub fn case(case: &str) -> Self {
        Self::client("dlopen", case)
    }

    /// A bash script with no shim, in a pid namespace of its own. That needs a privileged machine.
    pub fn among_own_processes(script: &str) -> Self {
        Self::new(&[
            "unshare",
            "--pid",
            "--fork",
            "--mount-proc",
            "bash",
            "-ec",
            script,
        ])
        .without_shim()
    }

    /// The `egl-shim` command.
    pub fn command(arguments: &[&str]) -> Self {
        Self::new(&[&[egl_shim().as_str()], arguments].concat()).without_shim()
    }

    pub fn arg(mut self, argument: impl AsRef<OsStr>) -> Self {
        self.line.push(argument.as_ref().into());
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.variables.insert(name.into(), value.as_ref().into());
        self
    }

    pub fn without_shim(mut self) -> Self {
        self.variables.remove("LD_PRELOAD");
        self
    }

    pub fn select(self, selectors: &str) -> Self {
        self.env("EGL_SHIM_DEVICE", selectors)
    }

    /// Traces as JSON, to standard error unless a file is set.
    pub fn traced(self, level: &str) -> Self {
        self.env("EGL_SHIM_TRACE", level)
            .env("EGL_SHIM_TRACE_FORMAT", "json")
    }

    pub fn with(mut self, driver: &Driver) -> Self {
        self.libc = driver.own_libc(self.arch).or(self.libc);
        driver
            .environment(self.arch)
            .fold(self, |run, (name, value)| run.env(name, value))
    }

    pub fn on(self, machine: &'a Machine) -> Self {
        Self {
            place: Place::Fixture(machine),
            ..self
        }
    }

    pub fn in_vm(self, vm: &'a Vm) -> Self {
        Self {
            place: Place::Vm(vm),
            ..self
        }
        .env("TMPDIR", "/run/tmp")
    }

    /// Outside the sandbox, with this user's full rights.
    pub fn unconfined(self) -> Self {
        Self {
            place: Place::Unconfined,
            ..self
        }
    }

    /// The program alone, for timing it.
    pub fn plain_command(&self) -> Command {
        let loader = self.libc.iter().map(|libc| format!("{libc}/{LOADER}"));
        let mut line = loader.map(OsString::from).chain(self.line.clone());
        let mut command = Command::new(line.next().expect("there is a program"));
        command.args(line).env_clear().envs(&self.variables);
        command
    }

    /// The command line, with the variables given to the program and to nothing before it.
    fn full_line(&self) -> Vec<OsString> {
        let mut line: Vec<OsString> = vec!["env".into(), "-i".into()];
        let mut qemu_options = Vec::new();
        for (name, value) in &self.variables {
            let setting = [name.as_ref(), value.as_os_str()].join("=".as_ref());
            // qemu splits its -E at commas, so only the loader's variables go that way.
            if self.arch != Arch::Host && name.starts_with("LD_") {
                qemu_options.extend(["-E".into(), setting]);
            } else {
                line.push(setting);
            }
        }
        let qemu = match self.arch {
            Arch::Host => None,
            Arch::Aarch64 => Some("/usr/bin/qemu-aarch64"),
            Arch::Armhf => Some("/usr/bin/qemu-arm"),
        };
        if let Some(qemu) = qemu {
            let sysroot = match &self.libc {
                Some(libc) => format!("{libc}/../../.."),
                None => built(&format!("bed/arm_libc/usr/{}", self.arch.triplet())),
            };
            line.extend([qemu, "-L", &sysroot].map(OsString::from));
        }
        [line, qemu_options, self.line.clone()].concat()
    }

    /// What goes before the command line. A driver's own libc is mounted over the system's, so that the
    /// program's children get it too.
    fn sandbox(&self, bare: &Machine) -> Vec<OsString> {
        if PlainBuild::chosen().is_some() {
            let is_fixture = matches!(self.place, Place::Fixture(_));
            assert!(
                !is_fixture,
                "a test on a fixture machine belongs in tests/shim"
            );
            return Vec::new();
        }
        let mut line = match self.place {
            Place::Bare => bare.sandbox(),
            Place::Fixture(machine) => machine.sandbox(),
            Place::Vm(_) | Place::Unconfined if self.libc.is_none() => Vec::new(),
            Place::Vm(_) | Place::Unconfined => {
                ["bwrap", "--dev-bind", "/", "/"].map(String::from).into()
            }
        };
        if let (Some(libc), Arch::Host) = (&self.libc, self.arch) {
            for file in [LOADER, "libc.so.6", "libm.so.6"] {
                line.push("--ro-bind".into());
                line.extend([libc, SYSTEM_LIBRARIES].map(|folder| format!("{folder}/{file}")));
            }
        }
        line.into_iter().map(OsString::from).collect()
    }

    pub fn output(&self) -> Output {
        let bare = systems::bare();
        let line = [self.sandbox(&bare), self.full_line()].concat();
        if let Place::Vm(vm) = self.place {
            return vm.run(&line);
        }
        let mut command = Command::new("timeout");
        command
            .args(["--kill-after=5", "400"])
            .args(line)
            .stdin(Stdio::null());
        let output = command.output().expect("timeout can be run");
        let code = output
            .status
            .code()
            .or(output.status.signal().map(|signal| 128 + signal))
            .unwrap_or(-1);
        Output::new(&self.full_line(), code, &output.stdout, &output.stderr)
    }

    /// The program must succeed.
    #[track_caller]
    pub fn ok(&self) -> Output {
        self.output().exited(0)
    }

    #[track_caller]
    pub fn rows(&self) -> Vec<Row> {
        self.ok().rows()
    }

    /// One field of each row.
    #[track_caller]
    pub fn column(&self, key: &str) -> Vec<String> {
        self.rows()
            .iter()
            .map(|row| {
                row.get(key)
                    .cloned()
                    .unwrap_or_else(|| panic!("no {key} in {row:?}"))
            })
            .collect()
    }

    /// One field of the only row.
    #[track_caller]
    pub fn field(&self, key: &str) -> String {
        let mut column = self.column(key);
        assert_eq!(column.len(), 1, "{column:?}");
        column.remove(0)
    }
}

pub type Row = BTreeMap<String, String>;

#[derive(Debug)]
pub struct Output {
    pub line: String,
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    pub(crate) fn new(line: &[OsString], code: i32, stdout: &[u8], stderr: &[u8]) -> Self {
        let [stdout, stderr] =
            [stdout, stderr].map(|bytes| String::from_utf8_lossy(bytes).into_owned());
        Self {
            line: line.join(" ".as_ref()).to_string_lossy().into_owned(),
            code,
            stdout,
            stderr,
        }
    }

    #[track_caller]
    pub fn exited(self, code: i32) -> Self {
        assert_eq!(
            self.code, code,
            "{:.2000}\n{:.4000}\n{:.4000}",
            self.line, self.stdout, self.stderr
        );
        self
    }

    /// The client's lines of `key=value` fields.
    pub fn rows(&self) -> Vec<Row> {
        let field = |field: &str| {
            field
                .split_once('=')
                .map(|(key, value)| (key.into(), value.trim().into()))
        };
        let rows = self
            .stdout
            .lines()
            .map(|line| line.split('\t').filter_map(field).collect::<Row>());
        rows.filter(|row| !row.is_empty()).collect()
    }

    /// The shim's warnings on standard error.
    pub fn warnings(&self) -> Vec<&str> {
        self.stderr
            .lines()
            .filter(|line| line.starts_with("egl-shim: "))
            .collect()
    }

    /// The JSON events of this name on standard error.
    pub fn events(&self, name: &str) -> Vec<Value> {
        let lines = self.stderr.lines().filter(|line| line.starts_with('{'));
        let events = lines.map(|line| {
            serde_json::from_str::<Value>(line).unwrap_or_else(|error| panic!("{error}: {line}"))
        });
        events.filter(|event| event["event"] == name).collect()
    }

    /// How many calls of this function a JSON trace of `calls` has.
    pub fn calls(&self, function: &str) -> usize {
        let calls = self.events("call");
        calls.iter().filter(|it| it["function"] == function).count()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}: {}", self.stdout))
    }
}
