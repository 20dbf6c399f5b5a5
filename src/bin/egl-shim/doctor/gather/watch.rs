//! Runs the user's program once, traced.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, PipeReader, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Command, ExitStatus};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use common::{ld_cache, settings};
use tempfile::TempDir;

use super::{libraries, story};
use crate::doctor::Options;
use crate::doctor::facts::Program;
use crate::library::{linked::Linked, search};
use crate::run::{Flags, apptainer};
use crate::supervise::Supervisor;
use crate::survey::change::{self, Step};
use crate::survey::setting::Setting;
use crate::{library, program, scratch, survey, system};

/// The names that only development packages have, each with Debian's.
const LINKS: [(&str, &str); 4] = [
    ("libEGL.so", "libegl-dev"),
    ("libGL.so", "libgl-dev"),
    ("libGLESv2.so", "libgles-dev"),
    ("libOpenGL.so", "libopengl-dev"),
];

/// What is kept of its standard error: the first lines that name a library, and then the last line.
type Heard = Vec<String>;

pub fn run(options: &Options, given: &Setting) -> Result<Program> {
    // A signal that ends doctor takes effect only when the program and its trace have gone.
    let mut supervisor = Supervisor::new();
    let program = run_traced(options, given, &mut supervisor);
    supervisor.finish();
    program
}

fn run_traced(options: &Options, given: &Setting, supervisor: &mut Supervisor) -> Result<Program> {
    let folder = TempDir::new_in(scratch::place()?)?;
    let trace = folder.path().join("trace");
    let name = &options.program[0];
    let (mut command, mut steps) = (Command::new(name), survey::traced());
    let level = options.flags.trace.as_ref();
    steps.extend(level.map(|level| Step::set(settings::TRACE, level)));
    given.changed(&steps).pass_variables(&mut command);
    command.args(&options.program[1..]);
    command.env(settings::TRACE_FILE, &trace);
    apptainer::carry_shim(&mut command, &options.program, Some(folder.path()))?;
    if options.json {
        command.stdout(io::stderr());
    }
    let executable = program::locate(name).map(|path| program::executable(&path));
    if let Some(executable) = &executable {
        program::allow_for_sanitizer(executable, &mut command);
    }

    let (status, heard) = wait(supervisor, command, &trace, options.timeout)
        .with_context(|| format!("cannot run {}", name.display()))?;
    scratch::check_room(folder.path())?;
    hand_over_trace(&options.flags, &trace).context("cannot write the trace")?;
    let is_refusal =
        |line: &String| line.contains(library::NAME) && line.contains("wrong ELF class");
    let obstacle = executable.as_deref().and_then(program::obstacle);
    let words = options
        .program
        .iter()
        .map(|it| change::quoted(it.as_bytes()));
    let mut program = Program {
        command: Vec::from_iter(words).join(" "),
        status: status.code(),
        ending: system::ending(status),
        has_crashed: system::fault(status).is_some(),
        obstacle: match heard.iter().any(is_refusal) {
            true => Some(other_word_size()),
            false => obstacle.map(String::from),
        },
        apptainer: apptainer::started_by(&options.program),
        missing_library: heard.last().and_then(|line| missing_library(line)),
        last_words: heard.last().cloned(),
        ..story::read(&trace)?
    };
    let mut texts = heard;
    if program.requests.is_empty() {
        texts.extend(own_texts(&options.program, executable.as_deref()));
    }
    let setting = program.worst_off().map_or(given, |it| &it.setting);
    program.missing_link = missing_link(&texts, setting, executable.as_deref());
    Ok(program)
}

/// The command line, and the start of each file on it. A program may give up in silence when `dlopen` fails.
fn own_texts(line: &[OsString], executable: Option<&Path>) -> Vec<String> {
    let mut texts = vec![line.join(" ".as_ref()).display().to_string()];
    let files = line.iter().map(Path::new).chain(executable);
    for file in files.filter(|it| it.is_file()).flat_map(File::open) {
        let mut bytes = Vec::new();
        let _ = file.take(16 << 20).read_to_end(&mut bytes);
        texts.push(String::from_utf8_lossy(&bytes).into());
    }
    texts
}

/// One of `LINKS` that the loader would not find, and that a text names without its versioned name.
fn missing_link(
    texts: &[String],
    setting: &Setting,
    executable: Option<&Path>,
) -> Option<(&'static str, &'static str)> {
    let executable = executable.and_then(|it| Linked::read(&it.canonicalize().ok()?).ok());
    LINKS.into_iter().find(|(name, _)| {
        texts
            .iter()
            .any(|it| it.contains(name) && !it.contains(&format!("{name}.")))
            && !setting
                .folders()
                .any(|it| Path::new(it).join(name).exists())
            && search::find(name.as_ref(), executable.as_ref()).is_none()
    })
}

/// From the loader's words, which programs pass on: "…: libGLESv2.so.2: cannot open shared object file…".
fn missing_library(line: &str) -> Option<(String, Vec<String>)> {
    let (before, _) = line.split_once(": cannot open shared object file")?;
    let name = before
        .rsplit([' ', '\'', '"'])
        .next()
        .filter(|name| name.starts_with("lib"))?;
    Some((name.into(), libraries::folders_with(name)))
}

fn other_word_size() -> String {
    let bits = if usize::BITS == 64 { 32 } else { 64 };
    let known = ld_cache::paths("libEGL.so.1".as_ref());
    let libegl = match known
        .iter()
        .find(|path| path.exists() && !program::is_native(path))
    {
        Some(path) => format!("such as {}", path.display()),
        None => "and the loader's cache has none".into(),
    };
    format!(
        "is or starts a {bits}-bit program, which this shim cannot be preloaded into. That needs a {bits}-bit libEGL, {libegl}"
    )
}

/// Doctor needs the trace itself. Whoever asked for one gets a copy.
fn hand_over_trace(flags: &Flags, trace: &Path) -> io::Result<()> {
    let mut destination: Box<dyn Write> = match &flags.trace_file {
        Some(path) if path != Path::new("-") => {
            Box::new(File::options().create(true).append(true).open(path)?)
        }
        None if flags.trace.is_none() && flags.trace_format.is_none() => return Ok(()),
        _ => Box::new(io::stderr()),
    };
    match File::open(trace) {
        Ok(mut trace) => io::copy(&mut trace, &mut destination).map(drop),
        Err(_) => Ok(()),
    }
}

fn wait(
    supervisor: &mut Supervisor,
    mut command: Command,
    trace: &Path,
    timeout: u32,
) -> Result<(ExitStatus, Heard)> {
    let (reader, writer) = io::pipe()?;
    let (spare, heard) = (reader.try_clone()?, Arc::new(Mutex::default()));
    system::pass_on_dispositions(&mut command);
    let orphans = system::Orphans::adopt();
    command.stderr(writer);
    let child = supervisor.spawn(command)?;
    let shared = Arc::clone(&heard);
    let relay = thread::spawn(move || relay(reader, &shared));
    let status = supervisor.wait(child)?;

    // A launcher may have left its program in the background. That gets time to make a context.
    let deadline = Instant::now() + Duration::from_secs(timeout.into());
    while orphans.are_running()
        && !supervisor.is_asked_to_end()
        && Instant::now() < deadline
        && !story::read(trace)?.has_rendered()
    {
        thread::sleep(Duration::from_millis(50));
    }
    let deadline = Instant::now() + Duration::from_millis(500);
    while !relay.is_finished() && Instant::now() < deadline {
        thread::sleep(Duration::from_millis(2));
    }
    if !relay.is_finished() {
        // With no reader for its standard error, that program would die of SIGPIPE when doctor ends.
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
