//! Looks at a program for reasons why preloading will not reach it.

use std::env;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use elf::ElfStream;
use elf::endian::AnyEndian;

use crate::system;

/// The file that `exec` would run.
pub fn locate(program: &OsStr) -> Option<PathBuf> {
    if program.as_bytes().contains(&b'/') {
        return Some(program.into());
    }
    let folders = env::var_os("PATH")?;
    env::split_paths(&folders)
        .map(|it| it.join(program))
        .find(|path| path.is_file() && system::may(path, libc::X_OK))
}

fn open(path: &Path) -> Option<ElfStream<AnyEndian, File>> {
    path.is_file()
        .then(|| ElfStream::open_stream(File::open(path).ok()?).ok())
        .flatten()
}

/// Why the shim will not work on this program.
pub fn obstacle(path: &Path) -> Option<&'static str> {
    let mode = fs::metadata(path).ok()?.mode();
    let elf = open(path);
    let kind = |elf: &ElfStream<AnyEndian, File>| (elf.ehdr.class, elf.ehdr.e_machine);
    let own = open(&env::current_exe().ok()?);
    if mode & (libc::S_ISUID | libc::S_ISGID) != 0 || system::has_capabilities(path) {
        Some("is setuid, setgid or has capabilities, so the loader may not preload the shim")
    } else if kind(elf.as_ref()?) != kind(&own?) {
        Some("is for another architecture than the shim, which cannot be preloaded into it")
    } else if !elf?
        .segments()
        .iter()
        .any(|segment| segment.p_type == elf::abi::PT_INTERP)
    {
        Some("is statically linked, so nothing can be preloaded into it")
    } else {
        None
    }
}

/// Whether the file links a library, or has a dynamic symbol, whose name starts this way.
pub fn has_dynamic_name(path: &Path, start: &str) -> bool {
    let search = || {
        let mut elf = open(path)?;
        let names = *elf.section_header_by_name(".dynstr").ok()??;
        Some(
            elf.section_data(&names)
                .ok()?
                .0
                .split(|&byte| byte == 0)
                .any(|name| name.starts_with(start.as_bytes())),
        )
    };
    search().unwrap_or(false)
}
