//! Runs the user's program once, traced.

use std::fs::File;
use std::io::{self, BufRead, BufReader, PipeReader, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use common::environment::CONTAINER;
use common::{ld_cache, settings};
use itertools::Itertools;

use super::{missing, story};
use crate::doctor::Options;
use crate::doctor::facts::Program;
use crate::run::{Flags, apptainer, launch::Launch};
use crate::scratch::Trace;
use crate::supervise::Supervisor;
use crate::survey::change::{Step, quoted};
use crate::survey::environment::Environment;
use crate::{library, program, survey, system};

/// What is kept of its standard error: the first lines that name a library, and then the last line.
type Heard = Vec<String>;

pub fn run(launch: &Launch<'_>, options: &Options, given: &Environment) -> Result<Program> {
    // Declared first and so dropped last: it raises a pending SIGTERM only once the trace file is deleted.
    let mut supervisor = Supervisor::new();
    let (trace, mut steps) = (Trace::new()?, survey::traced());
    let level = options.flags.trace.as_ref();
    steps.extend(level.map(|level| Step::set(settings::TRACE, level)));
    let set_variables = |command: &mut Command| {
        given.changed(&steps).pass_variables(command);
        command.env(settings::TRACE_FILE, trace.path());
    };
    let mut command = launch.command(set_variables, Some(trace.folder()))?;
    if options.json {
        command.stdout(io::stderr());
    }

    let (status, heard) = wait(&mut supervisor, command, &trace, options.timeout)
        .with_context(|| format!("cannot run {}", launch.line[0].display()))?;
    hand_over_trace(&options.flags, trace.open()?).context("cannot write the trace")?;
    let is_refusal = |it: &&String| it.contains(library::NAME) && it.contains("wrong ELF class");
    let refusal = heard.iter().find(is_refusal).map(|_| other_word_size());
    let obstacle = launch.executable.as_deref().and_then(program::obstacle);
    let story = story::read(&trace)?;
    let is_on_host = story
        .worst_off()
        .is_some_and(|it| it.environment.get(CONTAINER).is_none());
    Ok(Program {
        command: launch.line.iter().map(|it| quoted(it.as_bytes())).join(" "),
        status: status.code(),
        ending: system::ending(status),
        has_crashed: system::fault(status).is_some(),
        obstacle: refusal.or(obstacle.map(String::from)),
        apptainer: apptainer::started_by(launch.line).filter(|_| !is_on_host),
        missing_library: match status.success() && story.has_rendered() {
            true => None,
            false => missing::library(launch, &story, given, &heard),
        },
        last_words: heard.last().cloned(),
        ..story
    })
}

fn other_word_size() -> String {
    let bits = if usize::BITS == 64 { 32 } else { 64 };
    let known = ld_cache::paths("libEGL.so.1".as_ref());
    let is_other = |path: &&PathBuf| path.exists() && !program::is_native(path);
    let libegl = match known.iter().find(is_other) {
        Some(path) => format!("such as {}", path.display()),
        None => "and the loader's cache has none".into(),
    };
    format!(
        "is or starts a {bits}-bit program, which this shim cannot be preloaded into. That needs a {bits}-bit libEGL, {libegl}"
    )
}

/// Doctor needs the trace itself. Whoever asked for one gets a copy.
fn hand_over_trace(flags: &Flags, mut trace: File) -> io::Result<()> {
    let mut destination: Box<dyn Write> = match &flags.trace_file {
        Some(path) if path != Path::new("-") => {
            Box::new(File::options().create(true).append(true).open(path)?)
        }
        None if flags.trace.is_none() && flags.trace_format.is_none() => return Ok(()),
        _ => Box::new(io::stderr()),
    };
    io::copy(&mut trace, &mut destination).map(drop)
}

fn wait(
    supervisor: &mut Supervisor,
    mut command: Command,
    trace: &Trace,
    timeout: u32,
) -> Result<(ExitStatus, Heard)> {
    let (reader, writer) = io::pipe()?;
    let (spare, heard) = (reader.try_clone()?, Arc::new(Mutex::default()));
    let orphans = system::Orphans::adopt();
    command.stderr(writer);
    let child = supervisor.spawn(command)?;
    let shared = Arc::clone(&heard);
    let relay = thread::spawn(move || relay(reader, &shared));
    let status = supervisor.wait(child)?;

    // A launcher may have left its program in the background. Give such orphans time to make a context current.
    let deadline = Instant::now() + Duration::from_secs(timeout.into());
    while orphans.are_running()
        && supervisor.termination().is_none()
        && Instant::now() < deadline
        && !story::read(trace)?.has_rendered()
    {
        thread::sleep(Duration::from_millis(50));
    }
    if let Some(signal) = supervisor.termination() {
        orphans.end(signal);
    }
    let deadline = Instant::now() + Duration::from_millis(500);
    while !relay.is_finished() && Instant::now() < deadline {
        thread::sleep(Duration::from_millis(2));
    }
    if !relay.is_finished() {
        // An orphan still has the pipe, and would die of SIGPIPE once doctor exits. `cat` stays on as the reader.
        let mut cat = Command::new("cat");
        supervisor.unblock_in(cat.stdin(spare).stdout(io::stderr()));
        let _ = cat.spawn();
    }
    let heard = heard.lock().map(|mut heard| std::mem::take(&mut *heard));
    Ok((status, heard.unwrap_or_default()))
}

/// Passes standard error on as it comes.
fn relay(stderr: PipeReader, heard: &Mutex<Heard>) {
    let mut stderr = BufReader::with_capacity(1 << 16, stderr);
    while let Ok(chunk @ [_, ..]) = stderr.fill_buf() {
        // The program must not be held up if our own reader has gone.
        let _ = io::stderr().write_all(chunk);
        let Ok(mut heard) = heard.lock() else { return };
        let text = String::from_utf8_lossy(chunk);
        for line in text.lines().map(str::trim).filter(|it| !it.is_empty()) {
            let is_full = heard.len() > 100;
            heard.pop_if(|last| is_full || !last.contains(".so"));
            heard.push(format!("{line:.1000}"));
        }
        let length = chunk.len();
        stderr.consume(length);
    }
}
