//! Initialises a display for a moment, to see what renders there. Nothing stays open.

use std::path::Path;

use super::discovery::Probe;
use super::{Backing, Device};
use crate::driver::{Driver, Renderer, gbm};
use crate::drm;
use crate::egl::tokens::*;
use crate::egl::{Attribs, Display, Native, Token};

impl Backing {
    /// The platform and the native display to ask the driver for, where no more than that is needed.
    pub fn request(&self) -> Option<(Option<Token>, Native)> {
        match self {
            Self::Platform(handle) => Some((Some(PLATFORM_DEVICE_EXT), Native(handle.0))),
            Self::Surfaceless => Some((Some(PLATFORM_SURFACELESS_MESA), Native::NONE)),
            Self::Default => Some((None, Native::NONE)),
            Self::Gbm(_) | Self::Display(_) => None,
        }
    }
}

fn open(driver: &Driver, request: Option<(Option<Token>, Native)>) -> Result<Display, String> {
    let (platform, native) = request.ok_or("it has no display to probe")?;
    driver
        .get_display(platform, native, &Attribs::default())
        .map_err(|error| error.to_string())
}

impl Probe for Driver {
    fn node(&self, path: &Path) -> Result<Renderer, String> {
        let device = gbm::Device::open(self, path)?;
        let display = open(self, Some((Some(PLATFORM_GBM_KHR), device.native)))?;
        self.visit(display, || self.renderer(display))
            .map_err(|error| error.to_string())
    }

    fn shared(&self, backing: &Backing) -> Result<(Renderer, Vec<u64>), String> {
        let display = open(self, backing.request())?;
        let look = || (self.renderer(display), drm::open_device_numbers());
        self.visit(display, look).map_err(|error| error.to_string())
    }

    fn has(&self, backing: &Backing) -> bool {
        open(self, backing.request()).is_ok()
    }

    fn has_libgbm(&self) -> bool {
        self.loaded_gbm().is_some()
    }
}

/// What renders on a device that was listed without a probe.
pub fn device(driver: &Driver, device: &Device) -> Result<Renderer, String> {
    match &device.description.backing {
        _ if !device.description.may_probe => Err("it is not safe".into()),
        Backing::Gbm(_) => driver.node(device.gbm_nodes().first().ok_or("no node works")?),
        backing => driver.shared(backing).map(|(renderer, _)| renderer),
    }
}
