//! The dynamic loader itself, reached past every hook on `dlopen` and `dlsym`, ours included.
//!
//! Nothing here leaves a message for the program's `dlerror`.

use std::ffi::{CStr, CString, OsStr, c_char, c_int, c_uint, c_void};
use std::mem::{MaybeUninit, transmute};
use std::num::NonZeroUsize;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{fs, ptr};

pub type Address = NonZeroUsize;
pub type Dlsym = unsafe extern "C" fn(Handle, *const c_char) -> usize;
type Dlopen = unsafe extern "C" fn(*const c_char, c_int) -> usize;

/// The oldest version of `dlopen` and `dlsym`. glibc keeps it beside the one that 2.34 added.
const VERSION: Option<&CStr> = if cfg!(target_arch = "x86_64") {
    Some(c"GLIBC_2.2.5")
} else if cfg!(target_arch = "aarch64") {
    Some(c"GLIBC_2.17")
} else if cfg!(target_arch = "arm") {
    Some(c"GLIBC_2.4")
} else {
    None
};

#[inline(always)]
fn cached(cache: &AtomicUsize, find: fn() -> usize) -> usize {
    #[cold]
    fn fill(cache: &AtomicUsize, find: fn() -> usize) -> usize {
        cache.store(find(), Relaxed);
        cache.load(Relaxed)
    }
    Address::new(cache.load(Relaxed)).map_or_else(|| fill(cache, find), Address::get)
}

/// glibc's own `name`. Hooks have no symbol version, so asking for one passes over them.
fn unhooked(name: &CStr) -> Option<usize> {
    let version = VERSION?;
    [libc::RTLD_NEXT, libc::RTLD_DEFAULT]
        .into_iter()
        // SAFETY: both strings are terminated, and both pseudo-handles are valid.
        .map(|scope| unsafe { libc::dlvsym(scope, name.as_ptr(), version.as_ptr()) } as usize)
        .find(|&address| address != 0)
}

pub fn glibc_dlsym() -> Dlsym {
    static CACHE: AtomicUsize = AtomicUsize::new(0);
    // Where there is no known version there is no hook of ours either, so the linked one is not ours.
    let address = cached(&CACHE, || {
        unhooked(c"dlsym").unwrap_or(libc::dlsym as *const () as usize)
    });
    // SAFETY: it is the address of a `dlsym`.
    unsafe { transmute::<usize, Dlsym>(address) }
}

/// What `next_dlsym` has found, or 0.
pub static NEXT_DLSYM: AtomicUsize = AtomicUsize::new(0);

/// The `dlsym` that programs would reach without the shim: a later preload's hook, or glibc's.
///
/// Allocators and sanitizers call `dlsym` before they work, so this allocates nothing.
#[inline(always)]
pub fn next_dlsym() -> Dlsym {
    let address = cached(&NEXT_DLSYM, || {
        Handle::NEXT
            .symbol(c"dlsym")
            .map_or(glibc_dlsym() as usize, Address::get)
    });
    // SAFETY: it is the address of a `dlsym`.
    unsafe { transmute::<usize, Dlsym>(address) }
}

/// Takes the loader's message about the last failure.
pub fn take_error() -> Option<String> {
    // SAFETY: `dlerror` gives NULL or a string that lasts until this thread's next loader call.
    unsafe {
        libc::dlerror()
            .as_ref()
            .map(|text| CStr::from_ptr(text).to_string_lossy().into_owned())
    }
}

/// What `dlopen` returns, or one of the two pseudo-handles.
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub struct Handle(usize);

impl Handle {
    pub const DEFAULT: Self = Self(0);
    /// The global scope after the shim.
    pub const NEXT: Self = Self(usize::MAX);

    /// The global scope. `DEFAULT` would start at the shim, which is linked `-Bsymbolic`.
    pub fn global() -> Self {
        Self::loaded(c"").unwrap_or(Self::DEFAULT)
    }

    pub fn open(name: &CStr, flags: c_int) -> Result<Self, String> {
        let address = unhooked(c"dlopen").unwrap_or(libc::dlopen as *const () as usize);
        // SAFETY: it is the address of a `dlopen`, and the name is terminated. Running the library's
        // constructors is the purpose.
        match unsafe { transmute::<usize, Dlopen>(address)(name.as_ptr(), libc::RTLD_LAZY | flags) }
        {
            0 => Err(take_error().unwrap_or_default()),
            handle => Ok(Self(handle)),
        }
    }

    /// The library of that name, if it is in the process already.
    pub fn loaded(name: &CStr) -> Option<Self> {
        Self::open(name, libc::RTLD_NOLOAD).ok()
    }

    pub fn symbol(self, name: &CStr) -> Option<Address> {
        self.look_up(glibc_dlsym(), name)
    }

