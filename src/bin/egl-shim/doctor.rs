//! `egl-shim doctor`
//!
//! `gather` turns the machine into plain `facts`. The `rules` are pure functions from those to findings.
//! `diagnosis` runs the rules, and tries each change of environment that they suggest before `text` prints it.

mod diagnosis;
mod facts;
mod gather;
mod rules;
mod text;

use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::Result;

use crate::output;
use crate::survey::{Driver, Survey};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  egl-shim doctor
  egl-shim doctor -- python3 render.py
  egl-shim doctor --vendor /opt/mali/libEGL.so.1
  egl-shim doctor --json | jq -r '.problems[].id'

Exit status: 1 if nothing can render, EGL_SHIM_DEVICE matches nothing, or the program fails.")]
pub struct Options {
    /// Print an object with `summary`, `problems`, `devices` and `facts`
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    driver: Driver,
    /// A program to run once and diagnose, with its arguments
    #[arg(trailing_var_arg = true)]
    program: Vec<OsString>,
}

pub fn doctor(options: &Options) -> Result<ExitCode> {
    let survey = Survey::new(&options.driver)?;
    let facts = gather::facts(&survey, options)?;
    let problems = diagnosis::problems(&facts, &survey, &options.driver)?;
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
