//! Finds `libegl_device_shim.so`, or writes out the copy that the command carries.

pub mod cache;
pub mod drop_in;
pub mod elf;
mod empty;
pub mod linked;
pub mod search;

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::lossy::file_name;
use linked::Linked;

/// The library's file name, and its soname.
pub const NAME: &str = "libegl_device_shim.so";
const EMBEDDED: &[u8] = include_bytes!(env!("EMBEDDED_LIBRARY"));
/// ld.so splits `LD_PRELOAD` at spaces and colons, and has no quoting.
fn is_separator(byte: &u8) -> bool {
    b" :".contains(byte)
}

/// Where the library may be for a command in `bin`: beside it after a build, or in the prefix's `lib`, `lib64` or
/// multiarch folder.
fn library_folders(bin: &Path) -> impl Iterator<Item = PathBuf> {
    let in_lib = fs::read_dir(bin.join("../lib"))
        .into_iter()
        .flatten()
        .flatten();
    let multiarch = in_lib
        .map(|entry| entry.path())
        .filter(|it| file_name(it).contains("-linux-"));
    let usual = [".", "../lib", "../lib64"].map(|folder| bin.join(folder));
    usual.into_iter().chain(multiarch)
}

/// A path to the library that `LD_PRELOAD` can hold.
pub fn path() -> Result<PathBuf> {
    let command = env::current_exe().unwrap_or_default();
    let folders = command.parent().into_iter().flat_map(library_folders);
    let mut installed = folders.flat_map(|folder| folder.join(NAME).canonicalize());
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

/// Makes the path of `--vendor` absolute, so that it survives a `chdir`. A bare soname is left for ld.so to find.
pub fn vendor(given: &Path) -> PathBuf {
    let is_bare = given.components().count() == 1 && !given.exists();
    if is_bare {
        given.into()
    } else {
        std::path::absolute(given).unwrap_or(given.into())
    }
}
