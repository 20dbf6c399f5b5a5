//! Temporary files, in a place that has room. A trace that is cut short would pass for a driver's or a program's fault.

use std::env;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};

/// What a place must have free to be chosen.
const ROOM: usize = 256 << 10;
/// The longest line of a trace.
const LINE: usize = 4096;

/// The folders that every user may write to, `TMPDIR` first.
pub fn places() -> Vec<PathBuf> {
    let mut places = ["/tmp", "/var/tmp", "/dev/shm"].map(PathBuf::from).to_vec();
    places.retain(|place| *place != env::temp_dir());
    places.insert(0, env::temp_dir());
    places
}

/// The first of `places` that has room. A container's root may be read-only, and a cluster's `/tmp` full.
pub fn place() -> Result<PathBuf> {
    let mut failures = Vec::new();
    for place in places() {
        match try_writing(&place, ROOM) {
            Ok(()) => return Ok(place),
            Err(error) => failures.push(format!("{}: {error}", place.display())),
        }
    }
    Err(anyhow!(
        "there is no place for temporary files; set TMPDIR to a folder of yours ({})",
        failures.join("; ")
    ))
}

/// Fails if the place has filled up since it was chosen, so that what was written there may be incomplete.
pub fn check_room(place: &Path) -> Result<()> {
    try_writing(place, LINE).with_context(|| {
        let place = place.display();
        format!("{place} filled up, so the trace is incomplete; set TMPDIR to a folder with room")
    })
}

/// `statvfs` does not show a quota.
fn try_writing(place: &Path, size: usize) -> std::io::Result<()> {
    tempfile::tempfile_in(place)?.write_all(&vec![0; size])
}
