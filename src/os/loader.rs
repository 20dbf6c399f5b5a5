//! The dynamic loader itself, reached past every hook on `dlopen` and `dlsym`, ours included.
//!
//! Nothing here leaves a message for the program's `dlerror`.

use std::ffi::{CStr, OsStr, c_char, c_int, c_uint, c_void};
use std::mem::transmute;
use std::num::NonZeroUsize;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use libloading::os::unix;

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
fn take_error() -> Option<String> {
    // SAFETY: `dlerror` gives NULL or a string that lasts until this thread's next loader call.
    unsafe {
        libc::dlerror()
            .as_ref()
            .map(|text| CStr::from_ptr(text).to_string_lossy().into_owned())
    }
}

/// A loaded library, which stays loaded while this lives.
pub struct Library {
    owner: unix::Library,
    handle: Handle,
}

impl Library {
    /// The error is the loader's own message.
    pub fn open(name: &CStr, flags: c_int) -> Result<Self, String> {
        let address = unhooked(c"dlopen").unwrap_or(libc::dlopen as *const () as usize);
        // SAFETY: it is the address of a `dlopen`, and the name is terminated. To run the library's
        // constructors is the purpose.
        let handle =
            unsafe { transmute::<usize, Dlopen>(address)(name.as_ptr(), libc::RTLD_LAZY | flags) };
        if handle == 0 {
            return Err(take_error().unwrap_or_default());
        }
        Ok(Self {
            // SAFETY: the handle is new from `dlopen`, and nothing else closes it.
            owner: unsafe { unix::Library::from_raw(handle as *mut c_void) },
            handle: Handle(handle),
        })
    }

    /// The library of that name, if it is in the process already.
    pub fn loaded(name: &CStr) -> Option<Self> {
        Self::open(name, libc::RTLD_NOLOAD).ok()
    }

    /// For lookups that no hook sees.
    pub fn handle(&self) -> Handle {
        self.handle
    }

    /// Looks a function up as the program would, so that a later preload that hooks `dlsym` has
    /// its say.
    ///
    /// # Safety
    ///
    /// `F` must be the function's type, and must not be called once the library is dropped.
    pub unsafe fn function<F: Copy>(&self, name: &CStr) -> Option<F> {
        // SAFETY: the caller promises the type.
        let symbol = unsafe { self.owner.get::<Option<F>>(name) };
        *symbol.ok()?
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
        // The program is never unloaded, so its handle outlives our reference.
        Library::loaded(c"").map_or(Self::DEFAULT, |program| program.handle)
    }

    pub fn symbol(self, name: &CStr) -> Option<Address> {
        // SAFETY: a `Handle` is the loader's, or one that the program has just given to `dlsym`.
        let address = Address::new(unsafe { glibc_dlsym()(self, name.as_ptr()) });
        if address.is_none() {
            take_error();
        }
        address
    }

    /// Whether `dlinfo` filled `answer`, which must have the type and size that `request` needs.
    unsafe fn info<T>(self, request: c_int, answer: *mut T) -> bool {
        if self == Self::DEFAULT || self == Self::NEXT {
            return false;
        }
        // SAFETY: the handle is the loader's, and the caller vouches for the answer's place.
        let has_failed =
            unsafe { libc::dlinfo(self.0 as *mut c_void, request, answer.cast()) } != 0;
        if has_failed {
            take_error();
        }
        !has_failed
    }

    /// An address within the library: that of its dynamic section.
    pub fn address(self) -> Option<Address> {
        // A link map starts with the library's base, its name and its dynamic section.
        let mut map: *const [usize; 3] = ptr::null();
        // SAFETY: the request gives a pointer to a link map.
        unsafe {
            self.info(libc::RTLD_DI_LINKMAP, &raw mut map)
                .then(|| Address::new((*map)[2]))?
        }
    }

    /// `LD_LIBRARY_PATH` and the default folders, as the loader understood them.
    pub fn search_path(self) -> Vec<PathBuf> {
        /// `Dl_serinfo` starts with one of these (size and count), and the rest are `Dl_serpath`s.
        #[derive(Clone, Copy)]
        #[repr(C)]
        struct Entry(usize, c_uint);

        let mut header = [Entry(0, 0); 2];
        // SAFETY: the first call writes only the header. The second fills a buffer of the size that
        // the header states, with names that point into that buffer.
        unsafe {
            self.info(libc::RTLD_DI_SERINFOSIZE, header.as_mut_ptr());
            let Entry(size, count) = header[0];
            let mut buffer = vec![header[0]; size / size_of::<Entry>() + 2];
            if !self.info(libc::RTLD_DI_SERINFO, buffer.as_mut_ptr()) {
                return Vec::new();
            }
            let name = |entry: &Entry| CStr::from_ptr(ptr::with_exposed_provenance(entry.0));
            let folders = buffer[1..=count as usize].iter();
            folders
                .map(|entry| OsStr::from_bytes(name(entry).to_bytes()).into())
                .collect()
        }
    }
}
