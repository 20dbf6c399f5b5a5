//! Which libEGL a call or a lookup would have reached without the shim.

use std::ffi::CStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::quirks::is_libglvnd;
use crate::os::c_string;
use crate::os::loader::{Address, Handle, Library};
use crate::os::object::{Object, is_in_shim};

const SONAME: &CStr = c"libEGL.so.1";
/// No partial interposer bothers with this function, so whoever defines it is a whole EGL. Its
/// address tells one libEGL from another under any file name, and through a stub such as
/// Rockchip's.
const IDENTITY_SYMBOL: &CStr = c"eglWaitNative";

/// Why the shim came to wrap a library.
#[derive(Clone, Copy, PartialEq)]
pub enum Reason {
    Variable,
    Global,
    Opened,
    Linked,
    Default,
}

impl Reason {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Variable => "from EGL_SHIM_VENDOR",
            Self::Global => "in the global scope",
            Self::Opened => "opened by the program",
            Self::Linked => "loaded by one of its libraries",
            Self::Default => "the system's default",
        }
    }
}

/// A libEGL that is loaded, and that the shim may or may not be wrapping yet.
#[derive(Clone, Copy)]
pub struct Found {
    /// The address of its `IDENTITY_SYMBOL`.
    pub identity: Address,
    pub reason: Reason,
}

impl Found {
    fn new(identity: Option<Address>, reason: Reason) -> Option<Self> {
        identity.map(|identity| Self { identity, reason })
    }

    /// The libEGL after the shim. For a preload, that is the one in the global scope.
    fn next() -> Option<Self> {
        Self::new(Handle::NEXT.symbol(IDENTITY_SYMBOL), Reason::Global)
    }

    /// Whether `next`, which this is, was in the global scope when `caller` was loaded.
    fn is_global_to(self, caller: &Object) -> bool {
        let is_older =
            Object::containing(self.identity).is_some_and(|it| it.position < caller.position);
        // A stand-in that was opened `RTLD_LOCAL` has its libEGL after the shim too.
        let by_soname =
            Library::loaded(SONAME).and_then(|library| library.handle().symbol(IDENTITY_SYMBOL));
        let may_be_local = by_soname.is_some_and(is_in_shim)
            && !is_libglvnd(|name| Handle::global().symbol(name).is_some());
        is_older && !may_be_local
    }

    /// The libEGL that the loader would have bound `caller`'s calls to: one that was in the global
    /// scope when the caller was loaded, or else the one that it links.
    pub fn linked_by(caller: &Object) -> Option<Self> {
        let next = Self::next();
        let is_program = caller.path().as_os_str().is_empty();
        if is_program || next.is_some_and(|next| next.is_global_to(caller)) {
            return next;
        }
        let own = find_libegl(caller.open()?.handle());
        // A preload in front of the shim may define all of EGL, as apitrace does.
        let is_interposer = own.is_some_and(|own| caller.contains(own))
            && own == Handle::global().symbol(IDENTITY_SYMBOL);
        if own.is_none() || is_interposer || own == next.map(|next| next.identity) {
            return next;
        }
        Self::new(own, Reason::Linked)
    }

    /// The libEGL that lookups on the program's `handle` lead to. Nothing is loaded for this.
    pub fn opened(handle: Handle) -> Option<Self> {
        // The program's own handle finds the shim's exports unaided.
        if handle == Handle::global() {
            return None;
        }
        let identity = find_libegl(handle)?;
        let next = Self::next().filter(|next| next.identity == identity);
        next.or(Self::new(Some(identity), Reason::Opened))
    }

    /// Whether it is a program's own business, as Chromium's ANGLE is. The system's libEGL is not,
    /// and nor is a copy of libglvnd, which leads to the system's vendors.
    pub fn is_private(self) -> bool {
        let by_soname = || find_libegl(Library::loaded(SONAME)?.handle());
        if self.reason == Reason::Global || by_soname() == Some(self.identity) {
            return false;
        }
        let Some(object) = Object::containing(self.identity) else {
            return true;
        };
        if is_libglvnd(|name| object.symbol(name).is_some()) {
            return false;
        }
        // A library beside the program is private, even if a launcher put it on the search path.
        let program = std::env::current_exe().unwrap_or_default();
        object.path().parent() == program.parent() || !object.is_on_search_path()
    }

