//! Window systems with no screen.

use std::io::{BufRead, BufReader};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::{Run, scratch, text};

pub struct Server {
    process: Child,
    variable: (&'static str, String),
    _folder: TempDir,
}

impl Server {
    pub fn xvfb() -> Self {
        let mut command = Command::new("Xvfb");
        command.args([
            "-displayfd",
            "1",
            "-noreset",
            "-nolisten",
            "tcp",
            "-screen",
            "0",
            "1024x768x24",
        ]);
        let mut process = command
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .expect("Xvfb is installed");
        let mut number = String::new();
        BufReader::new(process.stdout.as_mut().expect("it is piped"))
            .read_line(&mut number)
            .expect("Xvfb answers");
        assert!(!number.is_empty(), "Xvfb did not start");
        Self {
            process,
            variable: ("DISPLAY", format!(":{}", number.trim())),
            _folder: scratch(),
        }
    }

    pub fn weston() -> Self {
        let folder = scratch();
        let mut command = Command::new("weston");
        command.args([
            "--backend=headless-backend.so",
            "--socket=socket",
            "--no-config",
            "--shell=kiosk-shell.so",
        ]);
        command
            .env("XDG_RUNTIME_DIR", folder.path())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let mut process = command.spawn().expect("weston is installed");
        let socket = folder.path().join("socket");
        while UnixStream::connect(&socket).is_err() {
            assert!(
                process.try_wait().is_ok_and(|status| status.is_none()),
                "weston did not start"
            );
            std::thread::sleep(Duration::from_millis(20));
        }
        Self {
            process,
            variable: ("WAYLAND_DISPLAY", text(socket)),
            _folder: folder,
        }
    }

    pub fn serve<'a>(&self, run: Run<'a>) -> Run<'a> {
        run.env(self.variable.0, &self.variable.1)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = kill_process(Pid::from_child(&self.process), Signal::TERM);
        let _ = self.process.wait();
    }
}
