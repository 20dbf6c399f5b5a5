//! Displays: a request becomes a plan, and the plan a call to the driver. Handles stay the driver's own,
//! and a record beside each says which device it is on.

pub mod locate;
pub mod open;
pub mod pbuffers;
mod plan;
pub mod steer;

use std::fmt;

use crate::device::Device;
use crate::driver::gbm;
use crate::egl::{Attribs, Display, Native, Pointer, Token};
use crate::map::Map;
use crate::os::sync::Shared;

/// The arguments of `eglGetPlatformDisplay`, or with no platform, of `eglGetDisplay`.
#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub platform: Option<Token>,
    pub native: Native,
    pub attribs: Attribs,
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.platform, self.native) {
            (None, native) => native.fmt(f),
            (Some(platform), _) => platform.fmt(f),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Record {
    /// How the driver was last asked for it.
    platform: Option<Token>,
    native: Native,
    /// The device that it was opened for.
    claimed: Option<&'static Device>,
    /// The device that it turned out to be on. That holds until it is terminated.
    located: Option<&'static Device>,
    /// Whether `eglInitialize` must steer the driver to `claimed`.
    is_steered: bool,
    /// Two requests can yield one display, so it can be both.
    is_headless: bool,
    has_windows: bool,
    /// The shim's own `gbm_device`, under a headless display.
    gbm: Option<&'static gbm::Device>,
    supplies_pbuffers: bool,
    /// From `eglLabelObjectKHR`.
    pub label: Pointer,
}

impl Record {
    /// Its device, if that is known without asking the driver.
    pub fn device(&self) -> Option<&'static Device> {
        self.located.or(self.claimed)
    }

    pub fn refuses_windows(&self) -> bool {
        self.is_headless && !self.has_windows
    }
}

static RECORDS: Shared<Map<Display, Record>> = Shared::new(Map::new());

pub fn record(display: Display) -> Record {
    RECORDS.with(|records| records.get(&display).copied().unwrap_or_default())
}

pub fn update<T>(display: Display, change: impl FnOnce(&mut Record) -> T) -> T {
    RECORDS.with(|records| change(records.entry(display, Record::default())))
}

/// Forgets what held only while the display was initialised.
pub fn note_terminated(display: Display) {
    update(display, |record| record.located = None);
    pbuffers::forget_all(display);
}
