//! EGL 1.5's syncs and images on an older driver, through `EGL_KHR_fence_sync` and `EGL_KHR_image_base`. These
//! take `EGLAttrib` where the KHR functions take `EGLint`; for the others, see `dispatch::khr_equivalent`.

use std::cell::Cell;

use common::egl::*;

use super::results::required;
use crate::entry::call::Call;

pub fn create_sync(
    call: &Call<'_, Sync>,
    display: Display,
    kind: Token,
    wide: List<'_, Attrib>,
) -> Result<Sync> {
    if call.driver_has_it() {
        return call.forward();
    }
    let attribs = wide.read()?;
    if attribs.get(tokens::CL_EVENT_HANDLE).is_some() {
        // SAFETY: these are the program's arguments. `EGL_KHR_cl_event2` takes the list as it is.
        return call.forward_as(|driver| unsafe { driver.eglCreateSync64KHR(display, kind, wide) });
    }
    attribs.pass(|list| {
        // SAFETY: these are the program's arguments, with an equal list.
        call.forward_as(|driver| unsafe { driver.eglCreateSyncKHR(display, kind, list) })
    })
}

pub fn get_sync_attrib(
    call: &Call<'_, Boolean>,
    display: Display,
    sync: Sync,
    name: Token,
    value: Out<'_, Attrib>,
) -> Result<Boolean> {
    if call.driver_has_it() {
        return call.forward();
    }
    let (value, narrow) = (required(value)?, Cell::new(0));
    // SAFETY: these are the program's arguments, with a local `EGLint` for the result.
    let result = call.forward_as(|driver| unsafe {
        driver.eglGetSyncAttribKHR(display, sync, name, Some(&narrow))
    })?;
    if result != FALSE {
        value.set(narrow.get() as Attrib);
    }
    Ok(result)
}

pub fn create_image(
    call: &Call<'_, Image>,
    display: Display,
    context: Context,
    target: Token,
    buffer: Pointer,
    attribs: List<'_, Attrib>,
) -> Result<Image> {
    if call.driver_has_it() {
        return call.forward();
    }
    attribs.read()?.pass(|list| {
        // SAFETY: these are the program's arguments, with an equal list.
        call.forward_as(|driver| unsafe {
            driver.eglCreateImageKHR(display, context, target, buffer, list)
        })
    })
}
