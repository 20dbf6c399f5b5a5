//! What a loaded object defines and refers to: its symbol, hash and relocation tables. Nothing here allocates.

use std::ffi::{CStr, c_char, c_ulong};
use std::iter::successors;
use std::marker::PhantomData;
use std::mem::transmute;

#[cfg(target_pointer_width = "32")]
use libc::Elf32_Sym as Symbol;
#[cfg(target_pointer_width = "64")]
use libc::Elf64_Sym as Symbol;

use super::elf::{DT_STRTAB, Object};
use crate::os::loader::Address;

const DT_PLTRELSZ: usize = 2;
const DT_HASH: usize = 4;
const DT_SYMTAB: usize = 6;
const DT_RELA: usize = 7;
const DT_RELASZ: usize = 8;
const DT_REL: usize = 17;
const DT_RELSZ: usize = 18;
const DT_PLTREL: usize = 20;
const DT_JMPREL: usize = 23;
const DT_GNU_HASH: usize = 0x6fff_fef5;
const DT_VERSYM: usize = 0x6fff_fff0;
const DT_RELACOUNT: usize = 0x6fff_fff9;
const DT_RELCOUNT: usize = 0x6fff_fffa;

const SHN_UNDEF: u16 = 0;
const STT_OBJECT: u8 = 1;
const STT_GNU_IFUNC: u8 = 10;
const VERSYM_HIDDEN: u16 = 0x8000;

const WORD: usize = size_of::<usize>();
/// `ELF_R_SYM`: how far the symbol's index is shifted in `r_info`.
const SYMBOL_SHIFT: usize = if WORD == 8 { 32 } else { 8 };

impl<'a> Object<'a> {
    #[unsafe(link_section = "every_process")]
    pub fn dynamic(self) -> Option<Dynamic<'a>> {
        Some(Dynamic {
            object: self,
            strings: self.table(DT_STRTAB)?,
            symbols: self.table(DT_SYMTAB)?,
            gnu_hash: self.table(DT_GNU_HASH),
        })
    }

    /// The address of the function or variable that the object itself exports under this name.
    pub fn defines(self, name: &CStr) -> Option<Definition> {
        self.dynamic()?.definition(name)
    }
}

#[derive(Clone, Copy)]
pub struct Definition {
    pub address: Address,
    pub is_variable: bool,
}

#[derive(Clone, Copy)]
pub enum Symbols {
    All,
    /// The undefined symbols, and perhaps others. Most of a C++ library's relocations are for its own
    /// symbols, and each name that is read is a cache miss.
    Imported,
}

/// A relocation that names a symbol.
#[derive(Clone, Copy)]
pub struct Reference<'a> {
    /// Where the loader puts the symbol's address: a GOT slot, or a pointer in the object's data.
    pub slot: usize,
    /// Whether the relocation is in `DT_JMPREL`, and so may be bound lazily, at the first call through the PLT.
    pub is_plt: bool,
    /// The symbol's address, if the object defines it too.
    pub own: Option<usize>,
    name: *const c_char,
    object: PhantomData<Object<'a>>,
}

impl<'a> Reference<'a> {
    /// The name's first byte. Testing it first saves a `strlen` for each of a large library's relocations.
    pub fn initial(self) -> u8 {
        // SAFETY: it is the start of a string in the object's string table.
        unsafe { *self.name.cast() }
    }

    pub fn name(self) -> &'a CStr {
        // SAFETY: it is the start of a string in the object's string table.
        unsafe { CStr::from_ptr(self.name) }
    }
}

/// The tables that an object's dynamic section leads to.
#[derive(Clone, Copy)]
pub struct Dynamic<'a> {
    object: Object<'a>,
    strings: usize,
    symbols: usize,
    gnu_hash: Option<usize>,
}

