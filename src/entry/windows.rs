//! Window and pixmap surfaces: six functions with one shape.

use super::dispatch::Call;
use crate::display::record;
use crate::egl::Function::*;
use crate::egl::attribs::Element;
use crate::egl::tokens::{BAD_NATIVE_PIXMAP, BAD_NATIVE_WINDOW};
use crate::egl::*;

pub fn create<T: Element>(
    call: &Call<'_, Surface>,
    display: Display,
    config: Config,
    native: Pointer,
    attribs: List<'_, T>,
) -> Result<Surface> {
    let (driver, function) = (call.driver, call.function);
    let is_window = matches!(
        function,
        eglCreateWindowSurface | eglCreatePlatformWindowSurface | eglCreatePlatformWindowSurfaceEXT
    );
    let refuse = |reason: &str| {
        driver.require_initialized(display)?;
        Err(if is_window {
            BAD_NATIVE_WINDOW
        } else {
            BAD_NATIVE_PIXMAP
        }
        .because(reason))
    };

    // `EGL_EXT_platform_device` and `EGL_MESA_platform_surfaceless`
    if record(display).refuses_windows() {
        return refuse("the display is headless");
    }
    if matches!(function, eglCreateWindowSurface | eglCreatePixmapSurface) {
        return call.forward();
    }
    if !driver.capabilities().has_platform_calls {
        return refuse("the driver has no platform with windows");
    }
    if call.driver_has_it() {
        return call.forward();
    }
    // The driver has the platform calls in the other width.
    let attribs = attribs.read()?;
    // SAFETY: these are the program's arguments, with an equal list.
    unsafe {
        match function {
            eglCreatePlatformWindowSurface => attribs.pass(|list| {
                call.forward_as(|driver| {
                    driver.eglCreatePlatformWindowSurfaceEXT(display, config, native, list)
                })
            }),
            eglCreatePlatformPixmapSurface => attribs.pass(|list| {
                call.forward_as(|driver| {
                    driver.eglCreatePlatformPixmapSurfaceEXT(display, config, native, list)
                })
            }),
            eglCreatePlatformWindowSurfaceEXT => attribs.pass(|list| {
                call.forward_as(|driver| {
                    driver.eglCreatePlatformWindowSurface(display, config, native, list)
                })
            }),
            _ => attribs.pass(|list| {
                call.forward_as(|driver| {
                    driver.eglCreatePlatformPixmapSurface(display, config, native, list)
                })
            }),
        }
    }
}
