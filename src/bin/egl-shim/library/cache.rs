//! Where the command keeps the libraries that it writes: a folder that no other user can change.

use std::env;
use std::fs::{self, DirBuilder, Permissions};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use rustix::fs::{StatVfsMountFlags, statvfs};
use rustix::process::geteuid;

use crate::scratch;

/// Whether `LD_PRELOAD` and `LD_LIBRARY_PATH` can hold the path. They have no quoting, and ld.so expands `$ORIGIN`.
pub fn fits_loader(path: &Path) -> bool {
    let bytes = path.as_os_str().as_bytes();
    !bytes.iter().any(|byte| b" :;$".contains(byte))
}

/// A folder with these files, each written atomically. Its name has a hash of their contents, so another release
/// never replaces them under a running program, or under another machine that shares the home folder.
pub fn folder(prefix: &str, files: &[(&str, &[u8])]) -> Result<PathBuf> {
    let mut digest = sha1_smol::Sha1::new();
    for (_, bytes) in files {
        digest.update(bytes);
    }
    let name = format!("{prefix}{:.16}", digest.digest().to_string());

    let mut failures = Vec::new();
    for base in bases() {
        match fill(&base, &name, files) {
            Ok(folder) => return Ok(folder),
            Err(error) => failures.push(format!("{}: {error}", base.display())),
        }
    }
    bail!(
        "there is no place for the library; set XDG_CACHE_HOME to a folder of yours ({})",
        failures.join("; ")
    )
}

fn bases() -> impl Iterator<Item = PathBuf> {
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
    // A volume over `/tmp` often lacks the sticky bit, and then nothing in it is safe.
    let shared = scratch::folders();
    let name = format!("egl-shim-{}", geteuid().as_raw());
    own.chain(shared.into_iter().map(move |base| base.join(&name)))
}

fn fill(base: &Path, name: &str, files: &[(&str, &[u8])]) -> Result<PathBuf> {
    ensure!(fits_loader(base), "LD_PRELOAD cannot hold that name");
    let make = |folder: &Path| DirBuilder::new().recursive(true).mode(0o755).create(folder);
    make(base)?;
    let base = base.canonicalize()?;
    ensure!(fits_loader(&base), "LD_PRELOAD cannot hold its real name");
    ensure!(is_ours_alone(&base), "another user could write there");
    let is_noexec = statvfs(&base).is_ok_and(|it| it.f_flag.contains(StatVfsMountFlags::NOEXEC));
    ensure!(!is_noexec, "it is mounted noexec");

    let folder = base.join(name);
    make(&folder)?;
    ensure!(is_ours_alone(&folder), "another user could write there");
    for (name, bytes) in files {
        let path = folder.join(name);
        if !is_ours_alone(&path) || !fs::read(&path).is_ok_and(|it| it == *bytes) {
            let mut draft = tempfile::NamedTempFile::new_in(&folder)?;
            draft.write_all(bytes)?;
            draft
                .as_file()
                .set_permissions(Permissions::from_mode(0o644))?;
            draft.persist(path)?;
        }
    }
    Ok(folder)
}

/// Whether no one but this user and root can change what is at `path`.
fn is_ours_alone(path: &Path) -> bool {
    path.ancestors().all(|step| {
        fs::symlink_metadata(step).is_ok_and(|status| {
            let is_sticky_parent = step != path && status.mode() & libc::S_ISVTX != 0;
            [0, geteuid().as_raw()].contains(&status.uid())
                && (status.mode() & 0o022 == 0 || is_sticky_parent)
        })
    })
}
