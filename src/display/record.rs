//! What the shim remembers of a display.

use crate::device::Device;
use crate::driver::{gbm, native};
use crate::egl::{Native, Pointer, Request, Token};
use crate::os::environ::Override;

#[derive(Clone, Copy, Default)]
pub struct Record {
    /// How the driver was last asked for it.
    pub(super) platform: Option<Token>,
    pub(super) native: Native,
    pub(super) binding: Binding,
    /// The device that it turned out to be on. That holds until it is terminated.
    pub(super) actual: Option<&'static Device>,
    pub surfaces: Surfaces,
    pub(super) pbuffers: PbufferSource,
    /// From `eglLabelObjectKHR`.
    pub label: Pointer,
}

/// The device that a display is for, and what it takes to keep it there.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Binding {
    /// The driver chooses.
    #[default]
    None,
    /// It is on the device as the program itself would have opened it. Nothing is done.
    Untouched(&'static Device),
    /// The request names the device. The user's variables are kept from overruling that, and the
    /// driver's word on the result is checked.
    Named(&'static Device),
    /// Only variables lead the driver to the device, and the result is checked by any means.
    Steered(&'static Device),
}

/// The surfaces that the program may make. Two requests can yield one display, and then the later
/// of these holds.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Surfaces {
    /// The program has not been given the display.
    #[default]
    Unclaimed,
    /// It asked for a platform with no windows.
    Offscreen,
    /// It asked for windows, but no window system can use the chosen device.
    OffscreenInstead,
    Any,
}

#[derive(Clone, Copy, Default)]
pub enum PbufferSource {
    #[default]
    Driver,
    /// It is a headless display on the shim's own `gbm_device`, where the driver may have none.
    DriverIfAny(&'static gbm::Device),
    Shim(&'static gbm::Device),
}

impl Binding {
    pub fn device(self) -> Option<&'static Device> {
        match self {
            Self::None => None,
            Self::Untouched(device) | Self::Named(device) | Self::Steered(device) => Some(device),
        }
    }

    /// What must be in force while the driver gets and initialises the display.
    pub fn variables(self) -> Vec<Override> {
        match self {
            Self::None | Self::Untouched(_) => Vec::new(),
            Self::Named(device) => device.cleared_variables(),
            Self::Steered(device) => device.steering_variables(),
        }
    }
}

impl Record {
    /// Its device, if that is known without asking the driver.
    pub fn device(&self) -> Option<&'static Device> {
        self.actual.or(self.binding.device())
    }

    /// The platform that it was asked for by, or that its native display belongs to.
    pub fn window_system(&self) -> Option<Token> {
        self.platform.or_else(|| native::platform(self.native))
    }
}

impl Surfaces {
    pub(super) fn of(request: &Request) -> Self {
        if request.is_headless() {
            Self::Offscreen
        } else {
            Self::Any
        }
    }
}
