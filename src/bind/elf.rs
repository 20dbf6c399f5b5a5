//! A loaded object's segments and dynamic section, read in place. Nothing here allocates.

use std::ffi::{CStr, c_char};
use std::iter::successors;
use std::mem::transmute;
use std::ops::Range;

#[cfg(target_pointer_width = "32")]
use libc::Elf32_Phdr as ProgramHeader;
#[cfg(target_pointer_width = "64")]
use libc::Elf64_Phdr as ProgramHeader;

const DT_NEEDED: usize = 1;
pub const DT_STRTAB: usize = 5;
const DT_SONAME: usize = 14;
const DT_AUXILIARY: usize = 0x7fff_fffd;
const DT_FILTER: usize = 0x7fff_ffff;

/// A program or a shared library that stays loaded for `'a`.
#[derive(Clone, Copy)]
pub struct Object<'a> {
    /// Its position in the loader's `link_map` list, which is the order of loading.
    pub index: usize,
    /// The load bias.
    pub base: usize,
    path: usize,
    headers: &'a [ProgramHeader],
}

/// Identifies an object while it is loaded: the address of its program headers.
#[derive(Clone, Copy, PartialEq)]
pub struct Id(usize);

impl<'a> Object<'a> {
    /// # Safety
    ///
    /// `info` must come from `dl_iterate_phdr`, and its object must stay loaded for `'a`.
    pub unsafe fn new(index: usize, info: &libc::dl_phdr_info) -> Self {
        Self {
            index,
            base: info.dlpi_addr as usize,
            path: info.dlpi_name as usize,
            // SAFETY: the loader gives the array and its length.
            headers: unsafe { std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) },
        }
    }

    /// # Safety
    ///
    /// The object must stay loaded for as long as the result, or anything read from it, is used.
    pub unsafe fn detach(self) -> Object<'static> {
        // SAFETY: only the lifetime changes, and the caller vouches for that.
        unsafe { transmute(self) }
    }

    pub fn id(self) -> Id {
        Id(self.headers.as_ptr() as usize)
    }

    /// The name that it was loaded by. glibc leaves the program's empty.
    pub fn path(self) -> &'a CStr {
        // SAFETY: the loader keeps the string for as long as the object.
        unsafe { CStr::from_ptr(self.path as *const c_char) }
    }

    /// The address ranges and `p_flags` of its segments of one `p_type`. Under gVisor, the vDSO's addresses overflow.
    pub fn segments(self, kind: u32) -> impl Iterator<Item = (Range<usize>, u32)> {
        let headers = self.headers.iter().filter(move |it| it.p_type == kind);
        headers.map(move |header| {
            let start = self.base.wrapping_add(header.p_vaddr as usize);
            let end = start.wrapping_add(header.p_memsz as usize);
            (start..end, header.p_flags)
        })
    }

    /// From the start of its first `PT_LOAD` segment to the end of its last.
    pub fn span(self) -> Range<usize> {
        let loaded = self.segments(libc::PT_LOAD).map(|(range, _)| range);
        loaded
            .reduce(|first, last| first.start..last.end)
            .unwrap_or_default()
    }

    pub fn contains(self, address: usize) -> bool {
        self.segments(libc::PT_LOAD)
            .any(|(range, _)| range.contains(&address))
    }

    /// The tags and values of its dynamic section.
    fn entries(self) -> impl Iterator<Item = [usize; 2]> {
        let section = self.segments(libc::PT_DYNAMIC).next();
        let first = section.map(|(range, _)| range.start as *const [usize; 2]);
        successors(first, |entry| Some(entry.wrapping_add(1)))
            // SAFETY: the section ends with `DT_NULL`, where `take_while` stops.
            .map(|entry| unsafe { *entry })
            .take_while(|&[tag, _]| tag != 0)
    }

    pub fn value(self, wanted: usize) -> Option<usize> {
        self.entries()
            .find_map(|[tag, value]| (tag == wanted).then_some(value))
    }

    /// The address in a `d_ptr` entry. glibc adds the load bias in place if `PT_DYNAMIC` is writable; musl never does.
    #[unsafe(link_section = "every_process")]
    pub fn table(self, tag: usize) -> Option<usize> {
        let value = self.value(tag)?;
        Some(match self.contains(value) {
            true => value,
            false => self.base.wrapping_add(value),
        })
    }

    /// The strings that its dynamic section has under these tags.
    fn strings(self, tags: &'static [usize]) -> impl Iterator<Item = &'a CStr> {
        let table = self.table(DT_STRTAB);
        let entries = self.entries().filter(|[tag, _]| tags.contains(tag));
        // SAFETY: each of these entries is the offset of a string in the table.
        entries
            .filter_map(move |[_, offset]| Some(unsafe { CStr::from_ptr((table? + offset) as _) }))
    }

    pub fn soname(self) -> Option<&'a CStr> {
        self.strings(&[DT_SONAME]).next()
    }

    /// The names of the libraries that the loader brings in with it.
    pub fn needed(self) -> impl Iterator<Item = &'a CStr> {
        self.strings(&[DT_NEEDED, DT_FILTER, DT_AUXILIARY])
    }
}
