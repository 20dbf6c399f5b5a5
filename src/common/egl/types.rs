//! EGL's C types, each with the layout of the type in `<EGL/egl.h>`.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{CStr, c_char};
use std::fmt;
use std::marker::PhantomData;

use super::Token;

pub type Int = i32;
pub type Attrib = isize;
pub type Time = u64;

/// A pointer through which a function returns one value.
pub type Out<'a, T> = Option<&'a Cell<T>>;

/// `EGLDEBUGPROCKHR`: error, command, message type, thread label, object label, message.
pub type DebugCallback =
    unsafe extern "C-unwind" fn(Token, Text<'_>, Token, Pointer, Pointer, Text<'_>);

/// What an EGL function returns.
pub trait Return: Copy + PartialEq {
    const FAILURE: Self;
}

impl Return for Token {
    const FAILURE: Self = Token(0);
}

#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub struct Boolean(pub u32);

pub const TRUE: Boolean = Boolean(1);
pub const FALSE: Boolean = Boolean(0);

impl Return for Boolean {
    const FAILURE: Self = FALSE;
}

/// Handles are numbers here, so that none can be dereferenced.
macro_rules! handles {
    ($($(#[$doc:meta])* $name:ident = $none:literal,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[repr(transparent)]
        pub struct $name(pub usize);

        impl $name {
            pub const NONE: Self = Self(0);
        }

        impl Return for $name {
            const FAILURE: Self = Self::NONE;
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                if *self == Self::NONE { f.write_str($none) } else { write!(f, "{:#x}", self.0) }
            }
        }
    )*};
}

handles! {
    Config = "EGL_NO_CONFIG_KHR",
    Context = "EGL_NO_CONTEXT",
    DeviceHandle = "EGL_NO_DEVICE_EXT",
    Display = "EGL_NO_DISPLAY",
    Image = "EGL_NO_IMAGE",
    /// A native display: an X11 or Wayland connection, a `gbm_device`, an `EGLDeviceEXT`, or `EGL_DEFAULT_DISPLAY`.
    Native = "EGL_DEFAULT_DISPLAY",
    /// Anything else that is only passed on: a window, a buffer, a label, a function.
    Pointer = "NULL",
    Surface = "EGL_NO_SURFACE",
    Sync = "EGL_NO_SYNC",
}

/// `const char *`. Invariant, which the C side promises: it is NULL, or a NUL-terminated string.
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub struct Text<'a>(*const c_char, PhantomData<&'a CStr>);

impl<'a> Text<'a> {
    pub const NULL: Self = Self(std::ptr::null(), PhantomData);

    pub fn get(self) -> Option<&'a CStr> {
        // SAFETY: by the type's invariant, a pointer that is not NULL leads to a terminated string.
        (!self.0.is_null()).then(|| unsafe { CStr::from_ptr(self.0) })
    }

    pub fn to_lossy(self) -> Option<String> {
        self.get().map(|text| text.to_string_lossy().into_owned())
    }
}

impl<'a> From<&'a CStr> for Text<'a> {
    fn from(text: &'a CStr) -> Self {
        Self(text.as_ptr(), PhantomData)
    }
}

impl Return for Text<'_> {
    const FAILURE: Self = Self::NULL;
}
