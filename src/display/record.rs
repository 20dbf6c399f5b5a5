//! What the shim remembers of a display.

use common::egl::{Display, Native, Pointer, Request, Token};

use super::Displays;
use crate::device::Device;
use crate::driver::{gbm, native};
use crate::os::environ::Override;

#[derive(Clone, Copy, Default)]
pub struct Record {
    /// How the driver was last asked for it.
    pub(super) platform: Option<Token>,
    pub(super) native: Native,
    pub(super) binding: Binding,
    /// The device that it turned out to be on. That holds until it is terminated.
    pub(super) actual: Option<&'static Device>,
    /// The two nodes that Mesa opened for it under `DRI_PRIME`.
    pub(super) prime_nodes: Option<[u64; 2]>,
    pub surfaces: Surfaces,
    pub(super) pbuffers: PbufferSource,
    /// From `eglLabelObjectKHR`.
    pub label: Pointer,
}

/// The device that a display is for, and what it takes to keep it there.
///
/// | | Variables that choose a device | Checked at `eglInitialize` |
/// |---|---|---|
/// | `None`, `Own` | the user's | no |
/// | `Shared` | the user's | yes |
/// | `Named` | cleared | if the driver says where it is |
/// | `Steered` | set | yes |
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Binding {
    /// The driver chooses.
    #[default]
    None,
    /// The program has opened the driver's device platform, as it would without the shim.
    Own(&'static Device),
    /// It is also the display for a request that names no device.
    Shared(&'static Device),
    /// What the driver was asked for names the device.
    Named(&'static Device),
    /// Only variables lead the driver to the device.
    Steered(&'static Device),
}

/// The surfaces that the program may make, from the fewest to the most. Where two requests yield
/// one display, it has the greater.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Surfaces {
    /// None, since the program has not been given the display.
    #[default]
    Unclaimed,
    /// It asked for a platform with no windows.
    Headless,
    /// It asked for windows, but no window system can use the chosen device.
    HeadlessFallback,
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
            Self::Own(device)
            | Self::Shared(device)
            | Self::Named(device)
            | Self::Steered(device) => Some(device),
        }
    }

    /// What must be in force while the driver gets and initialises the display.
    pub fn variables(self) -> Vec<Override> {
        match self {
            Self::None | Self::Own(_) | Self::Shared(_) => Vec::new(),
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
            Self::Headless
        } else {
            Self::Any
        }
    }
}

impl Displays {
    /// The driver has given this display for this request.
    pub(super) fn note_request(&self, display: Display, request: &Request) {
        let mut noted = self.record(display);
        (noted.platform, noted.native) = (request.platform, request.native);
        // The address of a `gbm_device` that the program has freed can come back, on another node.
        let is_stale = noted.binding.device().is_some_and(|device| {
            device.description().hardware.is_some()
                && self
                    .gbm_node(&noted)
                    .is_some_and(|node| !device.description().has_node(node))
        });
        self.records.update(display, |record| {
            (record.platform, record.native) = (request.platform, request.native);
            if is_stale {
                record.binding = Binding::None;
            }
        });
    }

    /// The program is being given this display, for these surfaces.
    pub(super) fn widen_surfaces(&self, display: Display, surfaces: Surfaces) {
        self.records.update(display, |record| {
            record.surfaces = record.surfaces.max(surfaces)
        });
    }
}