impl<'a> Dynamic<'a> {
    /// An element of one of the object's tables. Each index comes from those same tables, which
    /// the loader has trusted before us.
    fn element<T>(self, table: usize, index: usize) -> &'a T {
        // SAFETY: the tables are aligned, and mapped for as long as the object.
        unsafe { &*(table as *const T).add(index) }
    }

    fn u32_at(self, table: usize, index: usize) -> usize {
        *self.element::<u32>(table, index) as usize
    }

    fn string(self, offset: usize) -> &'a CStr {
        // SAFETY: the offset is that of a string in the table.
        unsafe { CStr::from_ptr((self.strings + offset) as *const c_char) }
    }

    /// Whether the object may define a name with this `gnu_hash`. It reads no string; the Bloom filter rejects most.
    #[unsafe(link_section = "every_process")]
    pub fn may_define(self, hash: u32) -> bool {
        let first = |table: usize| self.gnu_chain(table, hash)?.next();
        self.gnu_hash.is_none_or(|table| first(table).is_some())
    }

    pub fn definition(self, name: &CStr) -> Option<Definition> {
        let defined = |index: usize| self.defined_at(index, name);
        match self.gnu_hash {
            Some(table) => self.gnu_chain(table, gnu_hash(name))?.find_map(defined),
            None => self.sysv_chain(name)?.find_map(defined),
        }
    }

    /// The indices of the symbols with this hash. `DT_GNU_HASH` is a header (`nbuckets`, `symoffset`, `bloom_size`,
    /// `bloom_shift`), the Bloom filter, the buckets, and each symbol's hash, whose low bit ends a chain.
    #[unsafe(link_section = "every_process")]
    fn gnu_chain(self, table: usize, hash: u32) -> Option<impl Iterator<Item = usize>> {
        const BITS: usize = 8 * WORD;
        let (hash, filter_size, shift) =
            (hash as usize, self.u32_at(table, 2), self.u32_at(table, 3));
        let word: usize = *self.element(table + 16, (hash / BITS) & filter_size.checked_sub(1)?);
        if (word >> (hash % BITS)) & (word >> ((hash >> shift) % BITS)) & 1 == 0 {
            return None;
        }
        let (bucket_count, first_symbol) = (self.u32_at(table, 0), self.u32_at(table, 1));
        let buckets = table + 16 + filter_size * WORD;
        let first = self.u32_at(buckets, hash.checked_rem(bucket_count)?);
        let hash_of = move |index: usize| self.u32_at(buckets, bucket_count + index - first_symbol);
        let next = move |&index: &usize| (hash_of(index) & 1 == 0).then_some(index + 1);
        let chain = successors((first != 0).then_some(first), next);
        Some(chain.filter(move |&index| hash_of(index) | 1 == hash | 1))
    }

    /// The symbols in this name's bucket. `DT_HASH` is `nbucket`, `nchain`, the buckets, and each symbol's successor.
    fn sysv_chain(self, name: &CStr) -> Option<impl Iterator<Item = usize>> {
        let step = |hash: u32, byte: &u8| {
            let hash = (hash << 4).wrapping_add(u32::from(*byte));
            (hash ^ (hash >> 24 & 0xf0)) & 0x0fff_ffff
        };
        let hash = name.to_bytes().iter().fold(0, step) as usize;
        let table = self.object.table(DT_HASH)?;
        let bucket_count = self.u32_at(table, 0);
        let first = self.u32_at(table, 2 + hash.checked_rem(bucket_count)?);
        let next = move |&index: &usize| Some(self.u32_at(table, 2 + bucket_count + index));
        Some(successors(Some(first), next).take_while(|&index| index != 0))
    }

    /// `None` unless this symbol is the default version of `name`.
    fn defined_at(self, index: usize, name: &CStr) -> Option<Definition> {
        type Resolver = unsafe extern "C" fn(c_ulong) -> usize;
        let symbol: &Symbol = self.element(self.symbols, index);
        let mut address = self.address(symbol)?;
        let is_hidden = |versions: usize| self.element::<u16>(versions, index) & VERSYM_HIDDEN != 0;
        if self.string(symbol.st_name as usize) != name
            || self.object.table(DT_VERSYM).is_some_and(is_hidden)
        {
            return None;
        }
        let kind = symbol.st_info & 0xf;
        if kind == STT_GNU_IFUNC {
            // SAFETY: this is how the loader calls an IFUNC resolver.
            address =
                unsafe { transmute::<usize, Resolver>(address)(libc::getauxval(libc::AT_HWCAP)) };
        }
        Some(Definition {
            address: Address::new(address)?,
            is_variable: kind == STT_OBJECT,
        })
    }

    fn address(self, symbol: &Symbol) -> Option<usize> {
        let address = self.object.base.wrapping_add(symbol.st_value as usize);
        (symbol.st_shndx != SHN_UNDEF).then_some(address)
    }

    pub fn references(self, which: Symbols) -> impl Iterator<Item = Reference<'a>> {
        // Undefined symbols come before `DT_GNU_HASH`'s `symoffset`. For an empty table GNU ld writes
        // 1, which is no bound.
        let end = match (which, self.gnu_hash) {
            (Symbols::Imported, Some(table)) if self.u32_at(table, 1) > 1 => self.u32_at(table, 1),
            _ => usize::MAX,
        };
        // The words in an `ElfW(Rel)` and an `ElfW(Rela)`. Both start with `r_offset` and `r_info`.
        let (rel, rela, object) = (2, 3, self.object);
        let has_addends = object.value(DT_PLTREL) == Some(DT_RELA);
        // Relative relocations name no symbol. They come first, and are most of a table.
        let tables = [
            (DT_REL, DT_RELSZ, rel, object.value(DT_RELCOUNT)),
            (DT_RELA, DT_RELASZ, rela, object.value(DT_RELACOUNT)),
            (
                DT_JMPREL,
                DT_PLTRELSZ,
                if has_addends { rela } else { rel },
                None,
            ),
        ];
        tables
            .into_iter()
            .flat_map(move |(tag, size, words, relative)| {
                let table = object.table(tag).unwrap_or(0);
                let count = object.value(size).unwrap_or(0) / (words * WORD);
                (relative.unwrap_or(0)..count)
                    .map(move |index| *self.element::<[usize; 2]>(table + index * words * WORD, 0))
                    .filter(move |[_, info]| info >> SYMBOL_SHIFT < end)
                    .map(move |[offset, info]| {
                        let symbol: &Symbol = self.element(self.symbols, info >> SYMBOL_SHIFT);
                        Reference {
                            slot: object.base.wrapping_add(offset),
                            is_plt: tag == DT_JMPREL,
                            own: self.address(symbol),
                            name: (self.strings + symbol.st_name as usize) as *const c_char,
                            object: PhantomData,
                        }
                    })
            })
    }
}

pub const fn gnu_hash(name: &CStr) -> u32 {
    let (mut hash, mut rest) = (5381u32, name.to_bytes());
    while let [byte, after @ ..] = rest {
        (hash, rest) = (hash.wrapping_mul(33).wrapping_add(*byte as u32), after);
    }
    hash
}
