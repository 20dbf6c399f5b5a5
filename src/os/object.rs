//! The libraries that are loaded, and the program.

use std::ffi::{CStr, CString, OsStr, c_int, c_void};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::{fs, slice};

use super::fork;
use super::loader::{Address, Library};
use super::sync::Once;

#[derive(Clone)]
pub struct Object {
    /// Its place in the order of loading. The program is first.
    pub position: usize,
    pub addresses: Range<usize>,
    name: CString,
}

/// Shows `visit` each loaded object, until it returns `true`. Unlike `dladdr`, this does not wait
/// for another thread's constructors.
fn walk(mut visit: &mut dyn FnMut(&libc::dl_phdr_info) -> bool) {
    type Visit<'a> = &'a mut dyn FnMut(&libc::dl_phdr_info) -> bool;
    unsafe extern "C" fn each(
        info: *mut libc::dl_phdr_info,
        _: usize,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader passes a valid `info`, and `visit` is the reference below.
        unsafe { (*visit.cast::<Visit<'_>>())(&*info).into() }
    }
    // SAFETY: the callback gets the type that it expects.
    fork::excluded(|| unsafe { libc::dl_iterate_phdr(Some(each), (&raw mut visit).cast()) });
}

fn addresses(info: &libc::dl_phdr_info) -> Range<usize> {
    // SAFETY: the loader gives the array and its length.
    let headers = unsafe { slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
    let mut segments = headers.iter().filter(|it| it.p_type == libc::PT_LOAD);
    let start = segments.clone().next().map_or(0, |first| first.p_vaddr);
    let end = segments
        .next_back()
        .map_or(0, |last| last.p_vaddr + last.p_memsz);
    let base = info.dlpi_addr;
    base.wrapping_add(start) as usize..base.wrapping_add(end) as usize
}

/// How many libraries have been unloaded. While it stays the same, so does the owner of an address.
pub fn unload_count() -> u64 {
    let mut count = 0;
    walk(&mut |info| {
        count = info.dlpi_subs;
        true
    });
    count
}

impl Object {
    fn matching(is_wanted: impl Fn(&Range<usize>) -> bool) -> Vec<Self> {
        let (mut found, mut position) = (Vec::new(), 0);
        walk(&mut |info| {
            let addresses = addresses(info);
            if is_wanted(&addresses) {
                found.push(Self {
                    position,
                    addresses,
                    // SAFETY: the loader gives a terminated name.
                    name: unsafe { CStr::from_ptr(info.dlpi_name) }.into(),
                });
            }
            position += 1;
            false
        });
        found
    }

    pub fn containing(address: Address) -> Option<Self> {
        Self::matching(|addresses| addresses.contains(&address.get())).pop()
    }

    /// In the order of loading.
    pub fn all() -> Vec<Self> {
        Self::matching(|_| true)
    }

    pub fn shim() -> Option<Self> {
        Self::containing(Address::new(Self::shim as *const () as usize)?)
    }

    /// Empty for the program.
    pub fn path(&self) -> &Path {
        Path::new(OsStr::from_bytes(self.name.as_bytes()))
    }

    pub fn contains(&self, address: Address) -> bool {
        self.addresses.contains(&address.get())
    }

    /// A reference to it, which keeps it loaded until it is dropped.
    pub fn open(&self) -> Option<Library> {
        Library::loaded(&self.name)
    }

    /// Looks in this library and those that it links.
    pub fn symbol(&self, name: &CStr) -> Option<Address> {
        self.open()?.handle().symbol(name)
    }

    /// Whether `dlopen` finds this library by its bare name.
    pub fn is_on_search_path(&self) -> bool {
        let shim = Self::shim().and_then(|shim| shim.open());
        let folders = shim.map_or(Vec::new(), |shim| shim.handle().search_path());
        let name = self.name.as_bytes_with_nul();
        let is_in = |cache: Vec<u8>| cache.windows(name.len()).any(|entry| entry == name);
        folders
            .iter()
            .any(|it| Some(it.as_path()) == self.path().parent())
            || fs::read("/etc/ld.so.cache").is_ok_and(is_in)
    }
}

pub fn is_in_shim(address: Address) -> bool {
    static SHIM: Once<Option<Object>> = Once::new();
    let shim = SHIM.get_or_init(Object::shim);
    shim.as_ref().is_some_and(|shim| shim.contains(address))
}
