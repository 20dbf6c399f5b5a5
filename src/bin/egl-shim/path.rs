//! `egl-shim path`

use std::process::ExitCode;

use anyhow::Result;

use crate::{library, output};

#[derive(clap::Args)]
#[command(after_help = "\
Example:
  LD_PRELOAD=$(egl-shim path) eglinfo")]
pub struct Options {}

pub fn path(_: &Options) -> Result<ExitCode> {
    output::print(format!("{}\n", library::path()?.display()))
}
