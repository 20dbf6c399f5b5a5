//! `egl-shim path`

use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::library::drop_in::DropIn;
use crate::{library, output};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  LD_PRELOAD=$(egl-shim path) eglinfo
  LD_LIBRARY_PATH=$(egl-shim path --drop-in)${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH} eglinfo")]
pub struct Options {
    /// Print a folder that stands in for libEGL, to put first on LD_LIBRARY_PATH
    #[arg(long)]
    drop_in: bool,
    /// The libEGL that the folder stands in for
    #[arg(long, value_name = "LIB", requires = "drop_in")]
    vendor: Option<PathBuf>,
}

pub fn path(options: &Options) -> Result<ExitCode> {
    let path = if options.drop_in {
        DropIn::write(options.vendor.as_deref(), None)?.folder
    } else {
        library::path()?
    };
    output::print([path.as_os_str().as_bytes(), b"\n"].concat())
}
