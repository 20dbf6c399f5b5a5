//! Which device an initialised display is really on.
//!
//! From the best evidence to the worst: the driver's `EGL_DEVICE_EXT` for the display, the request, and `GL_RENDERER`.

use std::sync::Arc;

use common::drm::{self, Hardware, Machine, Role, sole};
use common::egl::tokens::*;
use common::egl::*;

use super::Displays;
use super::record::{Binding, Record};
use crate::device::{Backing, Description, Device, Kind, Snapshot, Source};
use crate::driver::{Renderer, with_display_lock};

enum Located {
    Known(&'static Device),
    New(Box<Description>),
}

impl Displays {
    /// The device that a display is on. This fails if the display is not initialised.
    pub fn device_of(&self, display: Display) -> Result<&'static Device> {
        let record = self.record(display);
        if let Some(device) = record.actual {
            return Ok(device);
        }
        let device = match (self.reported_device(display)?, record.binding.device()) {
            (Some(said), Some(bound)) if self.is_alias_of(said.description(), bound, &record) => {
                bound
            }
            (Some(said), _) => self.moved_by_prime(&record, said).unwrap_or(said),
            (None, Some(device)) => device,
            (None, None) => self.find_or_add(display, &record)?,
        };
        self.with_initialized(display, || {
            self.records
                .update(display, |record| record.actual = Some(device))
        })?;
        Ok(device)
    }

