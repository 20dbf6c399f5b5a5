//! Calls to the dynamic loader. `dlopen`, `dlsym` and `dladdr` take `dl_load_lock`, so `lib.rs` says when to use them.
//!
//! Nothing here leaves a message for the program's `dlerror`.

use std::error::Error;
use std::ffi::{CStr, CString, OsStr, c_char, c_int, c_uint, c_void};
use std::mem::{MaybeUninit, transmute};
use std::num::NonZeroUsize;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use libloading::os::unix;

use super::arch::LOADER_VERSION;
use super::glibc::{DLADDR1, DLVSYM};

pub const OWN_SONAME: &CStr = c"libegl_device_shim.so";

pub type Address = NonZeroUsize;
pub type Dlsym = unsafe extern "C" fn(Handle, *const c_char) -> usize;
type Dlopen = unsafe extern "C" fn(*const c_char, c_int) -> *mut c_void;

/// Allocators and sanitizers call `dlsym` before `malloc` works, so this cannot be a `Once`, which allocates.
fn cached(cache: &AtomicUsize, find: impl FnOnce() -> usize) -> usize {
    if cache.load(Relaxed) == 0 {
        cache.store(find(), Relaxed);
    }
    cache.load(Relaxed)
}

/// libc's own `name`. Other preloads' hooks have no symbol version, so `dlvsym` passes over them.
fn unhooked(name: &CStr) -> Option<usize> {
    let (version, dlvsym) = (LOADER_VERSION?, DLVSYM?);
    [Handle::NEXT, Handle::DEFAULT]
        .into_iter()
        // SAFETY: both strings are terminated, and both pseudo-handles are valid.
        .map(|scope| unsafe { dlvsym(scope.0, name.as_ptr(), version.as_ptr()) })
        .find(|&address| address != 0)
}

static LIBC_DLSYM: AtomicUsize = AtomicUsize::new(0);

/// For a musl program that inherits `LD_PRELOAD`. musl has no `dlvsym` by which to pass over our own
/// hook, so `find` must give libc's `dlsym`.
pub fn find_dlsym_without_versions(find: fn() -> Option<Address>) {
    if DLVSYM.is_none() {
        cached(&LIBC_DLSYM, || find().map_or(0, Address::get));
    }
}

pub fn libc_dlsym() -> Dlsym {
    // A processor with no `LOADER_VERSION` has no `dlsym` hook either, so there `libc::dlsym` is not the shim's.
    let address = cached(&LIBC_DLSYM, || {
        unhooked(c"dlsym").unwrap_or(libc::dlsym as *const () as usize)
    });
    // SAFETY: it is the address of a `dlsym`.
    unsafe { transmute::<usize, Dlsym>(address) }
}

/// What `next_dlsym` has found, or 0.
pub static NEXT_DLSYM: AtomicUsize = AtomicUsize::new(0);

/// The `dlsym` that programs would reach without the shim: a later preload's hook, or libc's.
pub fn next_dlsym() -> Dlsym {
    let address = cached(&NEXT_DLSYM, || {
        let next = Handle::NEXT.symbol(c"dlsym");
        next.map_or(libc_dlsym() as usize, Address::get)
    });
    // SAFETY: it is the address of a `dlsym`.
    unsafe { transmute::<usize, Dlsym>(address) }
}

// The linker defines both.
unsafe extern "C" {
    static __ehdr_start: u8;
    static _DYNAMIC: u8;
}

/// An address in this copy of the shim.
pub fn own_address() -> usize {
    &raw const _DYNAMIC as usize
}

/// Whether this is an address in the code of this copy of the shim, which linkers put before `.dynamic`.
pub fn is_in_shim(address: usize) -> bool {
    (&raw const __ehdr_start as usize..own_address()).contains(&address)
}

/// The public start of `struct link_map`. In glibc and musl, a handle points to one.
#[repr(C)]
struct LinkMap {
    base: usize,
    name: *const c_char,
    dynamic: usize,
    next: *const Self,
    previous: *const Self,
}

/// The name of the library that contains an address.
pub fn file_of(address: Address) -> Option<CString> {
    let mut info = MaybeUninit::<libc::Dl_info>::uninit();
    // SAFETY: `dladdr` accepts any address, and fills `info` when it succeeds.
    unsafe {
        let is_found = libc::dladdr(address.get() as *const c_void, info.as_mut_ptr()) != 0;
        is_found.then(|| CStr::from_ptr(info.assume_init().dli_fname).into())
    }
}

/// Looks in the global scope, and then in the library that usually has the name, if that is loaded.
pub fn loaded_symbol(soname: &CStr, name: &CStr) -> Option<Address> {
    let global = Handle::program().symbol(name);
    global.or_else(|| Library::loaded(soname)?.handle().symbol(name))
}

/// Takes and clears the `dlerror` message.
fn take_error() -> Option<String> {
    // SAFETY: `dlerror` gives NULL or a string that lasts until this thread's next loader call.
    let text = unsafe { CStr::from_ptr(libc::dlerror().as_ref()?) };
    Some(text.to_string_lossy().into_owned())
}

/// A library that stays loaded while this lives. Errors are the loader's own messages.
pub struct Library {
    owner: unix::Library,
    handle: Handle,
}

