//! EGL's functions, from the library's table, and the few others that drawing a pixel or asking CUDA takes.
#![allow(non_snake_case, dead_code)]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::transmute;

use anyhow::{Result, bail, ensure};
use common::egl::*;
use common::function_table;
use common::system::c_string;

use crate::system::{self, symbol};

pub const GL_COLOR_BUFFER_BIT: u32 = 0x4000;
pub const GL_RENDERER: u32 = 0x1F01;
pub const GL_VERSION: u32 = 0x1F02;
pub const GL_RGBA: u32 = 0x1908;
pub const GL_UNSIGNED_BYTE: u32 = 0x1401;

/// Makes a function of each row. It calls whatever `$find` finds, and has that function's contract.
macro_rules! bind {
    ($find:ident, $check:ident: $($name:ident ($($argument:ident: $type:ty),*) -> $returns:ty;)*) => {$(
        pub unsafe fn $name($($argument: $type),*) -> Result<$returns> {
            let address = $find(&c_string(stringify!($name).as_bytes()));
            ensure!(!address.is_null(), "there is no {}", stringify!($name));
            // SAFETY: the row has the function's signature, and the caller vouches for the arguments.
            let returned = unsafe {
                transmute::<*mut c_void, unsafe extern "C" fn($($type),*) -> $returns>(address)($($argument),*)
            };
            $check(stringify!($name), returned)
        }
    )*};
}

macro_rules! bind_egl {
    ($($scope:ident $name:ident $arguments:tt -> $returns:ty $(, $when:ident $handler:path)?;)*) => {
        bind! { symbol, checked: $($name $arguments -> $returns;)* }
    };
}
function_table!(bind_egl);

bind! {
    gl_function, unchecked:
    glGetString(name: u32) -> Text<'static>;
    glClearColor(red: f32, green: f32, blue: f32, alpha: f32) -> ();
    glClear(mask: u32) -> ();
    glReadPixels(x: i32, y: i32, width: i32, height: i32, format: u32, kind: u32, pixels: *mut u8) -> ();
}

bind! {
    native_function, unchecked:
    XOpenDisplay(name: *const c_char) -> Native;
    xcb_connect(name: *const c_char, screen: *mut c_int) -> Native;
    wl_display_connect(name: *const c_char) -> Native;
    gbm_create_device(fd: c_int) -> Native;
}

bind! {
    symbol, cuda_checked:
    cuInit(flags: u32) -> c_int;
    cuDeviceGetCount(count: *mut c_int) -> c_int;
    cuDeviceGet(device: *mut c_int, ordinal: c_int) -> c_int;
    cuDeviceGetPCIBusId(address: *mut u8, room: c_int, device: c_int) -> c_int;
}

fn native_function(name: &CStr) -> *mut c_void {
    if symbol(name).is_null() {
        let _ = system::load(match name.to_bytes() {
            [b'X', ..] => "libX11.so.6",
            [b'x', ..] => "libxcb.so.1",
            [b'w', ..] => "libwayland-client.so.0",
            _ => "libgbm.so.1",
        });
    }
    symbol(name)
}

fn gl_function(name: &CStr) -> *mut c_void {
    // SAFETY: the name is terminated.
    if let Ok(address) = unsafe { eglGetProcAddress(name.into()) } {
        return address.0 as *mut c_void;
    }
    // Before EGL 1.5, `eglGetProcAddress` need not know GL's core functions. libEGL may have them itself.
    let _ = system::load("libGLESv2.so.2");
    symbol(name)
}

/// Turns a failure into an error that names the function and EGL's code.
fn checked<T: Return>(function: &str, returned: T) -> Result<T> {
    if returned != T::FAILURE || function == "eglGetError" {
        return Ok(returned);
    }
    // SAFETY: it takes no arguments.
    match unsafe { eglGetError() }? {
        tokens::SUCCESS => bail!("{function} failed"),
        code => bail!("{function} failed ({code})"),
    }
}

fn cuda_checked(function: &str, result: c_int) -> Result<c_int> {
    ensure!(result == 0, "{function} failed ({result})");
    Ok(result)
}

fn unchecked<T>(_: &str, returned: T) -> Result<T> {
    Ok(returned)
}