    /// As `device_of`, for the program's `eglQueryDisplayAttribEXT`. The device is in the program's list from then on.
    pub fn query_device(&self, display: Display) -> Result<&'static Device> {
        let device = self.device_of(display)?;
        self.last_asked.with(|last| *last = display);
        self.devices.show(device);
        Ok(device)
    }

    /// Puts the devices of initialised displays in the program's list. A display on a native display is skipped until
    /// the program queries it, since the program may have freed the native display without `eglTerminate`.
    pub fn show_devices_in_use(&self) {
        for display in self.driver.initialized_displays() {
            if self.record(display).native == Native::NONE
                && let Ok(device) = self.device_of(display)
            {
                self.devices.show(device);
            }
        }
    }

    /// The driver's `EGLDeviceEXT` for a device. ANGLE lists none, but has one for each initialised display.
    pub fn driver_handle(&self, device: &Device) -> Option<DeviceHandle> {
        if device.driver_handle().is_some() {
            return device.driver_handle();
        }
        let mut displays = self.driver.initialized_displays();
        let last = self.last_asked.with(|last| *last);
        if let Some(position) = displays.iter().position(|&display| display == last) {
            displays.swap(0, position);
        }
        displays.into_iter().find_map(|display| {
            let handle = self.driver.display_device(display)?;
            (self.device_of(display).ok()? == device).then_some(handle)
        })
    }

    /// `BAD_MATCH` unless the driver has put the display on `binding`'s device. The caller holds the display's lock.
    pub(super) fn verify_device(&self, display: Display, binding: Binding) -> Result<()> {
        let (Some(device), record) = (binding.device(), self.record(display)) else {
            return Ok(());
        };
        // Lock order: the device list's lock must not be taken after a display's, so the list is not refreshed here.
        let devices = self.devices.so_far().unwrap_or_default();
        let located = match self.device_from_handle(self.driver.display_device(display), &devices) {
            Some(said) => Located::Known(said),
            None if matches!(binding, Binding::Named(_)) => return Ok(()),
            None => {
                let renderer = || Ok(self.driver.renderer(display));
                self.guess_device(display, &record, &devices, renderer)?
            }
        };
        let (found, name) = match &located {
            Located::Known(found) if *found == device => return Ok(()),
            Located::Known(found) if found.description().kind == Kind::Software => {
                (found.description(), "the software renderer".into())
            }
            Located::Known(found) => (found.description(), found.mention()),
            Located::New(found) => {
                let name = found.renderer.as_ref().map(|it| it.name.clone());
                (&**found, name.unwrap_or("another device".into()))
            }
        };
        if self.is_alias_of(found, device, &record) {
            return Ok(());
        }
        Err(BAD_MATCH.because(format!("the driver puts this display on {name}")))
    }

    /// Whether the driver means `device` when it says that a display is on `said`.
    fn is_alias_of(&self, said: &Description, device: &Device, record: &Record) -> bool {
        let description = device.description();
        let Some(hardware) = &description.hardware else {
            return false;
        };
        // On a board, Mesa names the display controller through which it reaches the GPU.
        let mut nodes = said.hardware.iter().flat_map(Hardware::own_nodes);
        // With a `gbm_device` on a GPU that it cannot drive, Mesa names its software device.
        nodes.any(|node| hardware.display_nodes.contains(node))
            || (said.kind == Kind::Software
                && !description.is_nvidia()
                && self
                    .gbm_node(record)
                    .is_some_and(|node| hardware.has_node(node)))
    }

    /// Runs `look` on a display that is initialised, and stays so meanwhile.
    fn with_initialized<T>(&self, display: Display, look: impl FnOnce() -> T) -> Result<T> {
        with_display_lock(display, || {
            self.driver.require_initialized(display).map(|()| look())
        })
    }

    /// The display's `EGL_DEVICE_EXT` according to the driver. `None` if the driver does not enumerate devices.
    fn reported_device(&self, display: Display) -> Result<Option<&'static Device>> {
        if !self.driver.capabilities().lists_devices {
            return Ok(None);
        }
        let handle = self.with_initialized(display, || self.driver.display_device(display))?;
        Ok(self.device_from_handle(handle, &self.devices.get()))
    }

    fn device_from_handle(
        &self,
        handle: Option<DeviceHandle>,
        devices: &Snapshot,
    ) -> Option<&'static Device> {
        let has_list = devices.all().any(|it| it.driver_handle().is_some());
        handle
            .filter(|_| has_list)
            .map(|handle| self.devices.insert_handle(handle))
    }

    /// The `st_rdev` of the DRM node under the display's `gbm_device`, if it is on one.
    pub(super) fn gbm_node(&self, record: &Record) -> Option<u64> {
        if record.native == Native::NONE || record.window_system() != Some(PLATFORM_GBM_KHR) {
            return None;
        }
        self.driver.gbm_node(record.native)
    }

    fn find_or_add(&self, display: Display, record: &Record) -> Result<&'static Device> {
        let renderer = || self.with_initialized(display, || self.driver.renderer(display));
        if !self.driver.capabilities().lists_devices && self.devices.so_far().is_none() {
            let machine = Arc::new(Machine::read());
            if machine.with_role(Role::Gpu).next().is_some() {
                let description = self.describe_device(display, record, &machine, renderer()?);
                if description.hardware.is_some() || is_on_no_drm_gpu(&description, &machine) {
                    return Ok(self.devices.insert(&machine, description));
                }
            }
        }
        let devices = self.devices.get();
        Ok(
            match self.guess_device(display, record, &devices, renderer)? {
                Located::Known(device) => device,
                Located::New(description) => self.devices.insert(&devices.machine, *description),
            },
        )
    }

    /// Finds the device of a display that the driver says nothing of.
    fn guess_device(
        &self,
        display: Display,
        record: &Record,
        devices: &Snapshot,
        renderer: impl FnOnce() -> Result<Renderer>,
    ) -> Result<Located> {
        if let Some(device) = self.device_implied_by_request(display, record, devices) {
            return Ok(Located::Known(device));
        }
        let renderer = renderer()?;
        let mut all = devices.all();
        let alike = if renderer.is_software {
            all.find(|device| device.is_software())
        } else {
            let has_name = |it: &&Device| {
                it.description()
                    .renderer
                    .as_ref()
                    .is_some_and(|it| it.name == renderer.name)
            };
            sole(all.filter(has_name))
        };
        let description = self.describe_device(display, record, &devices.machine, renderer);
        Ok(match alike.or_else(|| devices.same_as(&description)) {
            Some(device) => Located::Known(device),
            None => Located::New(description.into()),
        })
    }

    fn device_implied_by_request(
        &self,
        display: Display,
        record: &Record,
        devices: &Snapshot,
    ) -> Option<&'static Device> {
        let all = || devices.all();
        if let Some(node) = self.gbm_node(record)
            && let Some(device) = all().find(|device| device.description().has_node(node))
        {
            return Some(device);
        }
        let request = Request::new(record.platform, record.native);
        let is_made_from_it = |device: &&Device| match device.description() {
            Description {
                backing: Backing::Existing(its),
                ..
            } => *its == display,
            Description {
                source: Source::Discovery,
                backing,
                ..
            } => backing.request().as_ref() == Some(&request),
            _ => false,
        };
        let has_no_rival =
            devices.machine.hardware.is_empty() && all().all(|it| it.driver_handle().is_none());
        all()
            .find(is_made_from_it)
            .or_else(|| sole(all()).filter(|_| has_no_rival))
    }

    /// Describes the device of a display from the display alone.
    fn describe_device(
        &self,
        display: Display,
        record: &Record,
        machine: &Machine,
        renderer: Renderer,
    ) -> Description {
        let capabilities = self.driver.capabilities();
        let on_node = (self.gbm_node(record))
            .filter(|_| !renderer.is_software || capabilities.family.falls_back_silently())
            .and_then(|node| {
                sole(
                    machine
                        .with_role(Role::Gpu)
                        .filter(|gpu| gpu.has_node(node)),
                )
            });
        let gpu = on_node
            .or_else(|| Description::gpu_of(&renderer, machine, &drm::open_device_numbers()));
        // The device outlives the program's connection or `gbm_device`, so its backing must not depend on either.
        let backing = match record.native {
            Native::NONE => Backing::Existing(display),
            _ if on_node.is_some() && capabilities.has_platform(PLATFORM_GBM_KHR) => {
                Backing::Gbm(Vec::new())
            }
            _ if renderer.is_software => Backing::deviceless(capabilities)[0].clone(),
            _ => Backing::DefaultDisplay,
        };
        Description::on_program_display(backing, gpu, renderer)
    }
}

/// Whether a GPU renders while no DRM node is open. Probing the DRM nodes would not find that GPU.
fn is_on_no_drm_gpu(description: &Description, machine: &Machine) -> bool {
    let mut open = drm::open_device_numbers().into_iter();
    description.kind == Kind::Gpu && open.all(|number| machine.node(number).is_none())
}
