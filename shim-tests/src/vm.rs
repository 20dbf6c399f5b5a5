//! The emulated machine, which has real DRM nodes. `shim-tests/vm/boot` describes it.

use std::cell::RefCell;
use std::ffi::OsString;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use tempfile::TempDir;

use crate::{Output, built, root, scratch, shim};

pub struct Vm {
    work: TempDir,
    qemu: RefCell<Child>,
    console: RefCell<BufReader<ChildStdout>>,
}

impl Vm {
    pub fn boot() -> Self {
        // The guest caches the host's files, so they must be built first.
        shim();
        let work = scratch();
        let mut command = Command::new(root().join("shim-tests/vm/boot"));
        command
            .arg(built("bed/kernel"))
            .arg(work.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut qemu = command.spawn().expect("qemu can be started");
        let console = BufReader::new(qemu.stdout.take().expect("it is piped")).into();
        let vm = Self {
            work,
            qemu: qemu.into(),
            console,
        };
        vm.wait_for("@ready");
        vm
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
        let file = |name: &str| self.work.path().join(name);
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
        let qemu = self.qemu.get_mut();
        let _ = qemu.kill().and_then(|()| qemu.wait());
    }
}