    /// As `symbol`, but a later preload that hooks `dlsym` has its say.
    pub fn hooked_symbol(self, name: &CStr) -> Option<Address> {
        self.look_up(next_dlsym(), name)
    }

    fn look_up(self, dlsym: Dlsym, name: &CStr) -> Option<Address> {
        // SAFETY: a `Handle` is the loader's, or one that the program has just given to `dlsym`.
        let address = Address::new(unsafe { dlsym(self, name.as_ptr()) });
        if address.is_none() {
            take_error();
        }
        address
    }
}

/// A loaded library, or the program.
#[derive(PartialEq)]
pub struct Object {
    base: usize,
    name: CString,
}

impl Object {
    pub fn containing(address: Address) -> Option<Self> {
        let mut info = MaybeUninit::<libc::Dl_info>::uninit();
        // SAFETY: `dladdr` does not read the address. On success it fills `info`, with a terminated name.
        unsafe {
            (libc::dladdr(address.get() as *const c_void, info.as_mut_ptr()) != 0).then(|| {
                let info = info.assume_init();
                Self {
                    base: info.dli_fbase as usize,
                    name: CStr::from_ptr(info.dli_fname).into(),
                }
            })
        }
    }

    /// Every loaded library, in the order of loading.
    pub fn all() -> Vec<Self> {
        unsafe extern "C" fn note(
            info: *mut libc::dl_phdr_info,
            _: usize,
            headers: *mut c_void,
        ) -> c_int {
            // SAFETY: the loader passes a valid `info`, and `headers` is the vector below.
            unsafe { (*headers.cast::<Vec<usize>>()).push((*info).dlpi_phdr as usize) };
            0
        }
        let mut headers = Vec::<usize>::new();
        // SAFETY: the callback treats its last argument as this vector.
        unsafe { libc::dl_iterate_phdr(Some(note), (&raw mut headers).cast()) };
        headers
            .into_iter()
            .skip(1)
            .filter_map(Address::new)
            .filter_map(Self::containing)
            .collect()
    }

    pub fn path(&self) -> &Path {
        Path::new(OsStr::from_bytes(self.name.as_bytes()))
    }

    /// This keeps it loaded for good.
    pub fn handle(&self) -> Option<Handle> {
        Handle::loaded(&self.name)
    }

    /// Looks in this library and those that it links, without keeping it loaded.
    pub fn symbol(&self, name: &CStr) -> Option<Address> {
        let handle = self.handle()?;
        let address = handle.symbol(name);
        // SAFETY: this gives back the reference just taken.
        unsafe { libc::dlclose(handle.0 as *mut c_void) };
        address
    }

    pub fn contains(&self, address: Address) -> bool {
        Self::containing(address).is_some_and(|object| object.base == self.base)
    }

    /// Whether `dlopen` finds this library by its bare name.
    pub fn is_on_search_path(&self) -> bool {
        let name = self.name.as_bytes_with_nul();
        search_path()
            .iter()
            .any(|folder| Some(folder.as_path()) == self.path().parent())
            || fs::read("/etc/ld.so.cache")
                .is_ok_and(|cache| cache.windows(name.len()).any(|at| at == name))
    }
}

fn shim() -> Option<Object> {
    Object::containing(Address::new(shim as *const () as usize)?)
}

pub fn is_in_shim(address: Address) -> bool {
    shim().is_some_and(|shim| shim.contains(address))
}

/// `LD_LIBRARY_PATH` and the default folders, as the loader understood them.
fn search_path() -> Vec<PathBuf> {
    /// `Dl_serinfo` starts with one of these (size and count), and the rest are `Dl_serpath`s.
    #[derive(Clone, Copy)]
    #[repr(C)]
    struct Entry(usize, c_uint);

    let Some(Handle(handle)) = shim().and_then(|shim| shim.handle()) else {
        return Vec::new();
    };
    let mut header = [Entry(0, 0); 2];
    // SAFETY: the handle is the loader's. The first call writes only the header. The second fills a buffer
    // of the size that the header states, with names that point into that buffer.
    unsafe {
        libc::dlinfo(
            handle as _,
            libc::RTLD_DI_SERINFOSIZE,
            header.as_mut_ptr().cast(),
        );
        let Entry(size, count) = header[0];
        let mut buffer = vec![header[0]; size / size_of::<Entry>() + 2];
        if libc::dlinfo(
            handle as _,
            libc::RTLD_DI_SERINFO,
            buffer.as_mut_ptr().cast(),
        ) != 0
        {
            take_error();
            return Vec::new();
        }
        let name = |entry: &Entry| CStr::from_ptr(ptr::with_exposed_provenance(entry.0)).to_bytes();
        buffer[1..=count as usize]
            .iter()
            .map(|entry| OsStr::from_bytes(name(entry)).into())
            .collect()
    }
}
