//! One real libEGL and its libgbm: finding them, calling them, and knowing what they can do.
#![allow(unsafe_code)]

pub mod actor;
mod calls;
mod capabilities;
pub mod gbm;
mod glvnd;
mod initialization;
pub mod library;
pub mod native;
pub mod quirks;
mod renderer;

use std::ffi::CStr;
use std::mem::transmute;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub use capabilities::Capabilities;
pub use initialization::{Starting, with_display_lock};
pub use library::LibEgl;
pub use renderer::Renderer;

use common::egl::*;
use common::function_table;

use crate::os::loader::{self, Address, Handle, Library};
use crate::os::sync::{HandleMap, Once, Shared};
use library::Addresses;

/// Marks an entry of `addresses` that `eglGetProcAddress` has not been asked for yet.
const UNASKED: usize = usize::MAX;

pub struct Driver {
    /// The error says why no libEGL could be loaded. Then the driver has no functions.
    pub library: &'static std::result::Result<LibEgl, String>,
    addresses: [AtomicUsize; Function::COUNT],
    capabilities: Once<Capabilities>,
    /// Whether the program has each display initialised.
    initialized: HandleMap<Display, bool>,
    gbm: Once<Option<gbm::Gbm>>,
    /// The `gbm_device`s that the shim has made for displays.
    gbm_devices: Shared<Vec<&'static gbm::Device>>,
    opened: Shared<Vec<Arc<Library>>>,
    gl_get_string: Once<Option<Address>>,
    has_unregistered_nvidia: Once<bool>,
}

impl Driver {
    /// `exports` are the library's own functions, or an overlay's. No EGL call is made until the
    /// program makes one.
    pub fn new(library: &'static std::result::Result<LibEgl, String>, exports: &Addresses) -> Self {
        let address = |function: Function| match (exports.get(function), function.scope()) {
            (Some(address), _) => address.get(),
            (None, Scope::Core) => 0,
            (None, _) => UNASKED,
        };
        Self {
            addresses: std::array::from_fn(|index| AtomicUsize::new(address(Function::ALL[index]))),
            library,
            capabilities: Once::new(),
            initialized: HandleMap::default(),
            gbm: Once::new(),
            gbm_devices: Shared::default(),
            opened: Shared::default(),
            gl_get_string: Once::new(),
            has_unregistered_nvidia: Once::new(),
        }
    }

    /// The driver's own function. Old drivers hand out an address for any name, so an extension's
    /// function is only to be called if the driver names the extension, or the program asked for it.
    pub fn address(&self, function: Function) -> Option<Address> {
        let known = &self.addresses[function as usize];
        if known.load(Relaxed) == UNASKED {
            // Some drivers' `eglGetProcAddress` searches the global scope, and finds the shim or a preload before it.
            let is_preload = |address: Address| {
                self.library
                    .as_ref()
                    .is_ok_and(|it| it.is_in_front(function, address))
            };
            let found = self.proc_address(function.symbol());
            let found = found.filter(|&address| !is_preload(address));
            known.store(found.map_or(0, Address::get), Relaxed);
        }
        Address::new(known.load(Relaxed))
    }

    pub fn has(&self, function: Function) -> bool {
        self.address(function).is_some()
    }

    /// Looks in the driver and the libraries that it links.
    fn symbol(&self, name: &CStr) -> Option<Address> {
        self.library.as_ref().ok()?.symbol(name)
    }

    /// Lets go of what was opened for the driver's sake, since it is being unloaded.
    pub fn release(&self) {
        let displays = self.initialized_displays();
        self.release_gbm(!displays.is_empty());
        for display in displays {
            self.forget_initialized(display);
        }
        self.opened.with(std::mem::take);
    }

    /// Opens a library that the driver needs beside it, for as long as the driver is loaded: the one
    /// that has `symbol` in the global scope, or else `soname`.
    fn open_beside(&self, soname: &CStr, symbol: &CStr) -> Option<Arc<Library>> {
        let global = Handle::program().symbol(symbol).and_then(loader::file_of);
        let library = Arc::new(Library::open(global.as_deref().unwrap_or(soname), 0).ok()?);
        self.opened.with(|opened| opened.push(library.clone()));
        Some(library)
    }

    pub fn capabilities(&self) -> &Capabilities {
        self.capabilities.get_or_init(|| {
            let (family, client) = quirks::Family::of(self);
            Capabilities::new(client, family, |function| self.has(function))
        })
    }
}

macro_rules! raw_calls {
    ($($scope:ident $name:ident($($argument:ident: $type:ty),*) -> $returns:ty $(, $when:ident $handler:path)?;)*) => {
        /// Each function of the table, as it is. `None` if the driver lacks it.
        ///
        /// # Safety
        ///
        /// The arguments must be what the EGL specification requires of a caller.
        #[allow(non_snake_case, dead_code)]
        impl Driver {$(
            pub unsafe fn $name(&self, $($argument: $type),*) -> Option<$returns> {
                let address = self.address(Function::$name)?;
                // SAFETY: the driver gave this address for this name, and the table has the name's
                // signature.
                unsafe {
                    let function: unsafe extern "C" fn($($type),*) -> $returns = transmute(address);
                    Some(function($($argument),*))
                }
            }
        )*}
    };
}
function_table!(raw_calls);
