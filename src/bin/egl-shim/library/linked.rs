//! The dynamic section of a library or a program, read from its file. None of its code is run.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use object::elf::{DT_NEEDED, DT_RPATH, DT_RUNPATH, DT_SONAME};

use super::NAME;
use super::elf::Elf;

#[derive(Default)]
pub struct Linked {
    pub path: PathBuf,
    pub soname: Option<OsString>,
    pub needed: Vec<OsString>,
    pub rpath: Option<OsString>,
    pub runpath: Option<OsString>,
}

impl Linked {
    /// Fails for a file that could not be in one process with the shim.
    pub fn read(path: &Path) -> Result<Self> {
        let mut linked = Self {
            path: path.into(),
            ..Self::default()
        };
        for (tag, name) in Elf::open(path)?.dynamic_names()? {
            let name = OsStr::from_bytes(name).into();
            match tag {
                DT_SONAME => linked.soname = Some(name),
                DT_NEEDED => linked.needed.push(name),
                DT_RPATH => linked.rpath = Some(name),
                DT_RUNPATH => linked.runpath = Some(name),
                _ => {}
            }
        }
        Ok(linked)
    }

    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// The folders of its `DT_RUNPATH`, or with none, of its `DT_RPATH`, with `$ORIGIN` expanded.
    pub fn run_path(&self) -> Vec<PathBuf> {
        let expand = |folder: PathBuf| {
            let rest = folder.strip_prefix("$ORIGIN");
            match rest.or(folder.strip_prefix("${ORIGIN}")) {
                Ok(rest) => self.folder().join(rest),
                Err(_) => folder,
            }
        };
        let list = self.runpath.iter().chain(&self.rpath).take(1);
        list.flat_map(std::env::split_paths).map(expand).collect()
    }

    /// The real libEGL, if this is one of a drop-in folder's stand-ins.
    pub fn stands_in_for(&self) -> Option<&Path> {
        match self.needed.as_slice() {
            [shim, .., driver] if shim == NAME => Some(Path::new(driver)),
            _ => None,
        }
    }

    /// Whether `.dynsym` defines `name`. `None` if that cannot be read, as when the section headers are stripped.
    pub fn defines(&self, name: &str) -> Option<bool> {
        Elf::open(&self.path).ok()?.defines(name)
    }
}
