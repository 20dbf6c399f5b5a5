//! Which library is "the system's libEGL": the one that the program would have used without the shim.

use std::ffi::CStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::os::c_string;
use crate::os::loader::{Address, Handle, Object, is_in_shim};
use crate::settings::settings;

const SONAME: &CStr = c"libEGL.so.1";
/// Every EGL has this function, so its address tells one from another under any file name, and through
/// a stub such as Rockchip's.
const IDENTITY: &CStr = c"eglGetError";
/// No partial interposer bothers with this function, so whoever defines it is a whole EGL.
const WHOLE_EGL: &CStr = c"eglWaitNative";

pub struct Library {
    pub handle: Handle,
    /// The file that holds the functions.
    pub path: String,
    /// Why this library.
    pub reason: &'static str,
    /// Whether the program's calls would have passed through the preloads after the shim.
    is_linked: bool,
}

/// The EGL that lookups on `handle` lead to.
fn identity(handle: Handle) -> Option<Address> {
    handle
        .symbol(IDENTITY)
        .filter(|address| !is_in_shim(*address))
}

/// The EGL in the global scope.
fn in_global_scope() -> Option<Handle> {
    Object::containing(Handle::NEXT.symbol(WHOLE_EGL)?)?.handle()
}

/// An EGL that some library links, where that library was opened `RTLD_LOCAL`.
fn linked_locally() -> Option<Handle> {
    Object::all().into_iter().find_map(|user| {
        let address = user
            .symbol(IDENTITY)
            .filter(|address| !user.contains(*address))?;
        Object::containing(address)?.handle()
    })
}

fn open(path: &Path, flags: i32) -> Result<Handle, String> {
    Handle::open(&c_string(path.as_os_str().as_bytes()), flags)
}

/// Whether `dlsym` on the program's `handle` should give the shim's functions. `wrapped` is the library,
/// if one has been settled on. Nothing is loaded to answer this.
pub fn is_wrapped(handle: Handle, wrapped: Option<&Library>) -> bool {
    let Some(asked) = identity(handle) else {
        return false;
    };
    let is_asked = |handle: Handle| identity(handle) == Some(asked);
    let is_systems = || match in_global_scope().or_else(|| Handle::loaded(SONAME)) {
        Some(system) => is_asked(system),
        // A library beside the program is a private copy, even if a launcher put it on the search path.
        None => Object::containing(asked).is_some_and(|object| {
            let program = std::env::current_exe().unwrap_or_default();
            object.is_on_search_path() && object.path().parent() != program.parent()
        }),
    };
    match (&settings().libegl, wrapped) {
        (Some(path), _) => is_systems() || open(path, libc::RTLD_NOLOAD).is_ok_and(is_asked),
        (None, Some(wrapped)) => is_asked(wrapped.handle),
        (None, None) => is_systems(),
    }
}

impl Library {
    /// `opened` is the handle that `is_wrapped` accepted, if the program came by way of `dlsym`.
    pub fn find(opened: Option<Handle>) -> Result<Self, String> {
        if let Some(path) = &settings().libegl {
            let library =
                open(path, 0).and_then(|handle| Self::new(handle, "from EGL_SHIM_VENDOR", false));
            return library.map_err(|cause| {
                format!("cannot use EGL_SHIM_VENDOR={}: {cause}", path.display())
            });
        }
        let library = if let Some(handle) = in_global_scope() {
            Self::new(handle, "in the global scope", true)
        } else if let Some(handle) = opened {
            Self::new(handle, "opened by the program", false)
        } else if let Some(handle) = linked_locally().or_else(|| Handle::loaded(SONAME)) {
            Self::new(handle, "loaded by one of its libraries", true)
        } else {
            // The program found our exports, and so never loaded an EGL. It expects a global one.
            let open = |name: &CStr| Handle::open(name, libc::RTLD_GLOBAL);
            // A few drivers have no `libEGL.so.1`. One that is there but broken must not be passed over.
            let is_absent = |cause: &str| cause.starts_with("libEGL.so.1:");
            let handle = match open(SONAME) {
                Err(cause) if is_absent(&cause) => open(c"libEGL.so").map_err(|_| cause),
                opened => opened,
            };
            handle.and_then(|handle| Self::new(handle, "the system's default", true))
        };
        library.map_err(|cause| format!("no libEGL to wrap: {cause}"))
    }

    fn new(handle: Handle, reason: &'static str, is_linked: bool) -> Result<Self, String> {
        let object = identity(handle)
            .and_then(Object::containing)
            .ok_or("it is not an EGL driver")?;
        // The program may close its handle. One of our own keeps the library in place.
        let handle = object.handle().unwrap_or(handle);
        Ok(Self {
            handle,
            path: object.path().display().to_string(),
            reason,
            is_linked,
        })
    }

    /// Where a call to `name` would have gone: to a later preload, or else to the library.
    pub fn export(&self, name: &CStr) -> Option<Address> {
        let is_foreign = |address: &Address| !is_in_shim(*address);
        let own = self.handle.symbol(name).filter(is_foreign)?;
        let interposed = self
            .is_linked
            .then(|| Handle::NEXT.symbol(name))
            .flatten()
            .filter(|next| *next != own);
        interposed
            .or_else(|| self.handle.hooked_symbol(name).filter(is_foreign))
            .or(Some(own))
    }
}
