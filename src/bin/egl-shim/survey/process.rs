//! One child process: its files, its time limit, and how it ended.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use common::settings;
use tempfile::TempDir;

use crate::child::Answer;
use crate::system;
use crate::trace::{self, Event, Kind};

/// How much is read from the end of a child's standard error.
const TAIL: u64 = 256 << 10;

pub struct Outcome {
    pub answer: Answer,
    /// False if the child crashed, exited or hung. The answer's error then says which.
    pub has_answered: bool,
    pub events: Vec<Event>,
    /// The lines of its standard error.
    pub said: Vec<String>,
}

impl Outcome {
    pub fn named(&self, name: &str) -> impl Iterator<Item = &Event> {
        self.events.iter().filter(move |event| event.event == name)
    }

    /// What the shim was probing when the child died.
    pub fn fatal_probe(&self) -> Option<&str> {
        let mut open = Vec::new();
        for event in &self.events {
            match event.kind() {
                Some(Kind::Probe) => open.push(event.target.as_str()),
                Some(Kind::Probed) => open.retain(|target| *target != event.target),
                _ => {}
            }
        }
        open.pop().filter(|_| !self.has_answered)
    }
}

pub fn scratch() -> Result<TempDir> {
    // A container's root may be read-only.
    tempfile::tempdir()
        .or_else(|error| tempfile::tempdir_in("/dev/shm").map_err(|_| error))
        .context("cannot make a temporary folder; set TMPDIR")
}

/// Whether a line is one of those that `EGL_LOG_LEVEL=debug` adds.
pub fn is_debug_line(line: &[u8]) -> bool {
    line.starts_with(b"libEGL debug: ") || line.starts_with(b"libEGL info: ")
}

pub fn run(mut command: Command, timeout: u32) -> Result<Outcome> {
    let folder = scratch()?;
    let [answer, trace, said] = ["answer", "trace", "said"].map(|name| folder.path().join(name));
    command
        .env(settings::CHILD_ANSWER, &answer)
        .env(settings::TRACE_FILE, &trace)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(File::create(&said)?);
    let child = command.spawn().context("cannot start a child process")?;
    let mut ending = wait(child, &trace, timeout)?;

    let said = last_lines(&said).unwrap_or_default();
    if let Some(line) = said.iter().rfind(|line| !is_debug_line(line.as_bytes())) {
        ending += &format!(", after saying {:?}", format!("{line:.200}"));
    }
    let mut events = Vec::new();
    if let Ok(file) = File::open(trace) {
        trace::read(file, |event| events.push(event))?;
    }
    let answer: Option<Answer> = serde_json::from_slice(&fs::read(answer).unwrap_or_default()).ok();
    Ok(Outcome {
        has_answered: answer.is_some(),
        answer: answer.unwrap_or(Answer {
            error: Some(ending),
            ..Answer::default()
        }),
        events,
        said,
    })
}

/// Says how the child ended, for when it left no answer. Its time starts again whenever its trace grows,
/// so that many slow devices do not add up to a hang.
fn wait(mut child: Child, trace: &Path, timeout: u32) -> Result<String> {
    let (mut since, mut length) = (Instant::now(), 0);
    while since.elapsed() < Duration::from_secs(timeout.into()) {
        if let Some(status) = child.try_wait()? {
            return Ok(match status.signal() {
                Some(signal) => format!("the driver crashed with {}", system::signal_name(signal)),
                None => format!(
                    "the driver exited the process with status {}",
                    status.code().unwrap_or_default()
                ),
            });
        }
        let written = fs::metadata(trace).map_or(0, |status| status.len());
        if written > length {
            (since, length) = (Instant::now(), written);
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    // A process that is stuck in the kernel's driver may never die, so it is not waited for.
    child.kill()?;
    Ok(format!("the driver hung for {timeout} s"))
}

fn last_lines(path: &Path) -> std::io::Result<Vec<String>> {
    let (mut file, mut end) = (File::open(path)?, Vec::new());
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL)))?;
    file.take(TAIL).read_to_end(&mut end)?;
    let text = String::from_utf8_lossy(&end);
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    Ok(lines.map(String::from).collect())
}
