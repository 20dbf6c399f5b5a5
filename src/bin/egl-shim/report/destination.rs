//! Where a timeline goes. A file appears whole or not at all, and never overwrites a trace.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, ErrorKind, Read, Seek, Write, stdout};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{self, Path, PathBuf};

use anyhow::{Result, bail};

use super::is_standard_stream;
use super::timeline::OPENING;
use crate::trace::{self, Lookalike};

pub struct Destination {
    file: File,
    /// Where `file` is to appear. Until then it has no name, so that an interrupted run leaves nothing.
    /// A pipe or a device is written directly.
    target: Option<PathBuf>,
}

impl Destination {
    pub fn open(path: &Path, inputs: &[PathBuf]) -> Result<Self> {
        let direct = |file| Ok(Self { file, target: None });
        if is_standard_stream(path) {
            return direct(stdout().as_fd().try_clone_to_owned()?.into());
        }
        let target = match fs::metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => path::absolute(path)?,
            Err(error) => return Err(error.into()),
            Ok(old) if inputs.iter().any(|input| is_same(input, &old)) => {
                bail!("it is one of the traces to read")
            }
            Ok(old) if !old.is_file() => return direct(File::options().write(true).open(path)?),
            // In `--timeline trace-*.json`, the shell makes the first trace the output.
            Ok(_) if holds_trace(path)? => {
                bail!("it holds a trace; --timeline takes the name of the file to write")
            }
            Ok(_) => fs::canonicalize(path)?,
        };
        Ok(Self {
            file: tempfile::tempfile_in(folder(&target))?,
            target: Some(target),
        })
    }

    pub fn commit(mut self) -> io::Result<()> {
        let Some(target) = &self.target else {
            return Ok(());
        };
        let mut named = tempfile::Builder::new()
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder(target))?;
        if let Ok(old) = fs::metadata(target) {
            named.as_file().set_permissions(old.permissions())?;
        }
        self.file.rewind()?;
        io::copy(&mut self.file, named.as_file_mut())?;
        named.as_file().sync_all()?;
        named.persist(target)?;
        Ok(())
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

fn folder(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn is_same(input: &Path, file: &Metadata) -> bool {
    let input = match is_standard_stream(input) {
        true => Path::new("/dev/stdin"),
        false => input,
    };
    fs::metadata(input).is_ok_and(|it| (it.dev(), it.ino()) == (file.dev(), file.ino()))
}

fn holds_trace(path: &Path) -> io::Result<bool> {
    // An earlier timeline can be long, and need not be searched.
    let mut opening = [0; OPENING.len()];
    if File::open(path)?.read_exact(&mut opening).is_ok() && opening == OPENING.as_bytes() {
        return Ok(false);
    }
    let mut has_events = false;
    let skipped = trace::read(File::open(path)?, |_| has_events = true)?;
    Ok(has_events || !matches!(skipped.lookalike, None | Some(Lookalike::Timeline)))
}
