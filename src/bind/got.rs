//! Reads and rewrites an object's GOT slots and relocated data pointers.

use std::ffi::{CStr, c_int, c_void};
use std::sync::atomic::{AtomicUsize, Ordering::*};

use super::elf::Object;
use super::symbols::{Reference, Symbols};
use crate::os::sync::Shared;

/// The word that a relocation fills: a GOT slot or a pointer in data, in a `PT_LOAD` segment with `PF_W`.
#[derive(Clone, Copy)]
pub struct Slot<'a> {
    pub reference: Reference<'a>,
    object: Object<'a>,
    word: &'a AtomicUsize,
}

/// The object's slots for the symbols that start with one of these letters. Text relocations are left out.
pub fn slots<'a>(
    object: Object<'a>,
    which: Symbols,
    initials: &'a [u8],
) -> impl Iterator<Item = Slot<'a>> {
    let references = object
        .dynamic()
        .into_iter()
        .flat_map(move |it| it.references(which));
    let wanted = references.filter(|it| initials.iter().any(|&initial| initial == it.initial()));
    wanted.filter_map(move |reference| Slot::new(object, reference))
}

pub fn slots_for<'a>(object: Object<'a>, name: &'a CStr) -> impl Iterator<Item = Slot<'a>> {
    slots(object, Symbols::All, &name.to_bytes()[..1]).filter(move |it| it.reference.name() == name)
}

impl<'a> Slot<'a> {
    fn new(object: Object<'a>, reference: Reference<'a>) -> Option<Self> {
        let mut segments = object.segments(libc::PT_LOAD);
        let (_, flags) = segments.find(|(range, _)| range.contains(&reference.slot))?;
        let word = reference.slot as *mut usize;
        (flags & libc::PF_W != 0 && word.is_aligned()).then(|| Self {
            reference,
            object,
            // SAFETY: it is an aligned word in the object. The loader's lazy binding stores whole words too.
            word: unsafe { AtomicUsize::from_ptr(word) },
        })
    }

    pub fn get(self) -> usize {
        self.word.load(Relaxed)
    }

    /// Whether the GOT slot still points into the object's PLT, so that the loader will bind it at the first call.
    pub fn is_lazy(self) -> bool {
        let Reference { is_plt, own, .. } = self.reference;
        is_plt && self.object.contains(self.get()) && own != Some(self.get())
    }

    /// Whether the relocation is a COPY relocation: the slot is the program's own copy of a library's variable.
    pub fn is_copy(self) -> bool {
        self.reference.own == Some(self.reference.slot)
    }

    /// Returns whether the slot could be written.
    ///
    /// # Safety
    ///
    /// `value` must be a valid address for the slot's symbol, for as long as the object is loaded.
    pub unsafe fn set(self, value: usize) -> bool {
        /// Keeps another thread from making the RELRO page read-only again between our `mprotect` and our store.
        static UNPROTECTING: Shared<()> = Shared::new(());
        // SAFETY: `getauxval` only reads the auxiliary vector.
        let size = unsafe { libc::getauxval(libc::AT_PAGESZ) } as usize;
        let page = self.reference.slot / size * size;
        // The loader rounds both ends of `PT_GNU_RELRO` down to a page.
        let mut relro = self.object.segments(libc::PT_GNU_RELRO);
        if !relro.any(|(range, _)| range.start < page + size && page + size <= range.end) {
            self.word.store(value, Release);
            return true;
        }
        // SAFETY: it is a RELRO page, which stays readable throughout and ends read-only, as it began.
        let protect = |access: c_int| unsafe { libc::mprotect(page as *mut c_void, size, access) };
        UNPROTECTING.read(|()| {
            let is_open = protect(libc::PROT_READ | libc::PROT_WRITE) == 0;
            if is_open {
                self.word.store(value, Release);
                protect(libc::PROT_READ);
            }
            is_open
        })
    }
}
