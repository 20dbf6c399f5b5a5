//! Finds a library by name in the order of ld.so(8), as if there were no drop-in folder.
//!
//! `dlopen` cannot serve: it would run the driver's constructors, and might return a stand-in.

use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use common::ld_cache;

use super::linked::Linked;

/// The library that `dlopen(name)` would give to `program`.
pub fn find(name: &OsStr, program: Option<&Linked>) -> Option<Linked> {
    let (before, after) = match program {
        Some(it) if it.runpath.is_some() => (vec![], it.run_path()),
        Some(it) => (it.run_path(), vec![]),
        None => (vec![], vec![]),
    };
    let folders = [before, library_path(), after].concat();
    first_real(folders.iter().map(|folder| folder.join(name))).or_else(|| in_system(name))
}

/// The library in ld.so.cache or the default folders, without `DT_RPATH`, `DT_RUNPATH` or `LD_LIBRARY_PATH`.
pub fn in_system(name: &OsStr) -> Option<Linked> {
    let multiarch = match env::consts::ARCH {
        "arm" => "arm-linux-gnueabihf".into(),
        arch => format!("{arch}-linux-gnu"),
    };
    let defaults = [&format!("lib/{multiarch}"), "lib64", "lib"]
        .map(|folder| ["/", "/usr"].map(|root| Path::new(root).join(folder).join(name)));
    let cached = ld_cache::paths(name);
    first_real(cached.into_iter().chain(defaults.into_iter().flatten()))
}

/// The folders of `LD_LIBRARY_PATH`. An empty one is the current folder, but an empty variable has none.
pub fn library_path() -> Vec<PathBuf> {
    let Some(list) = env::var_os("LD_LIBRARY_PATH").filter(|list| !list.is_empty()) else {
        return Vec::new();
    };
    let folders = list.as_bytes().split(|byte| b":;".contains(byte));
    folders.map(|it| OsStr::from_bytes(it).into()).collect()
}

fn first_real(paths: impl Iterator<Item = PathBuf>) -> Option<Linked> {
    paths
        .filter_map(|path| Linked::read(&std::path::absolute(path).ok()?).ok())
        .find(|library| library.stands_in_for().is_none())
}
