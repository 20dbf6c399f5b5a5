//! The real libEGL and libgbm: finding them, calling them, and knowing what they can do.
#![allow(unsafe_code)]

pub mod actor;
mod calls;
mod capabilities;
pub mod gbm;
mod initialization;
pub mod library;
pub mod native;
mod renderer;

use std::mem::transmute;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub use capabilities::Capabilities;
pub use library::Library;
pub use renderer::{Renderer, is_software_name};

use crate::egl::functions::function_table;
use crate::egl::*;
use crate::os::loader::{self, Address, Handle};
use crate::os::sync::Once;

/// In place of an address: `eglGetProcAddress` has not been asked yet.
const UNASKED: usize = usize::MAX;

/// The driver.
pub struct Driver {
    /// Or why there is none. Then the driver has no functions.
    pub library: std::result::Result<Library, String>,
    addresses: [AtomicUsize; Function::COUNT],
    capabilities: Once<Capabilities>,
}

impl Driver {
    /// Looks up what the library exports. No EGL call is made until the program makes one.
    pub fn new(library: std::result::Result<Library, String>) -> Self {
        let addresses = std::array::from_fn(|index| {
            let function = Function::ALL[index];
            let absent = if function.scope() == Scope::Core {
                0
            } else {
                UNASKED
            };
            let export = library
                .as_ref()
                .ok()
                .and_then(|library| library.export(function.symbol()));
            AtomicUsize::new(export.map_or(absent, Address::get))
        });
        Self {
            library,
            addresses,
            capabilities: Once::new(),
        }
    }

    /// The driver's own function. Old drivers hand out an address for any name, so an extension's
    /// function is only to be called if `capabilities` names the extension, or the program asked for it.
    pub fn address(&self, function: Function) -> Option<Address> {
        let slot = &self.addresses[function as usize];
        if slot.load(Relaxed) == UNASKED {
            // Some drivers answer from the global scope, where they find the shim or a preload before it.
            let is_global = |address: &Address| {
                function.is_exported()
                    && Handle::global().symbol(function.symbol()) == Some(*address)
            };
            let found = self.proc_address(function.symbol());
            let found =
                found.filter(|address| !loader::is_in_shim(*address) && !is_global(address));
            slot.store(found.map_or(0, Address::get), Relaxed);
        }
        Address::new(slot.load(Relaxed))
    }

    /// The scope of the driver and the libraries that it links.
    fn scope(&self) -> Handle {
        self.library
            .as_ref()
            .map_or_else(|_| Handle::global(), |library| library.handle)
    }

    pub fn has(&self, function: Function) -> bool {
        self.address(function).is_some()
    }

    pub fn capabilities(&self) -> &Capabilities {
        self.capabilities.get_or_init(|| {
            let client = self.query_string(Display::NONE, tokens::EXTENSIONS).ok();
            Capabilities::new(client.as_deref().map(Extensions::parse), |function| {
                self.has(function)
            })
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
        #[allow(non_snake_case)]
        impl Driver {$(
            pub unsafe fn $name(&self, $($argument: $type),*) -> Option<$returns> {
                let address = self.address(Function::$name)?;
                // SAFETY: the driver gave this address for this name, and the table has the name's signature.
                Some(unsafe { transmute::<Address, unsafe extern "C" fn($($type),*) -> $returns>(address)($($argument),*) })
            }
        )*}
    };
}
function_table!(raw_calls);
