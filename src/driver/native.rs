//! Detects the platform of a native display that is passed to `eglGetDisplay`, and its default X screen.

use std::ffi::{CStr, c_char, c_int};
use std::mem::transmute;
use std::ptr::{null, null_mut};

use common::egl::tokens::*;
use common::egl::{Attrib, Native, Pointer, Token};
use common::system::text;

use crate::os::loader::{Address, Library, loaded_symbol};
use crate::os::peek;

/// The platform that `eglGetDisplay(native)` means, by the rules that Mesa and libglvnd follow.
///
/// For the default display it is `None` where no window could be had. That includes Wayland, whose
/// windows belong to a connection that the program would have had to pass.
pub fn platform(native: Native) -> Option<Token> {
    match text("EGL_PLATFORM").as_deref() {
        Some("x11") => return Some(PLATFORM_X11_KHR),
        Some("xcb") => return Some(PLATFORM_XCB_EXT),
        Some("wayland") => return Some(PLATFORM_WAYLAND_KHR),
        Some("gbm" | "drm") => return Some(PLATFORM_GBM_KHR),
        Some("surfaceless" | "device") => return None,
        _ => {}
    }
    if native == Native::NONE {
        return text("DISPLAY").map(|_| PLATFORM_X11_KHR);
    }
    // A `gbm_device` starts with a pointer to `gbm_create_device`, and a `wl_display` with one to its interface.
    let first_word = Address::new(peek(native.0)?);
    let starts_with = |library: &CStr, name: &CStr| {
        first_word.is_some() && first_word == loaded_symbol(library, name)
    };
    if starts_with(c"libgbm.so.1", c"gbm_create_device") {
        Some(PLATFORM_GBM_KHR)
    } else if starts_with(c"libwayland-client.so.0", c"wl_display_interface") {
        Some(PLATFORM_WAYLAND_KHR)
    } else {
        loaded_symbol(c"libX11.so.6", c"XOpenDisplay").map(|_| PLATFORM_X11_KHR)
    }
}

/// Whether the X server that `DISPLAY` names takes a connection.
pub fn x_server_answers() -> bool {
    type Connect = unsafe extern "C" fn(*const c_char, *mut c_int) -> Pointer;
    type HasError = unsafe extern "C" fn(Pointer) -> c_int;
    type Disconnect = unsafe extern "C" fn(Pointer);
    // SAFETY: these are the signatures in `<xcb/xcb.h>`. A connection that failed is closed too.
    let connect = |xcb: Library| unsafe {
        let has_error = xcb.function::<HasError>(c"xcb_connection_has_error")?;
        let disconnect = xcb.function::<Disconnect>(c"xcb_disconnect")?;
        let connection = xcb.function::<Connect>(c"xcb_connect")?(null(), null_mut());
        let error = has_error(connection);
        disconnect(connection);
        Some(error)
    };
    Library::open(c"libxcb.so.1", 0).ok().and_then(connect) == Some(0)
}

/// The X11 or XCB platform's screen attribute, with the value that leaving it out implies. `None` on other platforms.
pub fn default_screen(platform: Token, native: Native) -> Option<(Token, Attrib)> {
    let name = match platform {
        PLATFORM_X11_KHR => PLATFORM_X11_SCREEN_KHR,
        PLATFORM_XCB_EXT => PLATFORM_XCB_SCREEN_EXT,
        _ => return None,
    };
    let screen = match (platform, native) {
        (_, Native::NONE) => screen_in_display_name(),
        (PLATFORM_X11_KHR, _) => xlib_default_screen(native),
        _ => None,
    };
    Some((name, screen.unwrap_or(0)))
}

/// `DISPLAY` is `host:display.screen`.
fn screen_in_display_name() -> Option<Attrib> {
    let name = text("DISPLAY")?;
    let (_, numbers) = name.rsplit_once(':')?;
    numbers.split_once('.')?.1.parse().ok()
}

fn xlib_default_screen(native: Native) -> Option<Attrib> {
    type DefaultScreen = unsafe extern "C" fn(Native) -> c_int;
    peek(native.0)?;
    let address = loaded_symbol(c"libX11.so.6", c"XDefaultScreen")?;
    // SAFETY: this is `XDefaultScreen`'s signature, and the program gave `native` as a `Display *`.
    Some(unsafe { transmute::<Address, DefaultScreen>(address)(native) } as Attrib)
}
