//! Window and pixmap surfaces: six functions with one shape.

use common::egl::Function::*;
use common::egl::attribs::Element;
use common::egl::tokens::{BAD_NATIVE_PIXMAP, BAD_NATIVE_WINDOW, PLATFORM_X11_KHR};
use common::egl::*;

use crate::display::Surfaces;
use crate::entry::call::Call;
use crate::os::peek;

pub fn create<T: Element>(
    call: &Call<'_, Surface>,
    display: Display,
    config: Config,
    native: Pointer,
    attribs: List<'_, T>,
) -> Result<Surface> {
    let displays = &call.wrapper.displays;
    let record = displays.record(display);
    let is_window = matches!(
        call.function,
        eglCreateWindowSurface | eglCreatePlatformWindowSurface | eglCreatePlatformWindowSurfaceEXT
    );
    let refuse = |reason: &str| {
        call.driver.require_initialized(display)?;
        let code = if is_window {
            BAD_NATIVE_WINDOW
        } else {
            BAD_NATIVE_PIXMAP
        };
        Err(code.because(reason))
    };

    // `EGL_EXT_platform_device` and `EGL_MESA_platform_surfaceless` allow no window or pixmap surfaces.
    match record.surfaces {
        Surfaces::Headless => return refuse("the display is headless"),
        Surfaces::HeadlessFallback => {
            displays.explain_no_windows(display);
            return refuse("the display is headless");
        }
        Surfaces::Unclaimed | Surfaces::Any => {}
    }
    if matches!(
        call.function,
        eglCreateWindowSurface | eglCreatePixmapSurface
    ) {
        return call.forward();
    }

    // `EGL_EXT_platform_base`, on a driver without it
    if !call.driver.capabilities().has_platform_calls {
        let mut native = native;
        // `EGL_KHR_platform_x11` passes a pointer to the XID that the old functions take.
        if record.window_system() == Some(PLATFORM_X11_KHR) {
            match peek(native.0) {
                Some(xid) => native = Pointer(xid),
                None => return refuse("it is not a pointer to an X11 drawable"),
            }
        }
        let old = if is_window {
            eglCreateWindowSurface
        } else {
            eglCreatePixmapSurface
        };
        return forward_to(old, call, display, config, native, &attribs.read()?);
    }
    if call.driver_has_it() {
        return call.forward();
    }
    let other_width = match call.function {
        eglCreatePlatformWindowSurface => eglCreatePlatformWindowSurfaceEXT,
        eglCreatePlatformPixmapSurface => eglCreatePlatformPixmapSurfaceEXT,
        eglCreatePlatformWindowSurfaceEXT => eglCreatePlatformWindowSurface,
        _ => eglCreatePlatformPixmapSurface,
    };
    forward_to(other_width, call, display, config, native, &attribs.read()?)
}

/// Serves the call through `function`, another of the six `eglCreate*Surface*` functions.
fn forward_to(
    function: Function,
    call: &Call<'_, Surface>,
    display: Display,
    config: Config,
    native: Pointer,
    attribs: &Attribs,
) -> Result<Surface> {
    macro_rules! forward {
        ($function:ident) => {
            attribs.pass(|list| {
                // SAFETY: these are the program's arguments, with an equal list.
                call.forward_as(|driver| unsafe { driver.$function(display, config, native, list) })
            })
        };
    }
    match function {
        eglCreateWindowSurface => forward!(eglCreateWindowSurface),
        eglCreatePixmapSurface => forward!(eglCreatePixmapSurface),
        eglCreatePlatformWindowSurface => forward!(eglCreatePlatformWindowSurface),
        eglCreatePlatformPixmapSurface => forward!(eglCreatePlatformPixmapSurface),
        eglCreatePlatformWindowSurfaceEXT => forward!(eglCreatePlatformWindowSurfaceEXT),
        _ => forward!(eglCreatePlatformPixmapSurfaceEXT),
    }
}
