//! What a native display is, where the program does not say.

use std::ffi::{CStr, c_int};
use std::mem::transmute;

use crate::egl::tokens::*;
use crate::egl::{Attrib, Native, Token};
use crate::os::environ::text;
use crate::os::loader::{Address, Handle};
use crate::os::peek;

fn symbol(library: &CStr, name: &CStr) -> Option<Address> {
    Handle::global()
        .symbol(name)
        .or_else(|| Handle::loaded(library)?.symbol(name))
}

/// The platform that `eglGetDisplay(native)` means, by the rules that Mesa and libglvnd follow. For the
/// default display it is `None` where there is no window system.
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
        let servers = [
            ("DISPLAY", PLATFORM_X11_KHR),
            ("WAYLAND_DISPLAY", PLATFORM_WAYLAND_KHR),
        ];
        return servers
            .into_iter()
            .find(|(variable, _)| text(variable).is_some())
            .map(|server| server.1);
    }
    // A `gbm_device` and a `wl_display` each start with a pointer to a known symbol.
    let first_word = Address::new(peek(native.0)?);
    let starts_with =
        |library: &CStr, name: &CStr| first_word.is_some() && first_word == symbol(library, name);
    if starts_with(c"libgbm.so.1", c"gbm_create_device") {
        Some(PLATFORM_GBM_KHR)
    } else if starts_with(c"libwayland-client.so.0", c"wl_display_interface") {
        Some(PLATFORM_WAYLAND_KHR)
    } else {
        symbol(c"libX11.so.6", c"XOpenDisplay").map(|_| PLATFORM_X11_KHR)
    }
}

/// The screen attribute that says what leaving it out would mean. `None` on platforms without screens.
pub fn default_screen(platform: Token, native: Native) -> Option<(Token, Attrib)> {
    let name = match platform {
        PLATFORM_X11_KHR => PLATFORM_X11_SCREEN_KHR,
        PLATFORM_XCB_EXT => PLATFORM_XCB_SCREEN_EXT,
        _ => return None,
    };
    let screen = if native == Native::NONE {
        // `host:display.screen`
        text("DISPLAY").and_then(|name| name.rsplit_once(':')?.1.split_once('.')?.1.parse().ok())
    } else if platform == PLATFORM_X11_KHR {
        let address = peek(native.0).and(symbol(c"libX11.so.6", c"XDefaultScreen"));
        // SAFETY: this is `XDefaultScreen`'s signature, and the program gave `native` as a `Display *`.
        address.map(|it| unsafe {
            transmute::<Address, unsafe extern "C" fn(Native) -> c_int>(it)(native)
        } as Attrib)
    } else {
        None
    };
    Some((name, screen.unwrap_or(0)))
}
