//! Serves a request for a display: finds the device that the program or the user means.

use super::plan::Plan;
use super::record::{Binding, Surfaces};
use super::{Displays, notices};
use crate::device::{Backing, Device};
use crate::driver::native;
use crate::egl::tokens::*;
use crate::egl::*;
use crate::os::environ::overriding;
use crate::settings::settings;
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
        let (asked, outcome) = match self.take_device(&mut rest) {
            Ok(Wanted::Any) => {
                let outcome = self.open_anywhere(&rest, forward.filter(|_| rest == *request));
                trace_left_to_driver(request, &outcome);
                return outcome;
            }
            Ok(Wanted::Only(device)) => (Some(device), self.open_on(device, &rest)),
            Ok(Wanted::Selected(first)) => (Some(first), self.open_selected(first, &rest)),
            Err(error) => (None, Err(error)),
        };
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
                    events::display_refused(request, asked.as_ref(), &error.to_string());
                }
                self.explain_refusal(request, asked, &error);
                Err(error)
            }
        }
    }

    /// Takes the name of a device out of the request, checking it as `EGL_EXT_explicit_device`,
    /// `EGL_EXT_platform_device` and `EGL_MESA_platform_surfaceless` require.
    fn take_device(&self, request: &mut Request) -> Result<Wanted> {
        let explicit = request.attribs.take(DEVICE_EXT)?;
        if request.platform.is_none() && self.devices.find(DeviceHandle(request.native.0)).is_some()
        {
            request.platform = Some(PLATFORM_DEVICE_EXT);
        }
        let is_selecting = settings().selectors.is_some();
        let has = |platform: Token| self.driver.capabilities().has_platform(platform);
        let first = || self.devices.get().first();

        match (request.platform, request.native, explicit) {
            (Some(PLATFORM_DEVICE_EXT), _, Some(_)) => {
                Err(BAD_ATTRIBUTE.because("the device platform takes no EGL_DEVICE_EXT"))
            }
            (Some(PLATFORM_DEVICE_EXT), Native::NONE, None) if is_selecting => {
                first().map(Wanted::Only)
            }
            (Some(PLATFORM_DEVICE_EXT), Native(handle), None) => {
                let devices = self.devices.get();
                match devices
                    .shown
                    .iter()
                    .find(|device| device.handle().0 == handle)
                {
                    Some(device) => Ok(Wanted::Only(device)),
                    // The driver may have devices that it does not list, as ANGLE does.
                    None if has(PLATFORM_DEVICE_EXT) && !is_selecting => Ok(Wanted::Any),
                    None => Err(BAD_PARAMETER.because("the native display is not a device")),
                }
            }
            (Some(PLATFORM_SURFACELESS_MESA), Native(1..), _) => Err(BAD_PARAMETER
                .because("the surfaceless platform takes only the default native display")),
            (_, _, Some(value)) if value != 0 => match self.devices.get().named(value) {
                Some(device) => Ok(Wanted::Only(device)),
                None => Err(BAD_DEVICE_EXT.because(format!(
                    "EGL_DEVICE_EXT is {value:#x}, which is not a device"
                ))),
            },
            (Some(PLATFORM_SURFACELESS_MESA), ..)
                if is_selecting || !has(PLATFORM_SURFACELESS_MESA) =>
            {
                first().map(Wanted::Only)
            }
            _ if is_selecting => first().map(Wanted::Selected),
            _ => Ok(Wanted::Any),
        }
    }

    fn open_anywhere(&self, request: &Request, forward: Forward<'_>) -> Result<Display> {
        let display = match forward {
            Some(forward) => overriding(&[], forward)?,
            None => self.driver.get_display(request, &[])?,
        };
        if display == Display::NONE {
            return Ok(display);
        }
        let display = match self.record(display).binding {
            Binding::Steered(_) => self.least_steered(request).unwrap_or(display),
            _ => display,
        };
        self.note_request(display, request);
        self.allow(display, Surfaces::of(request));
        Ok(display)
    }

    /// The user has chosen devices, and the request names none.
    fn open_selected(&self, first: &'static Device, request: &Request) -> Result<Opened> {
        let capabilities = self.driver.capabilities();
        let window_system = request
            .platform
            .or_else(|| native::platform(request.native));
        let request = &Request {
            platform: request
                .platform
                .or(window_system.filter(|&it| capabilities.has_platform(it))),
            ..request.clone()
        };
        if request.native != Native::NONE {
            return self.open_on_any_allowed(first, request);
        }

        let backing = &first.description().backing;
        let has_windows = match request.platform {
            // What a platform of the driver's own means, such as ANGLE's, is for the driver to say.
            Some(platform) if !capabilities.offers_platform(platform) => {
                return self.open_on(first, request);
            }
            Some(_) => true,
            // ANGLE's default display, for one, has windows on a platform that it does not name.
            None => window_system.is_some() && Backing::deviceless(capabilities).contains(backing),
        };
        if has_windows {
            match self.open_if_it_initializes(first, request) {
                Ok(opened) => return Ok(opened),
                Err(error) if error.code == BAD_ATTRIBUTE && !request.attribs.is_empty() => {
                    return Err(error);
                }
                Err(error) => notices::headless_instead(first, window_system, &error),
            }
        }

        let opened = self.open_on(
            first,
            &Request::new(Some(PLATFORM_DEVICE_EXT), Native::NONE),
        )?;
        // A board with no window system may still have windows on its default display, as on fbdev.
        let is_default = *backing == Backing::DefaultDisplay;
        self.allow(
            opened.display,
            if is_default {
                Surfaces::Any
            } else {
                Surfaces::OffscreenInstead
            },
        );
        Ok(opened)
    }

    /// A server that is named need not answer. Steering finds that out anyway.
    fn open_if_it_initializes(&self, device: &'static Device, request: &Request) -> Result<Opened> {
        let opened = self.open_on(device, request)?;
        if matches!(opened.plan, Plan::Ask(_)) {
            self.try_out(opened.display, self.record(opened.display).binding)?;
        }
        Ok(opened)
    }

    /// A native display suits only some devices. This takes the first that the program may have.
    fn open_on_any_allowed(&self, first: &'static Device, request: &Request) -> Result<Opened> {
        let refusal = match self.open_on(first, request) {
            Err(error) if error.code == BAD_MATCH => error,
            outcome => return outcome,
        };
        let devices = self.devices.get();
        let mut others = devices.shown.iter().filter(|&&device| device != first);
        let opened = others
            .find_map(|device| self.open_on(device, request).ok())
            .ok_or(refusal)?;
        if !devices.chosen.contains(&opened.device) {
            notices::other_device(first, opened.device);
        }
        Ok(opened)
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
        Ok(Display::NONE) => {
            events::display_refused(request, None, "the driver has no such display")
        }
        Ok(display) => events::display_opened(*display, request, None, &"left to the driver"),
        Err(error) => events::display_refused(request, None, &error.to_string()),
    }
}
