//! Puts a window system's display on a given device, where the driver has no attribute for it.
//!
//! Mesa picks the device inside `eglInitialize`, by two variables, and silently takes another if
//! they match nothing. So the variables are set for that call alone, and the result is always
//! checked. On a driver that ignores them, the check is all there is.
//!
//! Each device needs a display of its own, apart from the one for a request that names no device.
//! Mesa keeps a display for each distinct attribute list, so the shim spells the same request in
//! different ways.

use super::Displays;
use super::record::{Binding, Surfaces};
use crate::device::Device;
use crate::driver::{holding, native};
use crate::egl::tokens::*;
use crate::egl::*;
use crate::settings::settings;

/// More than a machine has devices.
const MOST_SPELLINGS: usize = 128;

/// X11 takes its screen any number of times. The program's own list has it at most once.
fn repeating_screen(
    plain: &Attribs,
    name: Token,
    default: Attrib,
) -> impl Iterator<Item = Attribs> + use<> {
    let screen = plain.get(name).unwrap_or(default);
    let mut list = plain.clone().without(name).with(name, screen);
    (0..MOST_SPELLINGS).map(move |_| {
        list = list.clone().with(name, screen);
        list.clone()
    })
}

/// Other platforms take no attributes, but tell `{EGL_NONE}` from NULL.
fn spelled_out_and_null(plain: &Attribs) -> [Attribs; 2] {
    [true, false].map(|is_spelled_out| {
        let mut list = plain.clone();
        list.is_spelled_out = is_spelled_out;
        list
    })
}

/// The lists to try in turn, each with how its display would be kept on the device.
fn attempts(
    request: &Request,
    device: &'static Device,
) -> impl Iterator<Item = (Attribs, Binding)> {
    let plain = request.attribs.clone().without(DEVICE_EXT);
    let screen = request
        .platform
        .and_then(|platform| native::default_screen(platform, request.native));
    let steered = move |list: Attribs| (list, Binding::Steered(device));

    let mut first = Vec::new();
    if request.attribs.get(DEVICE_EXT).is_some() {
        first.push(steered(request.attribs.clone()));
    }
    if screen.is_none() {
        let [spelled_out, null] = spelled_out_and_null(&plain);
        // There are only two, so the compositor's own GPU shares the one that names no device.
        let is_wayland = request.platform == Some(PLATFORM_WAYLAND_KHR);
        if is_wayland && settings().selectors.is_none() && !device.is_software() {
            first.push((null.clone(), Binding::Untouched(device)));
        }
        first.extend([spelled_out, null].map(steered));
    }
    let rest = screen.map(|(name, default)| repeating_screen(&plain, name, default));
    first
        .into_iter()
        .chain(rest.into_iter().flatten().map(steered))
}

enum Attempt {
    Bound,
    /// Another spelling may do better.
    Unsuitable(Option<Error>),
}

impl Displays {
    /// The error is `NOT_INITIALIZED` if the display does not initialise on any device.
    pub(super) fn steer(&self, request: &Request, device: &'static Device) -> Result<Display> {
        let mut failure =
            BAD_MATCH.because("the driver has no display left for another device here");
        for (attribs, binding) in attempts(request, device) {
            let request = request.with_attribs(attribs);
            let display = match self.driver.get_display(&request, &binding.variables()) {
                Ok(display) => display,
                // Under libglvnd, it may be another vendor that has `EGL_EXT_explicit_device`.
                Err(_) if request.attribs.get(DEVICE_EXT).is_some() => continue,
                Err(error) => return Err(error),
            };
            match holding(display, || self.attempt(display, &request, binding))? {
                Attempt::Bound => return Ok(display),
                Attempt::Unsuitable(mismatch) => failure = mismatch.unwrap_or(failure),
            }
        }
        Err(failure)
    }

    fn attempt(&self, display: Display, request: &Request, wanted: Binding) -> Result<Attempt> {
        let record = self.record(display);
        let binding = match (record.binding.device(), wanted.device()) {
            (Some(bound), Some(device)) if bound == device => return Ok(Attempt::Bound),
            (Some(_), _) => return Ok(Attempt::Unsuitable(None)),
            // A display that the program has for no particular device is not ours to steer.
            (None, Some(device)) if record.surfaces != Surfaces::Unclaimed => {
                Binding::Untouched(device)
            }
            (None, _) => wanted,
        };
        self.note_request(display, request);
        match self.try_out(display, binding) {
            Ok(()) => {
                self.records
                    .update(display, |record| record.binding = binding);
                Ok(Attempt::Bound)
            }
            Err(error) if error.code == BAD_MATCH && matches!(binding, Binding::Untouched(_)) => {
                Ok(Attempt::Unsuitable(Some(error)))
            }
            Err(error) => Err(error),
        }
    }

    /// For a request that names no device, and whose own spelling is that of a steered display.
    pub(super) fn least_steered(&self, request: &Request) -> Option<Display> {
        if request.platform.is_none() || !request.attribs.is_empty() {
            return None;
        }
        let get = |attribs: Attribs| {
            self.driver
                .get_display(&request.with_attribs(attribs), &[])
                .ok()
        };
        let displays = spelled_out_and_null(&request.attribs)
            .into_iter()
            .filter_map(get);
        displays.min_by_key(|&display| match self.record(display).binding {
            Binding::Steered(device) if device.is_software() => 2,
            Binding::Steered(_) => 1,
            _ => 0,
        })
    }
}
