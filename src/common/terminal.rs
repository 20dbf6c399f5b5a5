//! Leads a process to the standard error of the `egl-shim run` that started it.
//!
//! Firefox, for one, uses EGL in a child whose standard error is closed. An inherited descriptor would keep a pipe's
//! reader from seeing EOF. So a variable has a path, and the `st_dev` and `st_ino` that the path must still lead to.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::system::text;

pub const VARIABLE: &str = "__EGL_SHIM_STDERR";

fn identity(path: &Path) -> Option<String> {
    let status = fs::metadata(path).ok()?;
    Some(format!("{}-{}", status.dev(), status.ino()))
}

/// The variable's value for this process's standard error.
pub fn describe() -> Option<String> {
    let link = PathBuf::from(format!("/proc/{}/fd/2", std::process::id()));
    // Prefer a path such as `/dev/pts/N`, which outlasts a launcher that exits. A pipe has only the link in `/proc`.
    let name = fs::read_link(&link).ok().filter(|name| name.is_absolute());
    let path = name.unwrap_or(link);
    Some(format!("{}:{}", identity(&path)?, path.to_str()?))
}

pub fn find() -> Option<PathBuf> {
    let value = text(VARIABLE)?;
    let (wanted, path) = value.split_once(':')?;
    (identity(Path::new(path))? == wanted).then(|| path.into())
}
