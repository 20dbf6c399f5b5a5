//! `egl-shim doctor`
//!
//! `gather` turns the machine, as the program's process saw it, into plain `facts`. The `rules` are pure functions
//! from those to findings. `diagnosis` runs the rules, and has `trials` replay the program's requests with each change
//! that they suggest, before `text` prints it.

mod diagnosis;
mod facts;
mod gather;
mod rules;
mod text;
mod trials;

use std::env;
use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use common::settings;

use crate::run::{self, Flags};
use crate::survey::change::{self, CommandLine, Step};
use crate::survey::{self, Driver, Survey};
use crate::{lossy, output, program};
use diagnosis::Diagnosis;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  egl-shim doctor
  egl-shim doctor -- python3 render.py
  egl-shim doctor --device 1 -- ./viewer
  egl-shim doctor --vendor /opt/mali/libEGL.so.1
  egl-shim doctor --json | jq -r '.problems[].id'

Exit status: 1 if nothing can render, EGL_SHIM_DEVICE matches nothing, or the program fails.")]
pub struct Options {
    /// Print an object with `summary`, `problems`, `devices` and `facts`
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: Flags,
    /// How long the driver gets for each device, and a program that a launcher leaves in the background
    #[arg(long, value_name = "SECONDS", default_value_t = survey::TIMEOUT, value_parser = clap::value_parser!(u32).range(1..))]
    timeout: u32,
    /// A program to run once and diagnose, with its arguments
    #[arg(trailing_var_arg = true)]
    program: Vec<OsString>,
}

pub fn doctor(options: &Options) -> Result<ExitCode> {
    let flags = &options.flags;
    ensure!(
        flags
            .trace_format
            .as_ref()
            .is_none_or(|it| it.eq_ignore_ascii_case("json")),
        "doctor reads the trace, so its format can only be json"
    );
    let is_pattern = flags
        .trace_file
        .as_ref()
        .is_some_and(|it| it.to_string_lossy().contains('%'));
    ensure!(
        !is_pattern,
        "doctor writes one trace file, so its name can have no %"
    );
    let driver = Driver {
        vendor: flags.vendor.clone(),
        timeout: options.timeout,
    };
    let mut steps = Vec::new();
    for (name, value) in run::variables(flags)? {
        if !name.starts_with(settings::TRACE) {
            steps.push(Step::set(name, value.to_string_lossy()));
        }
    }
    let (facts, mut trials) = gather::facts(&Survey::new(&driver)?, options, &steps)?;
    let mut diagnosis = Diagnosis {
        facts: &facts,
        try_out: &mut |steps| trials.with(steps),
        command_line: CommandLine {
            egl_shim: own_name(),
            steps,
            drop_in: flags.drop_in,
            program: facts.program.as_ref().map(|it| it.command.clone()),
        },
    };
    let problems = diagnosis.problems()?;
    output::print(if options.json {
        text::json(&facts, &problems)?
    } else {
        text::report(&facts, &problems)
    })?;

    let has_failed = facts.program.as_ref().is_some_and(|it| !it.has_succeeded());
    if has_failed || facts.unmet.is_some() || !facts.can_render() {
        return Ok(ExitCode::FAILURE);
    }
    Ok(ExitCode::SUCCESS)
}

/// How the user's shell can call this command.
fn own_name() -> String {
    let own = env::current_exe().unwrap_or_default();
    if program::locate("egl-shim".as_ref()).is_some_and(|it| lossy::is_same(it, &own)) {
        return "egl-shim".into();
    }
    change::quoted(own.as_os_str().as_encoded_bytes())
}

#[cfg(test)]
mod tests;
