//! Reads programs and libraries: what they link, and why preloading would not reach them.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::library::elf::{Elf, is_elf};
use crate::lossy;

/// The file that `exec` would run.
pub fn locate(program: &OsStr) -> Option<PathBuf> {
    if program.as_bytes().contains(&b'/') {
        return Some(program.into());
    }
    which::which(program).ok()
}

/// Whether it is an ELF file for this command's architecture.
pub fn is_native(path: &Path) -> bool {
    Elf::open(path).is_ok()
}

/// GCC's AddressSanitizer is a shared library that refuses to start unless it is loaded first.
pub fn allow_for_sanitizer(path: &Path, command: &mut Command) {
    if has_dynamic_name(path, "libasan.so") {
        let mut options = OsString::from("verify_asan_link_order=0:");
        options.push(env::var_os("ASAN_OPTIONS").unwrap_or_default());
        command.env("ASAN_OPTIONS", options);
    }
}

/// Why the shim will not work on this program.
pub fn obstacle(path: &Path) -> Option<&'static str> {
    let mode = fs::metadata(path).ok()?.mode();
    // With an empty buffer, `getxattr` only asks whether the file has capabilities.
    let has_capabilities = rustix::fs::getxattr(path, "security.capability", &mut [0; 0]).is_ok();
    if mode & (libc::S_ISUID | libc::S_ISGID) != 0 || has_capabilities {
        Some("is setuid, setgid or has capabilities, so the loader may not preload the shim")
    } else if is_elf(path) && !is_native(path) {
        Some("is for another architecture than the shim, which cannot be preloaded into it")
    } else if Elf::open(path).ok()?.is_static() {
        Some("is statically linked, so nothing can be preloaded into it")
    } else {
        None
    }
}

/// Whether the file links a library, or has a dynamic symbol, whose name starts this way.
pub fn has_dynamic_name(path: &Path, start: &str) -> bool {
    Elf::open(path).is_ok_and(|elf| {
        let strings = elf.dynamic_strings().unwrap_or_default();
        let mut names = strings.split(|&byte| byte == 0);
        names.any(|name| name.starts_with(start.as_bytes()))
    })
}

/// The file that the kernel loads to run this one: itself, or a script's interpreter.
pub fn executable(path: &Path) -> PathBuf {
    let interpreter = || {
        let mut line = Vec::new();
        let file = File::open(path).ok()?;
        BufReader::new(file.take(256))
            .read_until(b'\n', &mut line)
            .ok()?;
        let line = String::from_utf8_lossy(&line);
        let mut words = line.strip_prefix("#!")?.split_whitespace();
        let name = words.find(|word| !word.ends_with("/env") && !word.starts_with('-'))?;
        locate(lossy::path(name).as_ref())
    };
    interpreter().unwrap_or(path.into())
}
