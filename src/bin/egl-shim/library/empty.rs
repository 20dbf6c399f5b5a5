//! Writes a shared library that has no code and no symbols, only `DT_SONAME`, `DT_NEEDED` and `DT_RPATH` entries.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use object::elf::*;
use object::write::elf::{FileHeader, ProgramHeader, Writer};
use object::{Endianness, NativeEndian, write::Result};

use super::elf::own_header;

/// The `PT_LOAD` alignment: the largest page size of any kernel that runs the shim.
const PAGE: u64 = 0x10000;

/// A library for the shim's own architecture, with these entries in its dynamic section. It is one segment,
/// so each address is an offset in the file. The section headers are for `ld`, `objdump` and their like.
pub fn library(names: &[(DynamicTag, &OsStr)]) -> Result<Vec<u8>> {
    let (own, mut file) = (own_header(), Vec::new());
    let mut writer =
        Writer::new_single_phase(Endianness::default(), size_of::<usize>() == 8, &mut file);
    writer.write_file_header(&FileHeader {
        e_type: ET_DYN,
        e_machine: own.e_machine.get(NativeEndian),
        // On ARM the loader refuses a library with another floating-point ABI.
        e_flags: own.e_flags.get(NativeEndian),
        ..FileHeader::default()
    })?;
    writer.write_program_headers_placeholder(3);

    let mut strings = Vec::new();
    for (tag, name) in names {
        strings.push((*tag, writer.add_dynamic_string(name.as_bytes())));
    }
    let hash = writer.write_hash(1, 1, |_| None);
    let dynsym = writer.write_null_dynamic_symbol();
    let symbol_size = writer.offset() - dynsym;
    let (dynstr, dynstr_size) = writer.write_dynstr()?;

    let dynamic = writer.write_align_dynamic();
    for (tag, string) in strings {
        writer.write_dynamic_string(tag, string)?;
    }
    writer.write_dynamic(DT_HASH, hash)?;
    writer.write_dynamic(DT_SYMTAB, dynsym)?;
    writer.write_dynamic(DT_SYMENT, symbol_size)?;
    writer.write_dynamic(DT_STRTAB, dynstr)?;
    writer.write_dynamic(DT_STRSZ, dynstr_size.into())?;
    writer.write_dynamic(DT_NULL, 0)?;
    let end = writer.offset();

    writer.write_shstrtab()?;
    writer.write_null_section_header();
    writer.write_dynstr_section_header(dynstr);
    writer.write_dynsym_section_header(dynsym, 1);
    writer.write_hash_section_header(hash);
    writer.write_dynamic_section_header(dynamic);
    writer.write_shstrtab_section_header();

    let segments = [
        segment(PT_LOAD, 0, end, PAGE),
        segment(PT_DYNAMIC, dynamic, end, 8),
        // Without `PT_GNU_STACK` the loader would make the program's stacks executable.
        segment(PT_GNU_STACK, 0, 0, 16),
    ];
    let mut headers = Vec::new();
    writer.write_headers_to(&mut headers, &segments)?;
    file[..headers.len()].copy_from_slice(&headers);
    Ok(file)
}

/// Writable, since the loader relocates the dynamic section in place.
fn segment(p_type: ProgramType, start: u64, end: u64, p_align: u64) -> ProgramHeader {
    ProgramHeader {
        p_type,
        p_flags: PF_R | PF_W,
        p_offset: start,
        p_vaddr: start,
        p_paddr: start,
        p_filesz: end - start,
        p_memsz: end - start,
        p_align,
    }
}
