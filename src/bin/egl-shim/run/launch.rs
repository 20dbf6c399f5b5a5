//! Starts the user's program with the shim, in the same way for `run` and for doctor.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use common::environment::{LIBRARY_PATH, PRELOAD};

use super::{Flags, Variable, apptainer};
use crate::library::drop_in::DropIn;
use crate::{library, program, system};

pub struct Launch<'a> {
    pub line: &'a [OsString],
    /// The program's ELF file, or a script's interpreter. `None` if the program is not found.
    pub executable: Option<PathBuf>,
    pub drop_in: Option<DropIn>,
}

impl<'a> Launch<'a> {
    pub fn new(line: &'a [OsString], flags: &Flags) -> Result<Self> {
        let executable = program::locate(&line[0]).map(|path| program::executable(&path));
        let drop_in = flags
            .drop_in
            .then(|| DropIn::write(flags.vendor.as_deref(), executable.as_deref()));
        Ok(Self {
            line,
            drop_in: drop_in.transpose()?,
            executable,
        })
    }

    /// `LD_PRELOAD`, and for a drop-in, `LD_LIBRARY_PATH`.
    pub fn loader_variables(&self) -> Result<Vec<Variable>> {
        let mut variables = vec![(PRELOAD, library::preload()?)];
        if let Some(drop_in) = &self.drop_in {
            variables.push((LIBRARY_PATH, drop_in.library_path()?));
        }
        Ok(variables)
    }

    /// `trace_folder` is one that the program must be able to write to, also from inside Apptainer.
    pub fn command(
        &self,
        set_variables: impl FnOnce(&mut Command),
        trace_folder: Option<&Path>,
    ) -> Result<Command> {
        let mut command = Command::new(&self.line[0]);
        set_variables(command.args(&self.line[1..]));
        apptainer::carry_shim(&mut command, self.line, trace_folder)?;
        system::pass_on_dispositions(&mut command);
        if let Some(executable) = &self.executable {
            program::allow_for_sanitizer(executable, &mut command);
        }
        Ok(command)
    }
}
