//! A child with a time limit. One that is stuck in a kernel driver may never die, so none is waited for past that.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};
use shim_tests::Output;

pub struct Process {
    child: Child,
    stderr: File,
    deadline: Instant,
    stdout: String,
}

fn lossy(mut input: impl Read) -> String {
    let mut bytes = Vec::new();
    let _ = input.read_to_end(&mut bytes);
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The client's first check that failed, after the shim's line if that came just before. Or else the last line.
fn cause(stderr: &str) -> String {
    let lines = Vec::from_iter(stderr.lines());
    match lines.iter().position(|line| line.contains(": failed: ")) {
        Some(at @ 1..) if lines[at - 1].starts_with("egl-shim: ") => lines[at - 1..=at].join("; "),
        Some(at) => lines[at].into(),
        None => lines.last().copied().unwrap_or_default().into(),
    }
}

impl Process {
    /// Returns when the child has closed its standard output, or its time is up. It runs on until `finish`.
    pub fn start(mut command: Command, limit: Duration) -> io::Result<Self> {
        let (stderr, deadline) = (tempfile::tempfile()?, Instant::now() + limit);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command
            .stderr(stderr.try_clone()?)
            .process_group(0)
            .spawn()?;
        let (pipe, (sender, receiver)) = (child.stdout.take(), mpsc::channel());
        thread::spawn(move || sender.send(pipe.map(lossy).unwrap_or_default()));
        Ok(Self {
            stdout: receiver.recv_timeout(limit).unwrap_or_default(),
            child,
            stderr,
            deadline,
        })
    }

    /// Closes its input. The error says how it failed.
    pub fn finish(mut self) -> Result<Output, String> {
        // It may have waited for its siblings, and needs a moment to leave.
        let deadline = self.deadline.max(Instant::now() + Duration::from_secs(5));
        drop(self.child.stdin.take());
        let status = loop {
            match self.child.try_wait().map_err(|error| error.to_string())? {
                Some(status) => break status,
                None if Instant::now() < deadline => thread::sleep(Duration::from_millis(5)),
                None => {
                    let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
                    return Err("it ran out of time".into());
                }
            }
        };
        let _ = self.stderr.rewind();
        let stderr = lossy(self.stderr);
        if !status.success() {
            return Err(format!("{status}: {}", cause(&stderr)));
        }
        Ok(Output {
            line: String::new(),
            code: 0,
            stdout: self.stdout,
            stderr,
        })
    }
}
