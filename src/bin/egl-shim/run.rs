//! `egl-shim run`

pub mod apptainer;
mod expect;
mod gl;
pub mod launch;
mod running;
mod warnings;

use std::ffi::OsString;
use std::io::ErrorKind;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use common::settings::{self, Choice, Select, Settings, TraceFormat, TraceLevel};
use common::terminal;
use rustix::fs::{Access, access};

use crate::arguments::Word;
use crate::output::complain;
use crate::{library, supervise};
use expect::Expectation;
use launch::Launch;

#[derive(clap::Args)]
#[command(after_help = "\
Selectors:
  1                        an index, as `egl-shim list` prints it
  /dev/dri/renderD129      a node; also card1, or a by-path link
  0000:01:00.0, 10de:2204  a PCI address, or vendor and device ids
  0x1a2b3c4d, GPU-...      a hash, or a UUID
  radeon                   part of a name
  software, hardware       the CPU, or the GPUs that this process can draw on
  integrated, discrete     the GPUs of that type
  job, job:1, job:0-1      the GPUs that the scheduler gave this process
  cuda, cuda:1, cuda:4-7   the GPUs that CUDA sees, in its order
  auto                     `job` if that has a GPU, and else the CPU
  all                      every device
  job:rank, cuda:rank      after any selector: one of its GPUs, by the local rank
  job:spread               after any selector: its GPU with the fewest such processes
  rank, spread             the same of `hardware`, whatever the scheduler gave

Examples:
  egl-shim run --device 0000:01:00.0 -- ./viewer
  egl-shim run --device discrete -- ./viewer
  srun egl-shim run --device job:rank --select pin -- python3 train.py
  egl-shim run --device job:spread --select pin -- python3 train.py
  egl-shim run --trace=calls --trace-file run.json -- ./viewer
  egl-shim run --expect hardware --trace-file gpu.json -- pytest
  egl-shim run --drop-in --device 1 -- ./plugin-host

Exit status: the program's own; 126 if it cannot be run, 127 if it is not found;
1 if it succeeds and --expect does not hold.")]
pub struct Options {
    #[command(flatten)]
    flags: Flags,
    /// Fail unless the program makes a context current, and each one on a device of these selectors
    #[arg(long, value_name = "SELECTORS", value_parser = expect::parse)]
    expect: Option<String>,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    program: Vec<OsString>,
}

// How the shim is set up for a program. A doc comment here would replace the command's own help.
#[derive(clap::Args)]
pub struct Flags {
    /// The devices that the program gets: selectors, separated by commas
    #[arg(long, value_name = "SELECTORS")]
    pub device: Option<OsString>,
    /// What becomes of the others: hidden, listed afterwards, or replaced by the chosen one
    #[arg(long, value_name = "MODE", value_parser = Word::of::<Select>(), ignore_case = true)]
    pub select: Option<String>,
    /// Trace the use of devices, or every call
    #[arg(long, value_name = "LEVEL", value_parser = Word::of::<TraceLevel>(), ignore_case = true)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "devices")]
    pub trace: Option<String>,
    /// Append the trace to a file; %p stands for the process id, %h for the host, and - for standard error
    #[arg(long, value_name = "FILE")]
    pub trace_file: Option<PathBuf>,
    /// The default is json for a file named *.json or *.jsonl, and else text
    #[arg(long, value_name = "FORMAT", value_parser = Word::of::<TraceFormat>(), ignore_case = true)]
    pub trace_format: Option<String>,
    /// The libEGL to wrap
    #[arg(long, value_name = "LIB")]
    pub vendor: Option<PathBuf>,
    /// Also stand in for libEGL, which reaches libraries that are opened with dlmopen, and more that use RTLD_DEEPBIND
    #[arg(long)]
    pub drop_in: bool,
}

