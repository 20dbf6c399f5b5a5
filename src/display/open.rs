//! Serves a request for a display: finds the device that the program or the user means.

use common::egl::tokens::*;
use common::egl::*;

use super::Displays;
use super::plan::Plan;
use super::record::{Binding, Surfaces};
use crate::device::Device;
use crate::os::environ::with_stable_environment;
use crate::os::settings::selection;
use crate::trace::{self, events};

/// Makes the program's own call, if the driver has that function.
pub type Forward<'a> = Option<&'a dyn Fn() -> Result<Display>>;

enum Wanted {
    /// Nobody named a device.
    Any,
    /// The request can only be met on this one.
    Only(&'static Device),
    /// The request names none, and this is the user's first choice.
    Selected(&'static Device),
}

pub(super) struct Opened {
    pub display: Display,
    pub device: &'static Device,
    pub plan: Plan,
}

impl Displays {
    /// `forward` is used whenever there is nothing to translate.
    pub fn open(&self, request: &Request, forward: Forward<'_>) -> Result<Display> {
        let mut rest = request.clone();
        let wanted = self
            .normalize(&mut rest)
            .and_then(|explicit| self.wanted(&rest, explicit));
        let (asked, outcome) = match wanted {
            Ok(Wanted::Any) => {
                let outcome = self.open_anywhere(&rest, forward.filter(|_| rest == *request));
                trace_left_to_driver(request, &outcome);
                self.devices.keep_earlier_choice();
                return outcome;
            }
            Ok(Wanted::Only(device)) => (Some(device), self.open_on(device, &rest)),
            Ok(Wanted::Selected(first)) => (Some(first), self.open_selected(first, &rest)),
            Err(error) => (None, Err(error)),
        };
        self.explain_allocation(outcome.as_ref().ok().map(|opened| opened.device));
        match outcome {
            Ok(Opened {
                display,
                device,
                plan,
            }) => {
                if trace::is_on() {
                    events::display_opened(display, request, Some(&device.label()), &plan);
                }
                Ok(display)
            }
            Err(error) => {
                let error = as_specified(error, &rest);
                if trace::is_on() {
                    let asked = asked.map(Device::label);
                    events::display_refused(request, asked.as_ref(), Some(&error));
                }
                self.explain_refusal(request, asked, &error);
                Err(error)
            }
        }
    }

    /// Takes `EGL_DEVICE_EXT` out of the request, and returns its value. As in libglvnd,
    /// `eglGetDisplay` of a device means the device platform.
    fn normalize(&self, request: &mut Request) -> Result<Option<Attrib>> {
        if request.platform.is_none() && self.devices.find(DeviceHandle(request.native.0)).is_some()
        {
            request.platform = Some(PLATFORM_DEVICE_EXT);
        }
        request.attribs.take(DEVICE_EXT)
    }

    /// The checks are those of `EGL_EXT_explicit_device` and `EGL_MESA_platform_surfaceless`.
    fn wanted(&self, request: &Request, explicit: Option<Attrib>) -> Result<Wanted> {
        if request.platform == Some(PLATFORM_DEVICE_EXT) {
            if explicit.is_some() {
                return Err(BAD_ATTRIBUTE.because("the device platform takes no EGL_DEVICE_EXT"));
            }
            return self.wanted_on_device_platform(DeviceHandle(request.native.0));
        }
        let is_surfaceless = request.platform == Some(PLATFORM_SURFACELESS_MESA);
        if is_surfaceless && request.native != Native::NONE {
            return Err(BAD_PARAMETER
                .because("the surfaceless platform takes only the default native display"));
        }

        if let Some(value) = explicit.filter(|&value| value != 0) {
            let reason = || format!("EGL_DEVICE_EXT is {value:#x}, which is not a device");
            let device = self.devices.get().named(value);
            return device
                .map(Wanted::Only)
                .ok_or_else(|| BAD_DEVICE_EXT.because(reason()));
        }
        let is_selecting = selection().selectors.is_some();
        let has_surfaceless = || {
            self.driver
                .capabilities()
                .has_platform(PLATFORM_SURFACELESS_MESA)
        };
        if is_surfaceless && (is_selecting || !has_surfaceless()) {
            self.devices.get().first().map(Wanted::Only)
        } else if is_selecting {
            self.devices.get().first().map(Wanted::Selected)
        } else {
            Ok(Wanted::Any)
        }
    }

    /// `EGL_EXT_platform_device`
    fn wanted_on_device_platform(&self, handle: DeviceHandle) -> Result<Wanted> {
        let (devices, is_selecting) = (self.devices.get(), selection().selectors.is_some());
        if let Some(device) = devices
            .shown()
            .into_iter()
            .find(|device| device.handle() == handle)
        {
            Ok(Wanted::Only(device))
        } else if is_selecting && handle == DeviceHandle::NONE {
            devices.first().map(Wanted::Only)
        } else if !is_selecting && self.driver.capabilities().has_platform(PLATFORM_DEVICE_EXT) {
            // The driver may have devices that it does not list, as ANGLE does.
            Ok(Wanted::Any)
        } else {
            Err(BAD_PARAMETER.because("the native display is not a device"))
        }
    }

    fn open_anywhere(&self, request: &Request, forward: Forward<'_>) -> Result<Display> {
        let mut display = match forward {
            Some(forward) => with_stable_environment(forward)?,
            None => self.driver.get_display(request, &[])?,
        };
        if display == Display::NONE {
            return Ok(display);
        }
        // `steer` may have bound the display for `{EGL_NONE}` to an explicit device. A NULL list gives another display.
        let is_steered = matches!(self.record(display).binding, Binding::Steered(_));
        if is_steered && request.attribs.is_empty() {
            display = self
                .driver
                .get_display(&Request::new(request.platform, request.native), &[])?;
        }
        self.note_request(display, request);
        self.widen_surfaces(display, Surfaces::of(request));
        Ok(display)
    }
}

/// The error that `EGL_EXT_explicit_device` asks for, where the driver gave none or a late one.
fn as_specified(error: Error, request: &Request) -> Error {
    match error.code {
        // libglvnd up to 1.7 loses the vendor's error on the device platform.
        SUCCESS if !request.attribs.is_empty() => BAD_ATTRIBUTE.because(error.reason),
        SUCCESS | NOT_INITIALIZED => BAD_MATCH.because(error.reason),
        _ => error,
    }
}

fn trace_left_to_driver(request: &Request, outcome: &Result<Display>) {
    match outcome {
        _ if !trace::is_on() => {}
        Ok(Display::NONE) => events::display_refused(request, None, None),
        Ok(display) => events::display_opened(*display, request, None, &"left to the driver"),
        Err(error) => events::display_refused(request, None, Some(error)),
    }
}