    /// Whether it is the library at `path`.
    pub fn is_at(self, path: &Path) -> bool {
        let library = Library::loaded(&c_string(path.as_os_str().as_bytes()));
        library.is_some_and(|library| find_libegl(library.handle()) == Some(self.identity))
    }

    pub fn symbol(self, name: &CStr) -> Option<Address> {
        Object::containing(self.identity)?.symbol(name)
    }

    pub fn open(self) -> Result<LibEgl, String> {
        let object = Object::containing(self.identity);
        let library = object.as_ref().and_then(Object::open);
        let (object, library) = object.zip(library).ok_or("it is no longer loaded")?;
        Ok(LibEgl {
            library,
            found: self,
            path: object.path().display().to_string(),
        })
    }
}

/// The identity of the libEGL among a library and those that it links.
fn find_libegl(handle: Handle) -> Option<Address> {
    /// How far below the library the drop-in's stand-in for libEGL may be.
    const DEPTH: u32 = 4;

    // A stand-in needs the shim, and then the real library.
    fn search(handle: Handle, depth: u32) -> Option<Address> {
        let first = handle.symbol(IDENTITY_SYMBOL)?;
        if !is_in_shim(first) {
            return Some(first);
        }
        let depth = depth.checked_sub(1)?;
        let needed = handle.needed();
        needed
            .iter()
            .find_map(|name| search(Library::loaded(name)?.handle(), depth))
    }
    search(handle, DEPTH)
}

/// A libEGL that the shim holds.
pub struct LibEgl {
    library: Library,
    pub found: Found,
    /// The file that has the functions.
    pub path: String,
}

impl LibEgl {
    fn load(name: &CStr, flags: i32, reason: Reason) -> Result<Self, String> {
        let library = Library::open(name, flags)?;
        let found = Found::new(find_libegl(library.handle()), reason);
        let libegl = found.ok_or("it is not an EGL driver")?.open()?;
        // It may be a stub in front of the driver, and later requests for it must find this one.
        std::mem::forget(library);
        Ok(libegl)
    }

    /// The library that `EGL_SHIM_VENDOR` names.
    pub fn at(path: &Path) -> Result<Self, String> {
        Self::load(&c_string(path.as_os_str().as_bytes()), 0, Reason::Variable)
            .map_err(|cause| format!("cannot use EGL_SHIM_VENDOR={}: {cause}", path.display()))
    }

    /// The libEGL for a caller that links none. It found the shim's exports by their names.
    pub fn for_anyone() -> Result<Self, String> {
        let by_soname = || {
            Found::new(
                find_libegl(Library::loaded(SONAME)?.handle()),
                Reason::Linked,
            )
        };
        let linked_by_any = || {
            Object::all().iter().find_map(|user| {
                Found::linked_by(user).filter(|found| !user.contains(found.identity))
            })
        };
        let libegl = match Found::next().or_else(by_soname).or_else(linked_by_any) {
            Some(found) => found.open(),
            None => Self::load_default(),
        };
        libegl.map_err(|cause| format!("no libEGL to wrap: {cause}"))
    }

    fn load_default() -> Result<Self, String> {
        let load = |name: &CStr| Self::load(name, libc::RTLD_GLOBAL, Reason::Default);
        match load(SONAME) {
            // A few drivers have no `libEGL.so.1`. One that is there but broken is not passed over.
            Err(cause) if cause.starts_with("libEGL.so.1:") => {
                load(c"libEGL.so").map_err(|_| cause)
            }
            loaded => loaded,
        }
    }

    pub fn handle(&self) -> Handle {
        self.library.handle()
    }

    /// Where a call to `name` would have gone: to a later preload, or else to the library.
    pub fn export(&self, name: &CStr) -> Option<Address> {
        let own = self.handle().symbol(name).filter(|own| !is_in_shim(*own))?;
        if !matches!(self.found.reason, Reason::Variable | Reason::Opened)
            && let Some(next) = Handle::NEXT.symbol(name)
            && next != own
            && !is_in_libegl(next)
        {
            return Some(next);
        }
        // SAFETY: an `Address` is only a number.
        let hooked = unsafe { self.library.function::<Address>(name) };
        hooked.filter(|hooked| !is_in_shim(*hooked)).or(Some(own))
    }
}

fn is_in_libegl(address: Address) -> bool {
    Object::containing(address).is_some_and(|object| {
        object
            .symbol(IDENTITY_SYMBOL)
            .is_some_and(|mark| object.contains(mark))
    })
}