pub type Variable = (&'static str, OsString);

pub fn run(options: &Options) -> Result<ExitCode> {
    let flags = &options.flags;
    let name = Path::new(&options.program[0]);
    let launch = Launch::new(&options.program, flags)?;
    let mut variables = variables(flags)?;
    variables.extend(launch.loader_variables()?);
    if let Some(drop_in) = launch.drop_in.as_ref().filter(|_| running::is_asking()) {
        return running::answer(flags, drop_in, &variables);
    }

    let expectation = options
        .expect
        .as_deref()
        .map(Expectation::new)
        .transpose()?;
    variables.extend(expectation.iter().flat_map(Expectation::variables));
    let trace_folder = expectation.as_ref().map(|it| it.trace.folder());
    let mut command = launch.command(|it| _ = it.envs(variables), trace_folder)?;
    let inherited = Settings::read();
    if flags.device.is_some() || inherited.selection.selectors.is_some() {
        command.envs(terminal::describe().map(|value| (terminal::VARIABLE, value)));
    }
    warnings::give(flags, &inherited, name);

    let error = match expectation {
        None => command.exec(),
        Some(expectation) => match supervise::as_if_by_exec(command) {
            Ok(status) => return Ok(expectation.judge(status)),
            Err(error) => error,
        },
    };
    let is_level = flags.trace.is_some()
        && TraceLevel::words()
            .iter()
            .any(|level| name == Path::new(level));
    let hint = if is_level {
        format!("; did you mean --trace={}?", name.display())
    } else {
        String::new()
    };
    complain(&format!("cannot run {}: {error}{hint}", name.display()));
    Ok(ExitCode::from(if error.kind() == ErrorKind::NotFound {
        127
    } else {
        126
    }))
}

/// A flag overrides its variable. A variable with no flag is passed on as it is.
pub fn variables(flags: &Flags) -> Result<Vec<Variable>> {
    let file = flags.trace_file.as_deref();
    let is_json = file
        .and_then(Path::extension)
        .is_some_and(|it| it.eq_ignore_ascii_case("json") || it.eq_ignore_ascii_case("jsonl"));
    let level = flags.trace.clone().or(implied::<TraceLevel>(
        "devices",
        file.is_some() || flags.trace_format.is_some(),
    ));
    let format = flags
        .trace_format
        .clone()
        .or(implied::<TraceFormat>("json", is_json));
    // An empty value means standard error.
    let file = file
        .map(|file| {
            if file == Path::new("-") {
                Ok("".into())
            } else {
                std::path::absolute(file)
            }
        })
        .transpose()
        .context("--trace-file")?;

    let all = [
        (settings::DEVICE, flags.device.clone()),
        (settings::SELECT, flags.select.clone().map(OsString::from)),
        (settings::TRACE, level.map(OsString::from)),
        (settings::TRACE_FORMAT, format.map(OsString::from)),
        (settings::TRACE_FILE, file.map(OsString::from)),
        (
            settings::VENDOR,
            flags
                .vendor
                .as_deref()
                .map(library::vendor)
                .map(OsString::from),
        ),
    ];
    Ok(all
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
        .collect())
}

/// Checks up front that the trace can be written. The shim would warn only later, when pytest may have captured
/// standard error.
fn check_trace_file(file: &Path) -> Result<()> {
    let path = std::path::absolute(file)?;
    let mut folders = path.ancestors().skip(1);
    let folder = folders
        .find(|it| !it.to_string_lossy().contains('%'))
        .unwrap_or(&path);
    ensure!(
        folder.exists(),
        "cannot write the trace to {}: its folder does not exist; name a file in a folder of yours",
        path.display()
    );
    let may_write = match path.metadata() {
        Ok(status) => !status.is_dir() && access(&path, Access::WRITE_OK).is_ok(),
        Err(_) => folder.is_dir() && access(folder, Access::WRITE_OK).is_ok(),
    };
    ensure!(
        may_write || file == Path::new("-"),
        "cannot write the trace to {}: name a file in a folder of yours",
        path.display()
    );
    Ok(())
}

/// A value that another flag implies, unless the variable has a valid one.
fn implied<T: Choice>(word: &str, applies: bool) -> Option<String> {
    let is_set = matches!(T::read(), Ok(Some(_)));
    (applies && !is_set).then(|| word.into())
}
