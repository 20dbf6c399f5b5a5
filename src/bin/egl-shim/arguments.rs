//! The command line. Each subcommand's options are beside its code.

use std::ffi::OsStr;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Parser, Subcommand};
use common::settings::{Choice, is_separator};

use crate::{child, doctor, list, path, ps, report, run};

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
    Run(run::Options),

    /// List the devices, and try to render on each
    List(list::Options),

    /// Show what loads, what the shim adds, and each problem with its fix
    Doctor(doctor::Options),

    /// Sum up JSON traces, as tables or as a timeline
    Report(report::Options),

    /// Show which processes render on which GPU, or on the CPU
    Ps(ps::Options),

    /// Print the library's path, for LD_PRELOAD
    Path(path::Options),

    #[command(hide = true)]
    Generate { shell: Option<clap_complete::Shell> },

    #[command(hide = true)]
    Child {
        #[command(subcommand)]
        task: child::Task,
    },
}

/// Parses a flag that stands for a variable. Like the variable, it allows spaces and commas around its word.
#[derive(Clone)]
pub struct Word(PossibleValuesParser);

impl Word {
    pub fn of<T: Choice>() -> Self {
        Self(T::words().into())
    }
}

impl TypedValueParser for Word {
    type Value = String;

    fn parse_ref(
        &self,
        command: &clap::Command,
        argument: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<String, clap::Error> {
        let value = value.to_string_lossy();
        let word = value.trim_matches(is_separator);
        self.0.parse_ref(command, argument, word.as_ref())
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        self.0.possible_values()
    }
}
