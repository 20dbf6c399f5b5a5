//! Gets a display on one given device, by carrying out the plan for it.

use common::egl::tokens::*;
use common::egl::*;

use super::Displays;
use super::open::Opened;
use super::plan::{Plan, Target, plan};
use super::record::{Binding, PbufferSource, Surfaces};
use crate::device::{Backing, Device};
use crate::driver::gbm;
use crate::os;
use crate::os::settings::is_selecting;

/// The device, whether the display is headless, and `EGL_DRM_MASTER_FD_EXT`. The same request gets the same
/// `gbm_device`, and so the same display.
pub type GbmKey = (DeviceHandle, bool, Option<Attrib>);

impl Displays {
    /// `request` is without its `EGL_DEVICE_EXT`.
    pub(super) fn open_on(&self, device: &'static Device, request: &Request) -> Result<Opened> {
        let plan = self.plan(device, request)?;
        let display = match &plan {
            Plan::Direct(translated) => {
                self.open_directly(translated, binding_for(device, request))?
            }
            Plan::Steer(translated) => self.steer(translated, device)?,
            Plan::Existing(display) => *display,
            Plan::OwnGbm { master, attribs } => {
                let gbm = self.own_gbm(device, request.is_headless(), *master)?;
                let translated =
                    Request::new(Some(PLATFORM_GBM_KHR), gbm.native).with_attribs(attribs.clone());
                let display = self.open_directly(&translated, Binding::Named(device))?;
                self.records.update(display, |record| {
                    if request.is_headless() && matches!(record.pbuffers, PbufferSource::Driver) {
                        // The record may be left from a freed `gbm_device` that had the same address.
                        record.surfaces = record.surfaces.min(Surfaces::HeadlessFallback);
                        record.pbuffers = PbufferSource::DriverIfAny(gbm);
                    }
                });
                display
            }
        };
        self.widen_surfaces(display, Surfaces::of(request));
        Ok(Opened {
            display,
            device,
            plan,
        })
    }

    fn plan(&self, device: &'static Device, request: &Request) -> Result<Plan> {
        let (description, devices) = (device.description(), self.devices.get());
        let master = request.attribs.get(DRM_MASTER_FD_EXT);
        let given_node = match master {
            _ if request.platform == Some(PLATFORM_GBM_KHR) => description
                .hardware
                .as_ref()
                .and_then(|_| self.driver.gbm_node(request.native)),
            Some(fd) => fd.try_into().ok().and_then(os::device_number),
            None => None,
        };
        let target = Target {
            description,
            machine: &devices.machine,
            has_master_attrib: master.is_some() && device.has_card(),
            is_only_device: devices.has_only_one(),
            given_node,
        };
        plan(request, &target, self.driver.capabilities())
    }

    fn open_directly(&self, request: &Request, binding: Binding) -> Result<Display> {
        let display = self.driver.get_display(request, &binding.variables())?;
        self.note_request(display, request);
        let is_nvidia = binding
            .device()
            .is_some_and(|it| it.description().is_nvidia());
        if request.platform == Some(PLATFORM_GBM_KHR) && is_nvidia {
            // Without NVIDIA's GBM backend, libglvnd gives the node to Mesa, which uses the CPU.
            self.probe_and_verify(display, binding)?;
        }
        self.records.update(display, |record| {
            if record
                .binding
                .device()
                .is_some_and(|it| Some(it) != binding.device())
            {
                let reason = "the driver has one display for this, and another device has it";
                return Err(BAD_MATCH.because(reason));
            }
            if matches!(record.binding, Binding::None | Binding::Own(_)) {
                record.binding = binding;
            }
            Ok(())
        })?;
        Ok(display)
    }

    fn own_gbm(
        &self,
        device: &Device,
        is_headless: bool,
        master: Option<Attrib>,
    ) -> Result<&'static gbm::Device> {
        let key = (device.handle(), is_headless, master);
        if let Some(Some(gbm)) = self.gbm_devices.get(key) {
            return Ok(gbm);
        }
        // If another thread has stored a `gbm_device` first, ours is destroyed after the map's lock is released.
        let mut ours = Some(self.open_gbm(device)?);
        let keep = || self.driver.keep_gbm(ours.take().expect("taken only here"));
        Ok(self
            .gbm_devices
            .update(key, |known| *known.get_or_insert_with(keep)))
    }

    /// A `gbm_device` on the first of the device's DRM nodes that opens.
    fn open_gbm(&self, device: &Device) -> Result<gbm::Device> {
        let mut failure = String::from("the driver renders on none of the device's nodes");
        for node in device.gbm_nodes() {
            match gbm::Device::open(self.driver, node) {
                Ok(gbm) => return Ok(gbm),
                Err(reason) => failure = reason,
            }
        }
        Err(BAD_MATCH.because(failure))
    }
}

/// With no selector, a request that the driver would have served by itself stays as it is.
fn binding_for(device: &'static Device, request: &Request) -> Binding {
    let is_untranslated = request.platform == Some(PLATFORM_DEVICE_EXT)
        && matches!(device.description().backing, Backing::DevicePlatform(_));
    if is_untranslated && !is_selecting() {
        Binding::Own(device)
    } else {
        Binding::Named(device)
    }
}
