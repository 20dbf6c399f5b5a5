//! Finds `libegl_device_shim.so`, or writes out the copy that the command carries.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::{self, DirBuilder, Permissions};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

use crate::{program, system};

const NAME: &str = "libegl_device_shim.so";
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

/// The loader would also expand `$ORIGIN` and the like.
fn fits_preload(path: &Path) -> bool {
    !path
        .as_os_str()
        .as_bytes()
        .iter()
        .any(|byte| is_separator(byte) || *byte == b'$')
}

/// A path to the library that `LD_PRELOAD` can hold.
pub fn path() -> Result<PathBuf> {
    let command = env::current_exe().unwrap_or_default();
    let places = PLACES
        .iter()
        .filter(|place| !place.contains("-linux-") || place.contains(env::consts::ARCH));
    let mut installed =
        places.filter_map(|place| command.parent()?.join(place).join(NAME).canonicalize().ok());
    if let Some(path) = installed
        .find(|path| fits_preload(path) && program::has_dynamic_name(path, "eglQueryDevicesEXT"))
    {
        return Ok(path);
    }

    let variable = |name: &str| {
        env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    let cache = variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    let own = [cache, variable("XDG_RUNTIME_DIR")]
        .into_iter()
        .flatten()
        .map(|base| base.join("egl-shim"));
    let shared = [env::temp_dir(), "/tmp".into()]
        .map(|base| base.join(format!("egl-shim-{}", system::user())));
    let mut failures = Vec::new();
    for folder in own.chain(shared) {
        match write_out(&folder) {
            Ok(path) => return Ok(path),
            Err(error) => failures.push(format!("{}: {error}", folder.display())),
        }
    }
    bail!(
        "there is no place for the library; set XDG_CACHE_HOME to a folder of yours ({})",
        failures.join("; ")
    )
}

fn write_out(base: &Path) -> Result<PathBuf> {
    ensure!(fits_preload(base), "LD_PRELOAD cannot hold that name");
    let make = |folder: &Path| DirBuilder::new().recursive(true).mode(0o755).create(folder);
    make(base)?;
    let base = base.canonicalize()?;
    ensure!(fits_preload(&base), "LD_PRELOAD cannot hold its real name");
    ensure!(is_ours_alone(&base), "another user could write there");
    ensure!(!system::is_mounted_noexec(&base), "it is mounted noexec");

    // Each build has a folder of its own, so that running programs' children keep finding theirs.
    let folder = base.join(&sha1_smol::Sha1::from(EMBEDDED).digest().to_string()[..16]);
    make(&folder)?;
    ensure!(is_ours_alone(&folder), "another user could write there");
    let path = folder.join(NAME);
    if !is_ours_alone(&path) || !fs::read(&path).is_ok_and(|bytes| bytes == EMBEDDED) {
        let mut file = tempfile::NamedTempFile::new_in(&folder)?;
        file.write_all(EMBEDDED)?;
        file.as_file()
            .set_permissions(Permissions::from_mode(0o644))?;
        file.persist(&path)?;
    }
    Ok(path)
}

/// Whether no one but this user and root can change what is at `path`.
fn is_ours_alone(path: &Path) -> bool {
    path.ancestors().all(|step| {
        fs::symlink_metadata(step).is_ok_and(|status| {
            let is_sticky_parent = step != path && status.mode() & libc::S_ISVTX != 0;
            [0, system::user()].contains(&status.uid())
                && (status.mode() & 0o022 == 0 || is_sticky_parent)
        })
    })
}

/// `LD_PRELOAD` with the library added. It goes first, so that its `dlsym` hook is reached, except that a
/// sanitizer's runtime must stay in front. Another copy of the library is dropped.
pub fn preload() -> Result<OsString> {
    let (ours, set) = (path()?, env::var_os("LD_PRELOAD").unwrap_or_default());
    let name = |entry: &OsStr| {
        Path::new(entry)
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    };
    let entries = set
        .as_bytes()
        .split(is_separator)
        .filter(|entry| !entry.is_empty())
        .map(OsStr::from_bytes);
    let mut entries: Vec<&OsStr> = entries.filter(|entry| name(entry) != NAME).collect();
    let is_sanitizer = |name: String| {
        ["libasan", "libtsan", "libclang_rt"]
            .iter()
            .any(|start| name.starts_with(start))
    };
    entries.insert(
        entries
            .iter()
            .take_while(|entry| is_sanitizer(name(entry)))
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
