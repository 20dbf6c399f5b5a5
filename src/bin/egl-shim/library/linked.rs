//! What a library or a program tells the loader, read from its file. Nothing of it is run.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use elf::ElfStream;
use elf::abi::{DT_NEEDED, DT_RPATH, DT_RUNPATH, DT_SONAME, SHT_DYNAMIC};
use elf::endian::AnyEndian;

use super::{NAME, own_header};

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
        let mut elf = open(path)?;
        let mut linked = Self {
            path: path.into(),
            ..Self::default()
        };
        let sections = elf.section_headers();
        let dynamic = sections.iter().find(|it| it.sh_type == SHT_DYNAMIC);
        let Some(&strings) = dynamic.and_then(|it| sections.get(it.sh_link as usize)) else {
            return Ok(linked);
        };
        let entries: Vec<_> = elf.dynamic()?.into_iter().flatten().collect();
        let strings = elf.section_data_as_strtab(&strings)?;
        for entry in entries {
            let tag = entry.d_tag;
            let text = strings.get_raw(entry.d_val() as usize);
            let text = text.map(|bytes| OsStr::from_bytes(bytes).into());
            match tag {
                DT_SONAME => linked.soname = Some(text?),
                DT_NEEDED => linked.needed.push(text?),
                DT_RPATH => linked.rpath = Some(text?),
                DT_RUNPATH => linked.runpath = Some(text?),
                _ => {}
            }
        }
        Ok(linked)
    }

    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// The folders of its RUNPATH, or with none, of its RPATH.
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

    /// `None` if its symbols cannot be read, as when its section headers have been stripped.
    pub fn defines(&self, name: &str) -> Option<bool> {
        let mut elf = open(&self.path).ok()?;
        let (symbols, names) = elf.dynamic_symbol_table().ok()??;
        let mut defined = symbols.iter().filter(|symbol| !symbol.is_undefined());
        Some(defined.any(|symbol| {
            names
                .get(symbol.st_name as usize)
                .is_ok_and(|it| it == name)
        }))
    }
}

fn open(path: &Path) -> Result<ElfStream<AnyEndian, File>> {
    ensure!(path.metadata()?.is_file(), "it is not a file");
    let elf = ElfStream::open_stream(File::open(path)?).ok();
    let (elf, own) = (elf.context("it is not a library")?, own_header());
    ensure!(
        (elf.ehdr.class, elf.ehdr.e_machine) == (own.class, own.e_machine),
        "it is for another architecture"
    );
    Ok(elf)
}
