//! Getting, initialising and querying displays, and the client extension string.

use std::cell::Cell;
use std::ffi::CString;

use common::egl::attribs::Element;
use common::egl::tokens::*;
use common::egl::*;
use common::system::c_string;

use super::results::required;
use crate::device::Standing;
use crate::display::Initialized;
use crate::driver::Driver;
use crate::entry::call::Call;
use crate::entry::wrapper::{self, Wrapper};
use crate::os::settings::{is_selecting, settings};
use crate::trace::{self, events};

pub fn query_string(
    call: &Call<'_, Text<'static>>,
    display: Display,
    name: Token,
) -> Result<Text<'static>> {
    if (display, name) == (Display::NONE, EXTENSIONS) {
        Ok(client_string(call.wrapper))
    } else {
        call.forward()
    }
}

fn client_string(wrapper: &'static Wrapper) -> Text<'static> {
    let capabilities = wrapper.driver.capabilities();
    let advertised =
        || capabilities.advertised(|| wrapper.driver.proc_address(c"glClear").is_some());
    let make = || {
        // With no vendor behind libglvnd, no extension could work.
        let has_no_vendor = capabilities.has_empty_client_string()
            && wrapper
                .driver
                .get_display(&Request::new(None, Native::NONE), &[])
                .is_err();
        let names = if has_no_vendor {
            Extensions::default()
        } else {
            advertised().hiding(&settings().hide)
        };
        (c_string(names.to_string().as_bytes()), names)
    };
    let announce = |(_, names): &(CString, Extensions)| {
        let own = capabilities.client.clone().unwrap_or_default();
        events::extensions(&names.except(&own), &advertised().except(names));
    };
    wrapper
        .client_string
        .get_or_announce(make, announce)
        .0
        .as_c_str()
        .into()
}

pub fn get(call: &Call<'_, Display>, native: Native) -> Result<Display> {
    call.wrapper
        .displays
        .open(&Request::new(None, native), Some(&|| call.forward()))
}

pub fn get_platform<T: Element>(
    call: &Call<'_, Display>,
    platform: Token,
    native: Native,
    attribs: List<'_, T>,
) -> Result<Display> {
    let request = Request::new(Some(platform), native).with_attribs(attribs.read()?);
    let can_forward = call.driver.capabilities().has_platform_calls && call.driver_has_it();
    let forward: &dyn Fn() -> Result<Display> = &|| call.forward();
    call.wrapper
        .displays
        .open(&request, can_forward.then_some(forward))
}

pub fn initialize(
    call: &Call<'_, Boolean>,
    display: Display,
    major: Out<'_, Int>,
    minor: Out<'_, Int>,
) -> Result<Boolean> {
    let (wrapper, mut result) = (call.wrapper, FALSE);
    let version = [Cell::new(0), Cell::new(0)];
    // On a display that is tied to a device, the shim may fail the call after the driver has succeeded.
    // A failed `eglInitialize` must leave `major` and `minor` unchanged.
    let is_bound = wrapper.displays.record(display).device().is_some();
    let outputs = if is_bound {
        version.each_ref().map(Some)
    } else {
        [major, minor]
    };
    let forward = || {
        // SAFETY: it is the program's display, and the outputs are the program's or our locals.
        let raw =
            |driver: &Driver| unsafe { driver.eglInitialize(display, outputs[0], outputs[1]) };
        call.forward_as(raw).inspect(|answer| result = *answer)
    };
    let initialized = wrapper.displays.initialize(display, forward)?;
    if is_bound && result != FALSE {
        major.inspect(|major| major.set(version[0].get()));
        minor.inspect(|minor| minor.set(version[1].get()));
    }
    if wrapper.displays.pbuffers.is_supplying() {
        wrapper::start_watching();
    }
    if result != FALSE && (trace::is_on() || is_selecting()) {
        call.driver.find_gl();
    }
    if matches!(initialized, Initialized::Now) && trace::is_on() {
        client_string(wrapper);
        // Another thread may have terminated it already.
        if let Ok(device) = wrapper.displays.device_of(display) {
            let job = wrapper.devices.so_far().unwrap_or_default().job_now();
            events::initialized(
                display,
                &device.label(),
                job.standing(device).map(Standing::word),
            );
            wrapper.statistics.count_display(device, display);
        }
    }
    Ok(result)
}

pub fn terminate(call: &Call<'_, Boolean>, display: Display) -> Result<Boolean> {
    let wrapper = call.wrapper;
    wrapper.displays.terminate(
        display,
        || call.forward(),
        |device| {
            wrapper.new_contexts.extract(|(owner, _)| owner == display);
            if let Some(device) = device.filter(|_| trace::is_on()) {
                events::terminated(display, &device.label());
            }
        },
    )
}

/// `eglQueryDisplayAttribEXT`, of `EGL_EXT_device_query`.
pub fn attrib(
    call: &Call<'_, Boolean>,
    display: Display,
    name: Token,
    value: Out<'_, Attrib>,
) -> Result<Boolean> {
    let value = required(value)?;
    call.driver.require_initialized(display)?;
    value.set(if name == DEVICE_EXT {
        call.wrapper.displays.query_device(display)?.handle().0 as Attrib
    } else {
        let unknown = |_| BAD_ATTRIBUTE.because(format!("the display has no attribute {name}"));
        call.driver.display_attrib(display, name).map_err(unknown)?
    });
    Ok(TRUE)
}
