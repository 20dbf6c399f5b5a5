//! Where trace lines go.
//!
//! Each line is one unbuffered append. That is why lines never mix, a fork repeats none, and a crash
//! loses none.

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use common::system::host_name;

use crate::os::descriptor::Descriptor;
use crate::os::fork;
use crate::os::output::warn;
use crate::os::sync::Shared;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unopened,
    Open { output: Descriptor, process: u32 },
    Failed,
}

pub struct Sink {
    /// `None` is standard error.
    file: Option<PathBuf>,
    state: Shared<State>,
}

impl Sink {
    pub fn new(file: Option<&Path>) -> Self {
        // Absolute, since the file may be opened again after the program's `chdir`.
        let file = file.map(|file| std::path::absolute(file).unwrap_or(file.into()));
        Self {
            file,
            state: Shared::new(State::Unopened),
        }
    }

    pub fn write(&self, line: &str) {
        let Err(error) = self
            .output()
            .and_then(|output| output.map_or(Ok(()), |output| output.write(line)))
        else {
            return;
        };
        if self
            .state
            .with(|state| std::mem::replace(state, State::Failed))
            != State::Failed
        {
            let destination = self.path().unwrap_or("standard error".into());
            warn(format_args!(
                "tracing stopped: cannot write to {}: {error}",
                destination.display()
            ));
        }
    }

    /// The descriptor to write to, opened again if the program closed it, or forked and needs its own `%p`.
    fn output(&self) -> io::Result<Option<Descriptor>> {
        loop {
            let seen = self.state.get();
            // Standard error is not `dup`ed: the copy would keep a pipe's reader from seeing EOF after
            // the program closes it.
            if self.file.is_none() && seen != State::Failed {
                return Ok(Descriptor::standard_error());
            }
            let process = fork::process();
            let inherited = match seen {
                State::Failed => return Ok(None),
                State::Open {
                    output,
                    process: opened,
                } if output.is_intact() => {
                    if opened == process || !self.has_pid_in_name() {
                        return Ok(Some(output));
                    }
                    Some(output)
                }
                _ => None,
            };
            let output = Descriptor::append_to(&self.path().unwrap_or_default())?;
            let is_first = self.state.with(|state| {
                let is_first = *state == seen;
                if is_first {
                    *state = State::Open { output, process };
                }
                is_first
            });
            if let Some(spare) = if is_first { inherited } else { Some(output) } {
                spare.close();
            }
        }
    }

    fn has_pid_in_name(&self) -> bool {
        self.file
            .as_ref()
            .is_some_and(|file| file.to_string_lossy().contains("%p"))
    }

    /// The file's name, with the process id for `%p` and the host's name for `%h`.
    fn path(&self) -> Option<PathBuf> {
        let mut rest = self.file.as_ref()?.as_os_str().as_bytes();
        let mut path = Vec::new();
        while !rest.is_empty() {
            let (part, length) = match rest {
                [b'%', b'p', ..] => (std::process::id().to_string().into_bytes(), 2),
                [b'%', b'h', ..] => (host_name().into_bytes(), 2),
                _ => (rest[..1].to_vec(), 1),
            };
            path.extend(part);
            rest = &rest[length..];
        }
        Some(OsString::from_vec(path).into())
    }
}
