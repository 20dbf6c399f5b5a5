//! One child process: its files, its time limit, and how it ended.

use std::fs::{File, Permissions};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use common::settings;
use rustix::io::{FdFlags, fcntl_setfd};

use crate::child::Answer;
use crate::trace::{self, Event, Kind};
use crate::{scratch, system};

const CHILD: &str = "egl-shim's own child process";
/// How much is read from the end of a child's standard error.
const TAIL: u64 = 256 << 10;

pub struct Outcome {
    pub answer: Answer,
    /// False if the loader, a preload or a signal from outside stopped the child.
    pub is_drivers_doing: bool,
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

    /// The devices of the selectors, in their order.
    pub fn selected(&self) -> impl Iterator<Item = &trace::Device> {
        self.named("selected").flat_map(|event| &event.device)
    }

    /// The shim's message, if a selector matched nothing.
    pub fn unmet(&self) -> Option<&str> {
        Some(&self.named("unmet").next()?.reason)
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
        open.pop()
            .filter(|_| self.is_drivers_doing && !self.has_answered)
    }
}

/// Whether a line is one of those that `EGL_LOG_LEVEL=debug` adds.
pub fn is_debug_line(line: &str) -> bool {
    line.starts_with("libEGL debug: ") || line.starts_with("libEGL info: ")
}

/// A driver's crash or hang is an `Outcome`, not an error. The files are unlinked, so a signal leaves none behind.
pub fn run(mut command: Command, timeout: u32) -> Result<Outcome> {
    let folder = scratch::folder()?;
    let file = || tempfile::tempfile_in(&folder).context("cannot make a temporary file");
    let (answer, trace, said) = (file()?, file()?, file()?);
    command
        .env(settings::CHILD_ANSWER, inherited(&answer)?)
        .env(settings::TRACE_FILE, inherited(&trace)?)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(said.try_clone()?);
    let child = command.spawn().context("cannot start a child process")?;
    let status = wait(child, &trace, timeout)?;
    scratch::check_room(&folder)?;

    let (said, mut events) = (last_lines(said)?, Vec::new());
    trace::read(trace, |event| events.push(event))?;
    let written = io::read_to_string(answer)?;
    // Killed from outside, as by the OOM killer or a resource limit, and not by a fault of its own.
    let is_killed = status.is_some_and(|it| it.code().is_none() && system::fault(it).is_none());
    let (is_drivers_doing, answer) = (
        !written.is_empty() && !is_killed,
        serde_json::from_str(&written).ok(),
    );
    let has_answered = answer.is_some();
    let answer = match answer {
        Some(answer) => answer,
        None => {
            let mut error = why_no_answer(status, is_drivers_doing, timeout);
            if let Some(line) = said.iter().rfind(|line| !is_debug_line(line)) {
                error += &format!(", after saying {:?}", format!("{line:.200}"));
            }
            Answer {
                error: Some(error),
                ..Answer::default()
            }
        }
    };
    Ok(Outcome {
        answer,
        is_drivers_doing,
        has_answered,
        events,
        said,
    })
}

/// Clears `FD_CLOEXEC`, and returns the path by which the child can reopen the file, whatever the umask.
fn inherited(file: &File) -> io::Result<String> {
    file.set_permissions(Permissions::from_mode(0o600))?;
    fcntl_setfd(file, FdFlags::empty())?;
    Ok(format!("/proc/self/fd/{}", file.as_raw_fd()))
}

/// `None` if it hung. Its time starts again whenever its trace grows, so that many slow devices do not add up to
/// a hang.
fn wait(mut child: Child, trace: &File, timeout: u32) -> io::Result<Option<ExitStatus>> {
    let (mut since, mut length) = (Instant::now(), 0);
    while since.elapsed() < Duration::from_secs(timeout.into()) {
        if let Some(status) = child.try_wait()? {
            return Ok(Some(status));
        }
        let written = trace.metadata()?.len();
        if written > length {
            (since, length) = (Instant::now(), written);
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    // A process that is stuck in the kernel's driver may never die, so it is not waited for.
    child.kill()?;
    Ok(None)
}

fn why_no_answer(status: Option<ExitStatus>, is_drivers_doing: bool, timeout: u32) -> String {
    let who = if is_drivers_doing {
        "the driver"
    } else {
        CHILD
    };
    let Some(status) = status else {
        return format!("{who} hung for {timeout} s");
    };
    match (system::fault(status), status.code()) {
        (Some(signal), _) => format!("{who} crashed with {}", system::signal_name(signal)),
        (None, Some(code)) if is_drivers_doing => {
            format!("{who} exited the process with status {code}")
        }
        _ => format!("{who} {}", system::ending(status)),
    }
}

fn last_lines(mut file: File) -> io::Result<Vec<String>> {
    let mut end = Vec::new();
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL)))?;
    file.take(TAIL).read_to_end(&mut end)?;
    let text = String::from_utf8_lossy(&end);
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    Ok(lines.map(String::from).collect())
}
