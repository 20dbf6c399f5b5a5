//! Puts a window system's display on a given device, where the driver has no attribute for it.
//!
//! Mesa picks the device inside `eglInitialize`, by two variables, and silently takes another if they
//! match nothing. So the variables are set for that call alone, and the result is always checked. On a
//! driver that ignores them, the check is all there is.

use super::{Request, locate, record, update};
use crate::device::Device;
use crate::driver::{Driver, native};
use crate::egl::tokens::*;
use crate::egl::*;
use crate::os::environ::overriding;
use crate::os::sync::in_turn;

/// More spellings than a machine has devices.
const SPELLINGS: usize = 128;

fn toward<T>(device: &Device, work: impl FnOnce() -> T) -> T {
    let tag = device
        .hardware()
        .and_then(|hardware| hardware.bus.prime_tag());
    let software = device.is_software().then_some("1");
    overriding(
        &[
            ("DRI_PRIME", tag.as_deref()),
            ("LIBGL_ALWAYS_SOFTWARE", software),
        ],
        work,
    )
}

/// Lists that all mean the same. Mesa keeps a display for each distinct list of bytes, which lets each
/// device have its own, apart from the display that the program gets when it names no device.
fn spellings(request: &Request) -> impl Iterator<Item = Attribs> {
    let plain = request.attribs.clone().without(DEVICE_EXT);
    let explicit = (plain != request.attribs).then(|| request.attribs.clone());
    let screen = request
        .platform
        .and_then(|platform| native::default_screen(platform, request.native));
    let variants: Box<dyn Iterator<Item = Attribs>> = match screen {
        Some((name, default)) => {
            let screen = plain.get(name).unwrap_or(default);
            let once_more = move |list: &Attribs| Some(list.clone().with(name, screen));
            Box::new(
                std::iter::successors(Some(plain.without(name)), once_more)
                    .skip(2)
                    .take(SPELLINGS),
            )
        }
        None => Box::new([true, false].into_iter().map(move |is_spelled_out| {
            let mut list = plain.clone();
            list.is_spelled_out = is_spelled_out;
            list
        })),
    };
    explicit.into_iter().chain(variants)
}

/// The error is `NOT_INITIALIZED` if the display does not initialise on any device.
pub fn open(
    driver: &'static Driver,
    request: &Request,
    device: &'static Device,
) -> Result<Display> {
    in_turn(|| {
        let mut failure =
            BAD_MATCH.because("the driver has no display left for another device here");
        for attribs in spellings(request) {
            let display = match driver.get_display(request.platform, request.native, &attribs) {
                Ok(display) => display,
                // Under libglvnd, it may be another vendor that names `EGL_EXT_explicit_device`.
                Err(error) if error.code != BAD_MATCH && attribs.get(DEVICE_EXT).is_some() => {
                    continue;
                }
                Err(error) => return Err(error),
            };
            let known = record(display);
            if known.claimed == Some(device) {
                return Ok(display);
            } else if known.claimed.is_some() {
                continue;
            }
            // A display that the program has for no particular device is not ours to steer.
            let is_steered = !known.has_windows && !known.is_headless;
            update(display, |record| {
                (record.platform, record.native) = (request.platform, request.native)
            });
            let trial = || driver.visit(display, || locate::check(driver, display, device));
            let outcome = if is_steered {
                toward(device, trial)
            } else {
                trial()
            };
            match outcome.map_err(|error| NOT_INITIALIZED.because(error.reason))? {
                Ok(()) => {
                    update(display, |record| {
                        (record.claimed, record.is_steered) = (Some(device), is_steered)
                    });
                    return Ok(display);
                }
                Err(mismatch) if is_steered => return Err(mismatch),
                Err(mismatch) => failure = mismatch,
            }
        }
        Err(failure)
    })
}

/// Makes the program's `eglInitialize` call, steered if the display needs it.
pub fn initialize(
    driver: &'static Driver,
    display: Display,
    call: impl FnOnce() -> Result<Boolean>,
) -> Result<Boolean> {
    let known = record(display);
    let device = known
        .claimed
        .filter(|_| known.is_steered && driver.require_initialized(display).is_err());
    let Some(device) = device else { return call() };
    if toward(device, call)? == FALSE {
        return Ok(FALSE);
    }
    locate::check(driver, display, device)
        .map(|()| TRUE)
        .map_err(|mismatch| {
            driver.terminate(display);
            NOT_INITIALIZED.because(mismatch.reason)
        })
}
