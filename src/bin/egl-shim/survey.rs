//! Asks the driver things from child processes, so that a crash, a hang or an exit costs one answer.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::child::{ANSWER_FILE, Answer};
use crate::library;
use crate::trace::{self, Event};

#[derive(clap::Args)]
pub struct Driver {
    /// The libEGL to wrap
    #[arg(long, value_name = "LIB")]
    pub vendor: Option<PathBuf>,
    /// How long the driver gets for each device
    #[arg(long, value_name = "SECONDS", default_value_t = 15, value_parser = clap::value_parser!(u32).range(1..))]
    pub timeout: u32,
}

/// A row of `egl-shim list`. Scripts read these fields: they may be added to, but not changed.
#[derive(Serialize)]
pub struct Device {
    pub index: usize,
    pub name: String,
    pub card: Option<String>,
    pub render_node: Option<String>,
    pub bus: Option<String>,
    pub kernel_driver: Option<String>,
    pub hash: String,
    pub uuid: String,
    pub origin: String,
    pub software: Option<bool>,
    pub renders: bool,
    pub renderer: Option<String>,
    pub error: Option<String>,
}

pub struct Outcome {
    pub answer: Answer,
    pub events: Vec<Event>,
}

impl Outcome {
    pub fn named(&self, name: &str) -> impl Iterator<Item = &Event> {
        self.events.iter().filter(move |event| event.event == name)
    }
}

pub struct Survey<'a> {
    driver: &'a Driver,
    preload: OsString,
}

impl<'a> Survey<'a> {
    pub fn new(driver: &'a Driver) -> Result<Self> {
        Ok(Self {
            driver,
            preload: library::preload()?,
        })
    }

    /// Lists the devices, as a program would with `selectors`, which may be empty.
    pub fn list(&self, selectors: &OsStr) -> Result<Outcome> {
        let mut outcome = self.ask(&["list".as_ref()], selectors)?;
        // The shim's own failure has the cause, such as the loader's error.
        let cause = outcome
            .named("failure")
            .last()
            .map(|failure| failure.reason.clone());
        if outcome.named("library").next().is_none() {
            outcome.answer.error = cause.or(outcome.answer.error);
        }
        Ok(outcome)
    }

    /// The loader's error, if the library does not load.
    pub fn load(&self, library: &OsStr) -> Result<Option<String>> {
        Ok(self
            .ask(&["load".as_ref(), "--".as_ref(), library], "".as_ref())?
            .answer
            .error)
    }

    /// Tries to render on each device of a listing.
    pub fn devices(&self, listing: &Outcome) -> Result<Vec<Device>> {
        listing
            .named("device")
            .map(|found| self.device(found.clone()))
            .collect()
    }

    fn device(&self, found: Event) -> Result<Device> {
        let label = found.device.unwrap_or_default();
        let outcome = self.ask(&["render".as_ref(), label.hash.as_ref()], "".as_ref())?;
        let code = outcome
            .named("failure")
            .last()
            .map(|failure| format!(" ({})", failure.error));
        let on_cpu = outcome.named("renderer").any(|event| event.software);
        let Answer {
            error,
            name,
            is_software,
            renderer,
            ..
        } = outcome.answer;
        Ok(Device {
            index: label.index,
            name: name.unwrap_or(label.name),
            card: found.card,
            render_node: found.render_node,
            bus: found.bus,
            kernel_driver: found.driver,
            hash: label.hash,
            uuid: found.uuid,
            origin: found.origin,
            software: is_software.map(|is_software| is_software || on_cpu),
            renders: error.is_none(),
            renderer,
            error: error.map(|error| error + &code.unwrap_or_default()),
        })
    }

    fn ask(&self, task: &[&OsStr], selectors: &OsStr) -> Result<Outcome> {
        // A container's root may be read-only.
        let folder = tempfile::tempdir()
            .or_else(|error| tempfile::tempdir_in("/dev/shm").map_err(|_| error));
        let folder = folder.context("cannot make a temporary folder; set TMPDIR")?;
        let [answer, trace, said] =
            ["answer", "trace", "said"].map(|name| folder.path().join(name));
        let mut command = Command::new(std::env::current_exe()?);
        command
            .arg("child")
            .args(task)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(File::create(&said)?);
        command
            .env("LD_PRELOAD", &self.preload)
            .env(ANSWER_FILE, &answer);
        command
            .env("EGL_SHIM_DEVICE", selectors)
            .env_remove("EGL_SHIM_DISABLE")
            .env_remove("EGL_SHIM_HIDE");
        command
            .env("EGL_SHIM_TRACE", "devices")
            .env("EGL_SHIM_TRACE_FORMAT", "json")
            .env("EGL_SHIM_TRACE_FILE", &trace);
        command.envs(
            self.driver
                .vendor
                .iter()
                .map(|vendor| ("EGL_SHIM_VENDOR", library::vendor(vendor))),
        );
        let ending = self.wait(command.spawn().context("cannot start a child process")?)?;

        let ending = last_line(&said).map_or(ending.clone(), |line| {
            format!("{ending}, after saying {line:?}")
        });
        let mut events = Vec::new();
        if let Ok(file) = File::open(trace) {
            trace::read(file, |event| events.push(event))?;
        }
        let answer = fs::read(answer)
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok());
        Ok(Outcome {
            answer: answer.unwrap_or(Answer {
                error: Some(ending),
                ..Answer::default()
            }),
            events,
        })
    }

    /// Says how the child ended, for when it left no answer.
    fn wait(&self, mut child: Child) -> Result<String> {
        let deadline = Instant::now() + Duration::from_secs(self.driver.timeout.into());
        while Instant::now() < deadline {
            match child
                .try_wait()?
                .map(|status| (status.code(), status.signal()))
            {
                Some((Some(code), _)) => {
                    return Ok(format!("the driver exited the process with status {code}"));
                }
                Some((_, signal)) => {
                    return Ok(format!(
                        "the driver crashed with signal {}",
                        signal.unwrap_or(0)
                    ));
                }
                None => std::thread::sleep(Duration::from_millis(5)),
            }
        }
        // A process that is stuck in the kernel's driver may never die, so it is not waited for.
        child.kill()?;
        Ok(format!("the driver hung for {} s", self.driver.timeout))
    }
}

fn last_line(path: &Path) -> Option<String> {
    let (mut file, mut end) = (File::open(path).ok()?, Vec::new());
    file.seek(SeekFrom::Start(
        file.metadata().ok()?.len().saturating_sub(200),
    ))
    .ok()?;
    file.take(200).read_to_end(&mut end).ok()?;
    String::from_utf8_lossy(&end)
        .lines()
        .map(str::trim)
        .rfind(|line| !line.is_empty())
        .map(String::from)
}