impl Library {
    pub fn open(name: &CStr, flags: c_int) -> Result<Self, String> {
        // SAFETY: to run the library's constructors is the purpose.
        let opened = unsafe {
            unix::Library::open(
                Some(OsStr::from_bytes(name.to_bytes())),
                libc::RTLD_LAZY | flags,
            )
        };
        let opened = opened.map_err(|error| error.source().unwrap_or(&error).to_string())?;
        // SAFETY: the reference is handed over.
        Ok(unsafe { Self::own(opened.into_raw()) })
    }

    /// Opens a libEGL with libc's own `dlopen`. apitrace hooks `dlopen`, and would return its own handle.
    pub fn open_past_hooks(name: &CStr, flags: c_int) -> Result<Self, String> {
        let address = unhooked(c"dlopen").unwrap_or(libc::dlopen as *const () as usize);
        // SAFETY: it is the address of a `dlopen`, the name is terminated, and the reference is new.
        unsafe {
            let handle =
                transmute::<usize, Dlopen>(address)(name.as_ptr(), libc::RTLD_LAZY | flags);
            if handle.is_null() {
                return Err(take_error().unwrap_or_default());
            }
            Ok(Self::own(handle))
        }
    }

    /// Another reference to a library, by `RTLD_NOLOAD`. This runs the library's constructors if they have not run yet.
    pub fn loaded(name: &CStr) -> Option<Self> {
        Self::open_past_hooks(name, libc::RTLD_NOLOAD).ok()
    }

    /// `handle` must be a reference from `dlopen` that nothing else closes.
    unsafe fn own(handle: *mut c_void) -> Self {
        Self {
            // SAFETY: the caller vouches for it.
            owner: unsafe { unix::Library::from_raw(handle) },
            handle: Handle(handle as usize),
        }
    }

    pub fn handle(&self) -> Handle {
        self.handle
    }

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

    /// The first object of the shim's namespace, whose handle searches the global scope. The shim is
    /// linked `-Bsymbolic`, so its own `RTLD_DEFAULT` would search the shim first.
    pub fn program() -> Self {
        const RTLD_DL_LINKMAP: c_int = 2;
        static CACHE: AtomicUsize = AtomicUsize::new(0);
        // SAFETY: the outputs are locals of the types that `RTLD_DL_LINKMAP` needs. Each `link_map`
        // before the shim's either came with the program, or is read while the shim is being loaded.
        Self(cached(&CACHE, || unsafe {
            let Some(dladdr1) = DLADDR1 else {
                // musl has one namespace.
                return libc::dlopen(ptr::null(), libc::RTLD_LAZY) as usize;
            };
            let (mut info, mut map) = (MaybeUninit::uninit(), 0);
            dladdr1(
                own_address() as *const c_void,
                info.as_mut_ptr(),
                &mut map,
                RTLD_DL_LINKMAP,
            );
            let mut map = map as *const LinkMap;
            while !(*map).previous.is_null() {
                map = (*map).previous;
            }
            map as usize
        }))
    }

    /// The address of its object's dynamic section. `None` for a pseudo-handle.
    pub fn dynamic_section(self) -> Option<usize> {
        let is_real = self != Self::DEFAULT && self != Self::NEXT;
        // SAFETY: a `Handle` is the loader's, or one that the program has just given to `dlsym`.
        is_real.then(|| unsafe { (*(self.0 as *const LinkMap)).dynamic })
    }

    /// Looks a name up past every hook.
    pub fn symbol(self, name: &CStr) -> Option<Address> {
        self.look_up(libc_dlsym(), name)
    }

    /// Looks a name up as the program would, so that a later preload that hooks `dlsym` has its say.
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

/// `LD_LIBRARY_PATH` and the default folders, as the loader reports them through `RTLD_DI_SERINFO`.
pub fn search_path() -> Vec<PathBuf> {
    /// `Dl_serinfo` starts with one of these (size and count), and the rest are `Dl_serpath`s.
    #[derive(Clone, Copy)]
    #[repr(C)]
    struct Entry(usize, c_uint);

    // Ask about the shim's handle: the program's would add the program's `DT_RUNPATH`.
    let Some(shim) = Library::loaded(OWN_SONAME) else {
        return Vec::new();
    };
    // SAFETY: the first call writes only the header. The second fills a buffer of the size that
    // the header states, with names that point into that buffer.
    unsafe {
        let ask = |request: c_int, answer: &mut [Entry]| {
            libc::dlinfo(
                shim.handle.0 as *mut c_void,
                request,
                answer.as_mut_ptr().cast(),
            ) == 0
        };
        let mut header = [Entry(0, 0); 2];
        ask(libc::RTLD_DI_SERINFOSIZE, &mut header);
        let Entry(size, count) = header[0];
        let mut buffer = vec![header[0]; size / size_of::<Entry>() + 2];
        if !ask(libc::RTLD_DI_SERINFO, &mut buffer) {
            take_error();
            return Vec::new();
        }
        let name = |entry: &Entry| CStr::from_ptr(ptr::with_exposed_provenance(entry.0));
        let folders = buffer[1..=count as usize].iter();
        folders
            .map(|entry| OsStr::from_bytes(name(entry).to_bytes()).into())
            .collect()
    }
}
