//! Emulated machines, which have real DRM nodes. `shim-tests/vm/boot` describes their devices.

use std::cell::RefCell;
use std::ffi::OsString;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::ops::Deref;
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::Mutex;

use tempfile::TempDir;

use crate::{Output, Run, built, root, scratch, shim};

/// Accelerated machines that no test is using. They stop when the process ends.
static IDLE: Mutex<Vec<Vm>> = Mutex::new(Vec::new());

pub struct Vm {
    work: PathBuf,
    qemu: RefCell<Child>,
    console: RefCell<BufReader<ChildStdout>>,
    servers: RefCell<Vec<&'static str>>,
}

impl Vm {
    /// Two GPUs without 3D, a display card and vgem.
    pub fn boot() -> Self {
        Self::with_devices(&["virtio", "virtio", "bochs", "vgem"])
    }

    /// From one to six accelerated GPUs, and nothing else.
    pub fn with_gpus(count: usize) -> Self {
        Self::with_devices(&vec!["virgl"; count])
    }

    /// The same, with a processor that MuJoCo can run on.
    pub fn with_gpus_and_avx(count: usize) -> Self {
        Self::with_devices(&[vec!["virgl"; count], vec!["avx"]].concat())
    }

    /// Two accelerated GPUs, and one without 3D. The next test gets the same machine, so leave it as it was.
    ///
    /// | Address | Nodes | Mesa's index | `GL_RENDERER` |
    /// |---|---|---|---|
    /// | 0000:00:04.0 | card0, renderD128 | 2 | `virgl (GPU4)` |
    /// | 0000:00:05.0 | card1, renderD129 | 1 | `virgl (GPU5)` |
    /// | 0000:00:06.0 | card2, renderD130 | 0 | `llvmpipe` |
    pub fn accelerated() -> SharedVm {
        let idle = IDLE.lock().expect("nothing panics with it").pop();
        let boot = || Self::with_devices(&["virgl", "virgl", "virtio"]);
        SharedVm(Some(idle.unwrap_or_else(boot)))
    }

    fn with_devices(devices: &[&str]) -> Self {
        // The guest caches the host's files, so they must be built first.
        shim();
        let work = scratch().keep();
        let mut command = Command::new(root().join("shim-tests/vm/boot"));
        command
            .arg(built("bed"))
            .arg(&work)
            .args(devices)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut qemu = command.spawn().expect("qemu can be started");
        let console = BufReader::new(qemu.stdout.take().expect("it is piped")).into();
        let vm = Self {
            work,
            qemu: qemu.into(),
            console,
            servers: RefCell::default(),
        };
        vm.wait_for("@ready");
        vm
    }

    /// A folder that both sides can write, under the same path.
    pub fn scratch(&self) -> TempDir {
        TempDir::new_in(&self.work).expect("the folder is ours")
    }

    /// Runs a program here as a client of weston, which is on the first GPU.
    pub fn on_wayland<'a>(&'a self, run: Run<'a>) -> Run<'a> {
        self.with_server("weston", run)
            .env("WAYLAND_DISPLAY", "/run/tmp/weston")
    }

    /// Runs a program here as a client of that weston's Xwayland.
    pub fn on_x11<'a>(&'a self, run: Run<'a>) -> Run<'a> {
        self.with_server("weston", run).env("DISPLAY", ":0")
    }

    /// Runs a program here as a client of an X server that no GPU can use.
    pub fn on_xvfb<'a>(&'a self, run: Run<'a>) -> Run<'a> {
        self.with_server("xvfb", run).env("DISPLAY", ":9")
    }

    /// `script` is in `shim-tests/vm`, and is run the first time.
    fn with_server<'a>(&'a self, script: &'static str, run: Run<'a>) -> Run<'a> {
        if !self.servers.borrow().contains(&script) {
            self.run(&[root().join("shim-tests/vm").join(script).into()])
                .exited(0);
            self.servers.borrow_mut().push(script);
        }
        run.in_vm(self).env("XDG_RUNTIME_DIR", "/run/tmp")
    }

    fn wait_for(&self, marker: &str) -> String {
        let mut seen = String::new();
        loop {
            let start = seen.len();
            let read = self.console.borrow_mut().read_line(&mut seen).unwrap_or(0);
            assert!(read > 0, "the emulated machine stopped:\n{seen}");
            if let Some((_, rest)) = seen[start..].split_once(marker) {
                return rest.trim().into();
            }
        }
    }

    pub(crate) fn run(&self, line: &[OsString]) -> Output {
        let quote =
            |word: &OsString| format!("'{}' ", word.to_string_lossy().replace('\'', r"'\''"));
        let file = |name: &str| self.work.join(name);
        fs::write(file("job.sh"), line.iter().map(quote).collect::<String>())
            .expect("the folder is ours");
        writeln!(
            self.qemu.borrow_mut().stdin.as_mut().expect("it is piped"),
            "job"
        )
        .expect("qemu is running");
        let code = self
            .wait_for("@exit")
            .parse()
            .expect("init prints a status");
        let [stdout, stderr] =
            ["job.out", "job.err"].map(|name| fs::read(file(name)).expect("init made it"));
        Output::new(line, code, &stdout, &stderr)
    }

    /// Runs a shell command, with no shim.
    #[track_caller]
    pub fn shell(&self, script: &str) -> Output {
        self.run(&["sh", "-ec", script].map(OsString::from))
            .exited(0)
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        // Waiting closes its input first, which stops it.
        let _ = self.qemu.get_mut().wait();
    }
}

/// A machine that is this test's alone until it is dropped.
pub struct SharedVm(Option<Vm>);

impl Deref for SharedVm {
    type Target = Vm;

    fn deref(&self) -> &Vm {
        self.0.as_ref().expect("only drop takes it")
    }
}

impl Drop for SharedVm {
    fn drop(&mut self) {
        if let Some(mut vm) = self.0.take()
            && let Ok(None) = vm.qemu.get_mut().try_wait()
        {
            IDLE.lock().expect("nothing panics with it").push(vm);
        }
    }
}
