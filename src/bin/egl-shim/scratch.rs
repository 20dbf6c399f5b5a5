//! Temporary files, in a folder with room. A trace that is cut short would pass for a driver's or a program's fault.

use std::env;
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use rustix::process::{Resource, getrlimit};
use tempfile::TempDir;

/// The bytes that a folder must have free to be chosen.
const ROOM: u64 = 256 << 10;
/// The longest line of a trace.
const LINE: u64 = 4096;

/// The folders that every user may write to, `TMPDIR` first.
pub fn folders() -> Vec<PathBuf> {
    let mut folders = ["/tmp", "/var/tmp", "/dev/shm"].map(PathBuf::from).to_vec();
    folders.retain(|folder| *folder != env::temp_dir());
    folders.insert(0, env::temp_dir());
    folders
}

/// The first of `folders` that has room. A container's root may be read-only, and a cluster's `/tmp` full.
pub fn folder() -> Result<PathBuf> {
    let mut failures = Vec::new();
    for folder in folders() {
        match try_writing(&folder, ROOM) {
            // The library would replace %p and %h in a trace's path.
            Ok(()) if folder.to_string_lossy().contains('%') => {}
            Ok(()) => return Ok(folder),
            Err(error) => failures.push(format!("{}: {error}", folder.display())),
        }
    }
    let failures = failures.join("; ");
    bail!("there is no place for temporary files; set TMPDIR to a folder of yours ({failures})")
}

/// Fails if the folder has filled up since it was chosen, so that what was written there may be incomplete.
pub fn check_room(folder: &Path) -> Result<()> {
    try_writing(folder, LINE).with_context(|| {
        let folder = folder.display();
        format!("{folder} filled up, so the trace is incomplete; set TMPDIR to a folder with room")
    })
}

/// Really writes, since `statvfs` does not show a quota. It stays within `RLIMIT_FSIZE`, to raise no SIGXFSZ.
fn try_writing(folder: &Path, size: u64) -> io::Result<()> {
    let size = size.min(getrlimit(Resource::Fsize).current.unwrap_or(size));
    tempfile::tempfile_in(folder)?.write_all(&vec![0; size as usize])
}

/// An empty file for the trace of the user's program. It has a folder to itself, which a container can be given.
pub struct Trace(TempDir);

impl Trace {
    pub fn new() -> Result<Self> {
        let trace = Self(TempDir::new_in(folder()?)?);
        // The umask may deny even the owner.
        fs::set_permissions(trace.folder(), Permissions::from_mode(0o700))?;
        File::create(trace.path())?.set_permissions(Permissions::from_mode(0o600))?;
        Ok(trace)
    }

    pub fn folder(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self) -> PathBuf {
        self.folder().join("trace")
    }

    /// Fails if the trace may be incomplete.
    pub fn open(&self) -> Result<File> {
        check_room(self.folder())?;
        Ok(File::open(self.path())?)
    }
}
