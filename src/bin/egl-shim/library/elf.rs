//! Reads an ELF file of the shim's own architecture, a part at a time.

use std::fs::File;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use object::elf::{DynamicTag, PT_INTERP, SHT_DYNAMIC, SHT_DYNSYM};
use object::read::elf::{Dyn, FileHeader, ProgramHeader, SectionHeader, SectionTable, Sym};
use object::{FileKind, NativeEndian, ReadCache, StringTable};

#[cfg(target_pointer_width = "32")]
type Header = object::elf::FileHeader32<NativeEndian>;
#[cfg(target_pointer_width = "64")]
type Header = object::elf::FileHeader64<NativeEndian>;

/// The ELF header of the embedded shim, for its `e_machine` and `e_flags`.
pub fn own_header() -> &'static Header {
    Header::parse(super::EMBEDDED).expect("the linker wrote it")
}

/// Whether it is an ELF file, for any architecture.
pub fn is_elf(path: &Path) -> bool {
    read(path).is_ok()
}

fn read(path: &Path) -> Result<ReadCache<File>> {
    let path = crate::lossy::path(path);
    ensure!(path.metadata()?.is_file(), "it is not a file");
    let file = ReadCache::new(File::open(path)?);
    ensure!(FileKind::parse(&file).is_ok(), "it is not a library");
    Ok(file)
}

pub struct Elf {
    file: ReadCache<File>,
    header: Header,
}

impl Elf {
    /// Fails for a file that could not be in one process with the shim.
    pub fn open(path: &Path) -> Result<Self> {
        let file = read(path)?;
        let header = match Header::parse(&file) {
            Ok(&header) if header.e_machine == own_header().e_machine => header,
            _ => bail!("it is for another architecture"),
        };
        let elf = Self { file, header };
        ensure!(elf.sections().is_ok(), "it is not a library");
        Ok(elf)
    }

    fn sections(&self) -> Result<SectionTable<'_, Header, &ReadCache<File>>> {
        Ok(self.header.sections(NativeEndian, &self.file)?)
    }

    pub fn is_static(&self) -> bool {
        let segments = self.header.program_headers(NativeEndian, &self.file);
        segments.is_ok_and(|all| all.iter().all(|it| it.p_type(NativeEndian) != PT_INTERP))
    }

    /// `.dynstr`: the names of its libraries and dynamic symbols, each ended by a NUL.
    pub fn dynamic_strings(&self) -> Result<&[u8]> {
        let sections = self.sections()?;
        let mut all = sections.iter();
        let Some(dynamic) = all.find(|it| it.sh_type(NativeEndian) == SHT_DYNAMIC) else {
            return Ok(&[]);
        };
        let strings = sections.section(dynamic.link(NativeEndian))?;
        Ok(strings.data(NativeEndian, &self.file)?)
    }

    /// The entries of its dynamic section that are text, such as `DT_NEEDED`.
    pub fn dynamic_names(&self) -> Result<Vec<(DynamicTag, &[u8])>> {
        let strings: StringTable = StringTable::new(self.dynamic_strings()?);
        let dynamic = self.sections()?.dynamic(NativeEndian, &self.file)?;
        let entries = dynamic.iter().flat_map(|(entries, _)| *entries);
        entries
            .filter(|entry| entry.is_string(NativeEndian))
            .map(|entry| {
                Ok((
                    entry.tag(NativeEndian),
                    entry.string(NativeEndian, strings)?,
                ))
            })
            .collect()
    }

    /// Whether `.dynsym` defines `name`. `None` if that cannot be read, as when the section headers are stripped.
    pub fn defines(&self, name: &str) -> Option<bool> {
        let sections = self.sections().ok()?;
        let symbols = sections
            .symbols(NativeEndian, &self.file, SHT_DYNSYM)
            .ok()?;
        let mut defined = symbols.iter().filter(|it| !it.is_undefined(NativeEndian));
        let is_named =
            |symbol: &_| symbols.symbol_name(NativeEndian, symbol) == Ok(name.as_bytes());
        (!symbols.is_empty()).then(|| defined.any(is_named))
    }
}
