//! Puts a window system's display on a given device, where the driver has no attribute for it.
//!
//! Mesa picks the device inside `eglInitialize`, by `DRI_PRIME` and `LIBGL_ALWAYS_SOFTWARE`, and silently takes another
//! if they match nothing. So the variables are set for that call alone, and the result is always checked. On a driver
//! that ignores them, the check is all there is.
//!
//! Each device needs a display of its own, apart from the one for a request that names no device.
//! Mesa's `_eglFindDisplay` keys its displays on the bytes of the attribute list. So the shim
//! *spells* one request in several ways that all mean the same:
//!
//! - X11 takes its screen any number of times: `{SCREEN, 0, SCREEN, 0, EGL_NONE}`, and so on.
//! - Other platforms take no attributes, but tell `{EGL_NONE}` from NULL.

use common::egl::tokens::*;
use common::egl::*;

use super::Displays;
use super::record::{Binding, Surfaces};
use crate::device::Device;
use crate::driver::{native, with_display_lock};
use crate::os::settings::is_selecting;

/// Lists that give the screen twice, three times and so on. A program gives it at most once.
fn x11_spellings(plain: &Attribs, name: Token, default: Attrib, count: usize) -> Vec<Attribs> {
    let screen = plain.get(name).unwrap_or(default);
    let mut list = plain.clone().without(name).with(name, screen);
    let mut spellings = Vec::new();
    for _ in 0..count {
        list = list.with(name, screen);
        spellings.push(list.clone());
    }
    spellings
}

fn empty_and_null(plain: &Attribs) -> [Attribs; 2] {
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
    device_count: usize,
) -> Vec<(Attribs, Binding)> {
    let steered = |list: Attribs| (list, Binding::Steered(device));
    let mut attempts = Vec::new();
    if request.attribs.get(DEVICE_EXT).is_some() {
        attempts.push(steered(request.attribs.clone()));
    }

    let plain = request.attribs.clone().without(DEVICE_EXT);
    let screen = request
        .platform
        .and_then(|platform| native::default_screen(platform, request.native));
    if let Some((name, default)) = screen {
        attempts.extend(
            x11_spellings(&plain, name, default, device_count)
                .into_iter()
                .map(steered),
        );
        return attempts;
    }

    let [empty, null] = empty_and_null(&plain);
    // With no selector, the program may yet ask for the compositor's own GPU, by naming no device.
    // NULL is kept for that, and is shared if it is the device wanted here.
    if request.platform == Some(PLATFORM_WAYLAND_KHR) && !is_selecting() {
        let mut both = [(null, Binding::Shared(device)), steered(empty)];
        if device.is_software() {
            both.reverse();
        }
        attempts.extend(both);
    } else {
        attempts.extend([empty, null].map(steered));
    }
    attempts
}

enum Attempt {
    Bound,
    /// The display is bound to another device.
    Taken,
    /// The display is `Binding::Shared`, so not ours to steer, and is on another device.
    Elsewhere(Error),
}

impl Displays {
    /// The error is `NOT_INITIALIZED` if the display does not initialise on any device.
    pub(super) fn steer(&self, request: &Request, device: &'static Device) -> Result<Display> {
        let mut failure =
            BAD_MATCH.because("the driver has no display left for another device here");
        for (attribs, binding) in attempts(request, device, self.devices.get().all().count()) {
            let request = request.with_attribs(attribs);
            let display = match self.driver.get_display(&request, &binding.variables()) {
                Ok(display) => display,
                // Under libglvnd, it may be another vendor that has `EGL_EXT_explicit_device`.
                Err(_) if request.attribs.get(DEVICE_EXT).is_some() => continue,
                Err(error) => return Err(error),
            };
            match with_display_lock(display, || self.attempt(display, &request, binding))? {
                Attempt::Bound => return Ok(display),
                Attempt::Taken => {}
                Attempt::Elsewhere(mismatch) => failure = mismatch,
            }
        }
        Err(failure)
    }

    fn attempt(&self, display: Display, request: &Request, wanted: Binding) -> Result<Attempt> {
        let record = self.record(display);
        let binding = match (record.binding.device(), wanted.device()) {
            (Some(bound), Some(device)) if bound == device => return Ok(Attempt::Bound),
            (Some(_), _) => return Ok(Attempt::Taken),
            // A display that the program has for no particular device is not ours to steer.
            (None, Some(device)) if record.surfaces != Surfaces::Unclaimed => {
                Binding::Shared(device)
            }
            (None, _) => wanted,
        };
        self.note_request(display, request);
        match self.probe_and_verify(display, binding) {
            Ok(()) => {
                self.records
                    .update(display, |record| record.binding = binding);
                Ok(Attempt::Bound)
            }
            Err(error) if error.code == BAD_MATCH && matches!(binding, Binding::Shared(_)) => {
                Ok(Attempt::Elsewhere(error))
            }
            Err(error) => Err(error),
        }
    }
}
