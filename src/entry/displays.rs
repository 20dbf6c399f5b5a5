//! Getting, initialising and querying displays, and the client string.

use std::ffi::CString;
use std::sync::atomic::Ordering::Relaxed;

use super::dispatch::{ATTENTION, Call};
use super::results::required;
use super::statistics;
use crate::display::{self, Request, locate, open::open, pbuffers, steer};
use crate::driver::Driver;
use crate::egl::attribs::Element;
use crate::egl::tokens::*;
use crate::egl::*;
use crate::os::c_string;
use crate::os::sync::{Once, in_turn};
use crate::settings::settings;
use crate::trace::{self, events};

pub fn query_string(
    call: &Call<'_, Text<'static>>,
    display: Display,
    name: Token,
) -> Result<Text<'static>> {
    if (display, name) == (Display::NONE, EXTENSIONS) {
        Ok(client_string(call.driver))
    } else {
        call.forward()
    }
}

fn client_string(driver: &Driver) -> Text<'static> {
    static STRING: Once<(CString, Extensions)> = Once::new();
    let capabilities = driver.capabilities();
    let make = || {
        let has_nothing = capabilities.is_empty_dispatcher()
            && driver
                .get_display(None, Native::NONE, &Attribs::default())
                .is_err();
        let names = if has_nothing {
            Extensions::default()
        } else {
            capabilities.completed().hiding(&settings().hide)
        };
        (c_string(names.to_string().as_bytes()), names)
    };
    let tell = |(_, names): &(CString, Extensions)| {
        let drivers = capabilities.client.clone().unwrap_or_default();
        events::extensions(
            &names.except(&drivers),
            &capabilities.completed().except(names),
        );
    };
    STRING.get_or_announce(make, tell).0.as_c_str().into()
}

pub fn get(call: &Call<'_, Display>, native: Native) -> Result<Display> {
    open(
        call.driver,
        Request {
            platform: None,
            native,
            attribs: Attribs::default(),
        },
        Some(&|| call.forward()),
    )
}

pub fn get_platform<T: Element>(
    call: &Call<'_, Display>,
    platform: Token,
    native: Native,
    attribs: List<'_, T>,
) -> Result<Display> {
    let is_forwardable = call.driver.capabilities().has_platform_calls && call.driver_has_it();
    let request = Request {
        platform: Some(platform),
        native,
        attribs: attribs.read()?,
    };
    let unchanged: &dyn Fn() -> Result<Display> = &|| call.forward();
    open(call.driver, request, is_forwardable.then_some(unchanged))
}

pub fn initialize(
    call: &Call<'_, Boolean>,
    display: Display,
    _: Out<'_, Int>,
    _: Out<'_, Int>,
) -> Result<Boolean> {
    static SUPPLYING_PBUFFERS: Once<()> = Once::new();
    let driver = call.driver;
    in_turn(|| {
        let result = steer::initialize(driver, display, || call.forward())?;
        if result == FALSE {
            return Ok(result);
        }
        if pbuffers::start(driver, display) {
            // Every thread that gets here must have closed the shortcuts, so a race may count twice.
            SUPPLYING_PBUFFERS.get_or_init(|| _ = ATTENTION.fetch_add(1, Relaxed));
        }
        if driver.note_initialized(display) && trace::is_on() {
            client_string(driver);
            let device = locate::device_of(driver, display);
            events::initialized(display, &device.label());
            statistics::count(device, |usage| _ = usage.displays.entry(display, ()));
        }
        Ok(result)
    })
}

pub fn terminate(call: &Call<'_, Boolean>, display: Display) -> Result<Boolean> {
    in_turn(|| {
        let result = call.forward()?;
        if result != FALSE && call.driver.note_terminated(display) {
            display::note_terminated(display);
            statistics::forget_contexts(display);
        }
        Ok(result)
    })
}

/// `EGL_EXT_device_query`'s display half.
pub fn attrib(
    call: &Call<'_, Boolean>,
    display: Display,
    name: Token,
    value: Out<'_, Attrib>,
) -> Result<Boolean> {
    let (driver, value) = (call.driver, required(value)?);
    // In turn, so that the display is not terminated between the check and the answer.
    in_turn(|| {
        driver.require_initialized(display)?;
        value.set(if name == DEVICE_EXT {
            locate::answer(driver, display).handle().0 as Attrib
        } else {
            let unknown = |_| BAD_ATTRIBUTE.because(format!("the display has no attribute {name}"));
            driver.display_attrib(display, name).map_err(unknown)?
        });
        Ok(TRUE)
    })
}
