//! What is read of a libEGL when it is bound. It is plain data, so using it never asks the loader.

use std::ffi::{CStr, OsStr};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use common::egl::Function;

use crate::os::loader::{Address, is_in_shim};

/// The names beside EGL's that `gbm`, `quirks` and `renderer` look for in a libEGL.
const OTHER_NAMES: [&CStr; 11] = [
    c"gbm_create_device",
    c"gbm_device_destroy",
    c"gbm_device_get_fd",
    c"gbm_bo_create",
    c"gbm_bo_destroy",
    c"gbm_surface_create",
    c"gbm_surface_destroy",
    c"glGetString",
    c"vchiq_initialise",
    c"libEGL_swiftshader",
    c"__glDispatchInit",
];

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

/// An address, or none, for each function of the table.
#[derive(Clone, Copy, PartialEq)]
pub struct Addresses([Option<Address>; Function::COUNT]);

impl Addresses {
    pub const NONE: Self = Self([None; Function::COUNT]);

    pub fn get(&self, function: Function) -> Option<Address> {
        self.0[function as usize]
    }

    /// The first definition wins, as it does for the loader.
    pub fn fill(&mut self, function: Function, address: Address) {
        self.0[function as usize].get_or_insert(address);
    }

    /// The same functions, at the addresses that `change` gives.
    pub fn map(&self, change: impl Fn(Function, Address) -> Address) -> Self {
        Self(std::array::from_fn(|index| {
            Some(change(Function::ALL[index], self.0[index]?))
        }))
    }
}

/// The symbols are those of the library itself, and of those that it names in `DT_NEEDED`.
pub struct LibEgl {
    path: &'static CStr,
    /// The addresses that it is mapped at.
    pub span: Range<usize>,
    pub functions: Addresses,
    others: [Option<Address>; OTHER_NAMES.len()],
    /// The EGL functions of the libraries that come before the shim in `LD_PRELOAD`.
    in_front: &'static Addresses,
}

impl LibEgl {
    pub fn new(path: &'static CStr, span: Range<usize>, in_front: &'static Addresses) -> Self {
        Self {
            path,
            span,
            functions: Addresses::NONE,
            others: [None; OTHER_NAMES.len()],
            in_front,
        }
    }

    /// Takes from one ELF object the symbols that no earlier object had.
    pub fn fill(&mut self, find: impl Fn(&CStr) -> Option<Address>) {
        for (known, function) in self.functions.0.iter_mut().zip(Function::ALL) {
            *known = known.or_else(|| find(function.symbol()));
        }
        for (known, name) in self.others.iter_mut().zip(OTHER_NAMES) {
            *known = known.or_else(|| find(name));
        }
    }

    /// The file that has the functions.
    pub fn path(&self) -> &'static Path {
        Path::new(OsStr::from_bytes(self.path.to_bytes()))
    }

    pub fn symbol(&self, name: &CStr) -> Option<Address> {
        let index = OTHER_NAMES.iter().position(|it| *it == name);
        self.others[index.expect("the name is among OTHER_NAMES")]
    }

    /// Whether this address for the function is the shim's, or that of a preload in front of it.
    pub fn is_in_front(&self, function: Function, address: Address) -> bool {
        is_in_shim(address.get()) || self.in_front.get(function) == Some(address)
    }
}
