//! Finds `libegl_device_shim.so`, or writes out the copy that the command carries.

pub mod cache;
pub mod drop_in;
pub mod elf;
mod empty;
pub mod linked;
pub mod search;

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::lossy::file_name;
use linked::Linked;

/// The library's file name, and its soname.
pub const NAME: &str = "libegl_device_shim.so";
const EMBEDDED: &[u8] = include_bytes!(env!("EMBEDDED_LIBRARY"));
/// Where the library lies from the command's folder: after a build, in the tarball, and in the `.deb`.
const PLACES: [&str; 5] = [
    ".",
    "../lib",
    "../lib/x86_64-linux-gnu",
    "../lib/aarch64-linux-gnu",
    "../lib/arm-linux-gnueabihf",
];

/// `LD_PRELOAD` has no quoting.
fn is_separator(byte: &u8) -> bool {
    b" :".contains(byte)
}

/// A path to the library that `LD_PRELOAD` can hold.
pub fn path() -> Result<PathBuf> {
    let command = env::current_exe().unwrap_or_default();
    let mut installed = PLACES
        .iter()
        .filter_map(|place| command.parent()?.join(place).join(NAME).canonicalize().ok());
    let is_shim = |path: &Path| Linked::read(path).is_ok_and(|it| it.soname == Some(NAME.into()));
    match installed.find(|path| cache::fits_loader(path) && is_shim(path)) {
        Some(path) => Ok(path),
        None => Ok(cache::folder("", &[(NAME, EMBEDDED)])?.join(NAME)),
    }
}

/// `LD_PRELOAD` with the library added. It goes first, so that its `dlsym` hook is reached, except that a
/// sanitizer's runtime must stay in front. Another copy of the library is dropped.
pub fn preload() -> Result<OsString> {
    let (ours, set) = (path()?, env::var_os("LD_PRELOAD").unwrap_or_default());
    let entries = set
        .as_bytes()
        .split(is_separator)
        .filter(|entry| !entry.is_empty())
        .map(OsStr::from_bytes);
    let mut entries: Vec<&OsStr> = entries.filter(|entry| file_name(entry) != NAME).collect();
    let is_sanitizer = |name: String| {
        ["libasan", "libtsan", "libclang_rt"]
            .iter()
            .any(|start| name.starts_with(start))
    };
    entries.insert(
        entries
            .iter()
            .take_while(|entry| is_sanitizer(file_name(entry)))
            .count(),
        ours.as_os_str(),
    );
    Ok(entries.join(OsStr::new(":")))
}

/// A path that still works after the program has changed folder. A bare name is left to the loader.
pub fn vendor(given: &Path) -> PathBuf {
    let is_bare = given.components().count() == 1 && !given.exists();
    if is_bare {
        given.into()
    } else {
        std::path::absolute(given).unwrap_or(given.into())
    }
}
