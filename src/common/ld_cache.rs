//! Reads `/etc/ld.so.cache`, in which `ldconfig` records where the system's libraries are.

use std::ffi::{CStr, OsStr};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

const MAGIC: &[u8] = b"glibc-ld.so.cache1.1";
const HEADER_SIZE: usize = 48;
const ENTRY_SIZE: usize = 24;

/// The paths that are recorded for a name such as `libEGL.so.1`, best first, for every architecture.
pub fn paths(name: &OsStr) -> Vec<PathBuf> {
    let file = fs::read("/etc/ld.so.cache").unwrap_or_default();
    find(&file, name).unwrap_or_default()
}

/// The layout is `cache_file_new`, from glibc's `dl-cache.h`. Before glibc 2.32, a table in an older layout comes
/// first.
fn find(file: &[u8], name: &OsStr) -> Option<Vec<PathBuf>> {
    let cache = &file[file.windows(MAGIC.len()).position(|at| at == MAGIC)?..];
    let number = |bytes: &[u8]| Some(u32::from_ne_bytes(*bytes.first_chunk()?) as usize);
    let string = |offset: &[u8]| {
        let text = CStr::from_bytes_until_nul(cache.get(number(offset)?..)?).ok()?;
        Some(OsStr::from_bytes(text.to_bytes()))
    };
    let entries = cache.get(HEADER_SIZE..)?.chunks_exact(ENTRY_SIZE);
    let mut paths = Vec::new();
    for entry in entries.take(number(&cache[MAGIC.len()..])?) {
        let (key, value, hwcap) = (&entry[4..], &entry[8..], &entry[16..]);
        // Skip entries with `hwcap` bits (glibc-hwcaps): such a build may not run on this processor.
        if string(key)? == name && hwcap == [0; 8] {
            paths.push(string(value)?.into());
        }
    }
    Some(paths)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each with its name, its path and the processor features that it needs.
    const LIBRARIES: [(&str, &str, u64); 4] = [
        ("libEGL.so.1", "/lib/x86-64-v3/libEGL.so.1", 1 << 62),
        ("libEGL.so.1", "/opt/mali/libEGL.so.1", 0),
        ("libEGL.so.1", "/lib/libEGL.so.1", 0),
        ("libc.so.6", "/lib/libc.so.6", 0),
    ];

    fn cache() -> Vec<u8> {
        let mut table = [MAGIC, &(LIBRARIES.len() as u32).to_ne_bytes()].concat();
        table.resize(HEADER_SIZE, 0);
        let mut strings = Vec::new();
        for (name, path, hwcap) in LIBRARIES {
            let key = (HEADER_SIZE + ENTRY_SIZE * LIBRARIES.len() + strings.len()) as u32;
            let value = key + name.len() as u32 + 1;
            table.extend([0, key, value, 0].map(u32::to_ne_bytes).concat());
            table.extend(hwcap.to_ne_bytes());
            strings.extend(format!("{name}\0{path}\0").bytes());
        }
        [table, strings].concat()
    }

    #[test]
    fn a_name_gives_its_portable_builds_in_order() {
        let after_an_old_table = [b"ld.so-1.7.0\0\0\0\0\0".to_vec(), cache()].concat();
        for file in [cache(), after_an_old_table] {
            for (name, expected) in [
                (
                    "libEGL.so.1",
                    &["/opt/mali/libEGL.so.1", "/lib/libEGL.so.1"][..],
                ),
                ("libc.so.6", &["/lib/libc.so.6"]),
                ("libEGL.so", &[]),
            ] {
                let expected = expected.iter().map(PathBuf::from).collect();
                assert_eq!(find(&file, name.as_ref()), Some(expected), "{name}");
            }
        }
    }

    #[test]
    fn a_file_that_is_cut_short_gives_nothing() {
        let file = cache();
        for length in 0..file.len() {
            let found = find(&file[..length], "libc.so.6".as_ref());
            assert!(found.unwrap_or_default().is_empty(), "at {length}");
        }
    }
}
