//! Serves a request that names no device, when the user has chosen some.

use common::egl::tokens::*;
use common::egl::*;

use super::open::Opened;
use super::plan::Plan;
use super::record::Surfaces;
use super::{Displays, notices};
use crate::device::{Backing, Device};
use crate::driver::native;

impl Displays {
    /// `first` is the user's first choice.
    pub(super) fn open_selected(
        &self,
        first: &'static Device,
        request: &Request,
    ) -> Result<Opened> {
        // Only `eglGetPlatformDisplay` can carry `EGL_DEVICE_EXT`, so `eglGetDisplay` is turned into it where possible.
        let window_system = request
            .platform
            .or_else(|| native::platform(request.native));
        let mut request = request.clone();
        if window_system.is_some_and(|it| self.driver.capabilities().has_platform(it)) {
            request.platform = window_system;
        }
        if request.native == Native::NONE {
            self.open_default(first, &request, window_system)
        } else {
            self.open_on_any_allowed(first, &request)
        }
    }

    /// A request with no native display gets windows if the server can use the device, and is
    /// headless otherwise.
    fn open_default(
        &self,
        device: &'static Device,
        request: &Request,
        window_system: Option<Token>,
    ) -> Result<Opened> {
        let capabilities = self.driver.capabilities();
        let may_have_windows = match request.platform {
            Some(platform) if capabilities.offers_platform(platform) => true,
            // What a platform of the driver's own means, such as ANGLE's, is for the driver to say.
            Some(_) => return self.open_on(device, request),
            // ANGLE's default display, for one, has windows on a platform that it does not name.
            None => {
                window_system.is_some()
                    && Backing::deviceless(capabilities).contains(&device.description().backing)
            }
        };
        if may_have_windows {
            match self.open_if_it_initializes(device, request) {
                Ok(opened) => return Ok(opened),
                Err(error) if error.code == BAD_ATTRIBUTE && !request.attribs.is_empty() => {
                    return Err(error);
                }
                Err(error) => notices::headless_instead(device, window_system, &error),
            }
        }
        self.fall_back_to_headless(device, request)
    }

    /// `DISPLAY` may name a dead server, so a `Plan::Direct` display is probed here. `Plan::Steer` has probed already.
    fn open_if_it_initializes(&self, device: &'static Device, request: &Request) -> Result<Opened> {
        let opened = self.open_on(device, request)?;
        if matches!(opened.plan, Plan::Direct(_)) {
            self.probe_and_verify(opened.display, self.record(opened.display).binding)?;
        }
        Ok(opened)
    }

    fn fall_back_to_headless(&self, device: &'static Device, request: &Request) -> Result<Opened> {
        // Keep only `EGL_TRACK_REFERENCES_KHR`, which changes what `eglTerminate` does. The rest are for windows.
        let counting = request
            .attribs
            .iter()
            .filter(|(name, _)| *name == TRACK_REFERENCES_KHR);
        let headless = Request::new(Some(PLATFORM_DEVICE_EXT), Native::NONE)
            .with_attribs(Attribs::of(&Vec::from_iter(counting)));
        let opened = self.open_on(device, &headless)?;
        let surfaces = match device.description().backing {
            // A board with no window system may still have windows there, as on fbdev.
            Backing::DefaultDisplay => Surfaces::Any,
            _ => Surfaces::HeadlessFallback,
        };
        self.widen_surfaces(opened.display, surfaces);
        Ok(opened)
    }

    /// A native display works with only some devices. This takes the first such device in the program's list.
    fn open_on_any_allowed(&self, first: &'static Device, request: &Request) -> Result<Opened> {
        let refusal = match self.open_on(first, request) {
            Err(error) if error.code == BAD_MATCH => error,
            outcome => return outcome,
        };
        let devices = self.devices.get();
        let mut others = devices
            .shown()
            .into_iter()
            .filter(|&device| device != first);
        let opened = others
            .find_map(|device| self.open_on(device, request).ok())
            .ok_or(refusal)?;
        if !devices.is_chosen(opened.device) {
            notices::other_device(first, opened.device);
        }
        Ok(opened)
    }
}
