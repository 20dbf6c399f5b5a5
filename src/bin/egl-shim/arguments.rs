//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use crate::variables::{FORMATS, LEVELS, MODES};

/// Give an unmodified program EGL devices, choose its GPU, and see which one it used
#[derive(Parser)]
#[command(
    name = "egl-shim",
    version,
    after_help = "\
Examples:
  egl-shim list
  egl-shim run --device hardware -- python3 render.py
  egl-shim run --trace -- eglinfo
  egl-shim doctor

Exit status: 0 on success, 1 on failure, 2 for a wrong command line."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a program with the shim preloaded
    #[command(after_help = "\
Selectors:
  1                        an index, as `egl-shim list` prints it
  /dev/dri/renderD129      a node; also card1, or a by-path link
  0000:01:00.0, 10de:2204  a PCI address, or vendor and device ids
  0x1a2b3c4d, GPU-...      a hash, or a UUID
  radeon                   part of a name
  software, hardware       the CPU, or the GPUs that you can open
  cuda, cuda:1             the GPUs that CUDA sees, in its order
  rank, cuda:rank          one GPU for each local rank of a launcher

Examples:
  egl-shim run --device 0000:01:00.0 -- ./viewer
  egl-shim run --device cuda:0 --select pin -- python3 train.py
  mpirun -n 4 egl-shim run --device rank -- ./render
  egl-shim run --trace=calls --trace-file run.json -- ./viewer

Exit status: the program's own; 126 if it cannot be run, 127 if it is not found.")]
    Run(Run),

    /// List the devices, and try to render on each
    #[command(after_help = "\
Examples:
  egl-shim list
  egl-shim list --json | jq -r '.devices[] | select(.renders) | .hash'")]
    List {
        /// Print an object with a `devices` array
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        driver: Driver,
    },

    /// Show what loads, what the shim adds, and each problem with its fix
    #[command(after_help = "\
Example:
  egl-shim doctor --vendor /opt/mali/libEGL.so.1

Exit status: 1 if nothing can render, or EGL_SHIM_DEVICE matches nothing.")]
    Doctor {
        #[command(flatten)]
        driver: Driver,
    },

    /// Sum up JSON traces in one table of processes and devices
    #[command(after_help = "\
Example:
  egl-shim run --trace-file run.json -- ./viewer
  egl-shim report run.json")]
    Report {
        /// Trace files, or - for standard input
        #[arg(required = true, value_name = "TRACE")]
        traces: Vec<PathBuf>,
    },

    /// Print the library's path, for LD_PRELOAD
    #[command(after_help = "\
Example:
  LD_PRELOAD=$(egl-shim path) eglinfo")]
    Path,

    #[command(hide = true)]
    Generate { shell: Option<clap_complete::Shell> },

    #[command(hide = true)]
    Child {
        #[command(subcommand)]
        task: Task,
    },
}

#[derive(Args)]
pub struct Run {
    /// The devices that the program gets: selectors, separated by commas
    #[arg(long, value_name = "SELECTORS")]
    pub device: Option<OsString>,
    /// What becomes of the others: hidden, listed afterwards, or replaced by the chosen one
    #[arg(long, value_name = "MODE", value_parser = MODES, ignore_case = true)]
    pub select: Option<String>,
    /// Trace the use of devices, or every call
    #[arg(long, value_name = "LEVEL", value_parser = LEVELS, ignore_case = true)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "devices")]
    pub trace: Option<String>,
    /// Append the trace to a file; %p stands for the process id, and - for standard error
    #[arg(long, value_name = "FILE")]
    pub trace_file: Option<PathBuf>,
    /// The default is json for a file named *.json or *.jsonl, and else text
    #[arg(long, value_name = "FORMAT", value_parser = FORMATS, ignore_case = true)]
    pub trace_format: Option<String>,
    /// The libEGL to wrap
    #[arg(long, value_name = "LIB")]
    pub vendor: Option<PathBuf>,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    pub program: Vec<OsString>,
}

#[derive(Args)]
pub struct Driver {
    /// The libEGL to wrap
    #[arg(long, value_name = "LIB")]
    pub vendor: Option<PathBuf>,
    /// How long the driver gets for each device
    #[arg(long, value_name = "SECONDS", default_value_t = 15, value_parser = clap::value_parser!(u32).range(1..))]
    pub timeout: u32,
}

/// What `survey` has a child do.
#[derive(Subcommand)]
pub enum Task {
    List,
    Render { hash: String },
    Load { library: OsString },
}
