//! Reads a loaded object's dynamic section, for when the loader's lock must not be taken.

use std::ffi::{CStr, c_char};
use std::ops::Range;
use std::slice;

#[cfg(target_pointer_width = "32")]
use libc::Elf32_Sym as Symbol;
#[cfg(target_pointer_width = "64")]
use libc::Elf64_Sym as Symbol;

use super::loader::Address;

const DT_NEEDED: isize = 1;
const DT_HASH: isize = 4;
const DT_STRTAB: isize = 5;
const DT_SYMTAB: isize = 6;
const DT_SONAME: isize = 14;
const DT_GNU_HASH: isize = 0x6fff_fef5;

#[repr(C)]
struct Entry {
    tag: isize,
    value: usize,
}

/// The object stays loaded for `'a`, and the loader has accepted its tables.
pub struct Dynamic<'a> {
    base: usize,
    entries: &'a [Entry],
}

impl<'a> Dynamic<'a> {
    /// # Safety
    ///
    /// `section` must be 0, or the dynamic section of an object at `base` that stays loaded for `'a`.
    pub(super) unsafe fn new(base: usize, section: usize) -> Self {
        let start = section as *const Entry;
        let mut entries: &[Entry] = &[];
        if !start.is_null() {
            // SAFETY: the section ends with a tag of zero.
            entries = unsafe {
                let length = (0..)
                    .take_while(|&index| (*start.add(index)).tag != 0)
                    .count();
                slice::from_raw_parts(start, length)
            };
        }
        Self { base, entries }
    }

    fn values(&self, tag: isize) -> impl Iterator<Item = usize> {
        self.entries
            .iter()
            .filter(move |entry| entry.tag == tag)
            .map(|entry| entry.value)
    }

    /// The loader relocates these entries, except where the section is read-only.
    fn table<T>(&self, tag: isize) -> Option<*const T> {
        let value = self.values(tag).next()?;
        Some(if value < self.base {
            value + self.base
        } else {
            value
        } as *const T)
    }

    fn string(&self, offset: usize) -> Option<&'a CStr> {
        // SAFETY: every use gives the offset of a terminated string in this table.
        Some(unsafe { CStr::from_ptr(self.table::<c_char>(DT_STRTAB)?.add(offset)) })
    }

    pub fn soname(&self) -> Option<&'a CStr> {
        self.string(self.values(DT_SONAME).next()?)
    }

    pub fn needed(&self) -> impl Iterator<Item = &'a CStr> {
        self.values(DT_NEEDED)
            .filter_map(|offset| self.string(offset))
    }

    /// The address of a function that this object itself defines.
    pub fn definition(&self, name: &CStr) -> Option<Address> {
        let symbols = self.table::<Symbol>(DT_SYMTAB)?;
        // SAFETY: the hash table holds indexes into the symbol table.
        let mut candidates = self
            .candidates(name)?
            .map(|index| unsafe { &*symbols.add(index) });
        let symbol = candidates
            .find(|it| it.st_shndx != 0 && self.string(it.st_name as usize) == Some(name))?;
        Address::new(self.base + symbol.st_value as usize)
    }

    /// The indexes of the symbols that may have this name.
    fn candidates(&self, name: &CStr) -> Option<Range<usize>> {
        let Some(table) = self.table::<u32>(DT_GNU_HASH) else {
            // SAFETY: the second word of the old kind of table is the number of symbols.
            return Some(0..unsafe { *self.table::<u32>(DT_HASH)?.add(1) } as usize);
        };
        let step = |hash: u32, byte: &u8| hash.wrapping_mul(33).wrapping_add(u32::from(*byte));
        let hash = name.to_bytes().iter().fold(5381, step) as usize;
        // SAFETY: the table is four words of sizes, a Bloom filter, the buckets, and one word for
        // each hashed symbol. The low bit of that marks the last symbol of a bucket.
        unsafe {
            let [bucket_count, first_hashed, bloom_size] =
                [0, 1, 2].map(|word| *table.add(word) as usize);
            let buckets = table.add(4).cast::<usize>().add(bloom_size).cast::<u32>();
            let start = *buckets.add(hash.checked_rem(bucket_count)?) as usize;
            if start == 0 {
                return None;
            }
            let chain = buckets.add(bucket_count).add(start - first_hashed);
            let others = (0..)
                .take_while(|&index| *chain.add(index) & 1 == 0)
                .count();
            Some(start..start + others + 1)
        }
    }
}
