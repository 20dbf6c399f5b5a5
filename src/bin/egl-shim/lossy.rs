//! Paths as text, in which invalid UTF-8 has become U+FFFD.
//!
//! A trace has paths only in that form, so the command keeps its own paths as text too. `path` and `value` recover
//! the real bytes before a path goes back to the system.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

/// Recovers the real path: each component with U+FFFD becomes the folder entry whose lossy name matches, if any.
pub fn path(path: impl AsRef<Path>) -> PathBuf {
    let is_lossy = |text: &&str| text.contains(char::REPLACEMENT_CHARACTER);
    let Some(text) = path.as_ref().to_str().filter(is_lossy) else {
        return path.as_ref().into();
    };
    let mut real = PathBuf::new();
    for name in Path::new(text) {
        let entries = fs::read_dir(Path::new(".").join(&real))
            .into_iter()
            .flatten();
        let mut names = entries.flatten().map(|entry| entry.file_name());
        let found = names.find(|it| *it.to_string_lossy() == *name);
        real.push(found.as_deref().unwrap_or(name));
    }
    real
}

/// The same for a variable's value, which may be a list of paths.
pub fn value(text: &str) -> OsString {
    let entries = text.split(':').map(|entry| path(entry).into_os_string());
    Vec::from_iter(entries).join(":".as_ref())
}

pub fn text(path: impl AsRef<Path>) -> String {
    path.as_ref().display().to_string()
}

pub fn file_name(path: impl AsRef<Path>) -> String {
    text(path.as_ref().file_name().unwrap_or_default())
}

/// Whether both lead to one file.
pub fn is_same(one: impl AsRef<Path>, other: impl AsRef<Path>) -> bool {
    let [one, other] = [one.as_ref(), other.as_ref()].map(|it| path(it).canonicalize().ok());
    one.is_some() && one == other
}
