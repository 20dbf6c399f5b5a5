//! A driver's devices: where they come from, what they are called, and which the program gets.
//!
//! Any question to a driver may start a GPU, print or crash. So a `Device` starts as little more
//! than a handle, and learns each thing about itself when that is first needed.

mod description;
mod device_type;
mod discovery;
mod earlier_choice;
mod events;
mod identity;
mod job;
mod list;
mod probe;
mod row;
mod selector;
mod snapshot;
mod strings;
mod variables;

use std::path::PathBuf;
use std::sync::Arc;

pub use description::{Backing, Description, Kind, Probing, Source};
pub use job::Standing;
pub use list::DeviceList;
pub use snapshot::Snapshot;

use crate::driver::{Driver, Renderer};
use crate::os::sync::Once;
use crate::trace::Label;
use common::drm::{Hardware, Machine, names};
use common::egl::attribs::Element;
use common::egl::{Attrib, DeviceHandle, Int};
use common::identity::{Hash, Uuid};

/// An `EGLDeviceEXT`. It lives as long as the process.
pub struct Device {
    driver: &'static Driver,
    machine: Arc<Machine>,
    /// `None` if the shim made the device.
    driver_handle: Option<DeviceHandle>,
    /// Set when the device joins the list. The device of a display can be known before there is a list.
    listing: Once<Listing>,
    description: Once<Description>,
    /// A better description, if the device was made from a display and discovery later found it too.
    rediscovered: Once<Description>,
    identity: Once<(Hash, Uuid)>,
    answers: probe::Answers,
    strings: strings::Strings,
    backend: Once<variables::Backend>,
    /// The `GL_RENDERER` of a context of the program's. It is only shown, and decides nothing.
    seen_renderer: Once<String>,
}

struct Listing {
    /// In the whole list, before any selection.
    index: usize,
    previous: Option<&'static Device>,
}

impl PartialEq for Device {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Device {
    fn new(
        driver: &'static Driver,
        machine: &Arc<Machine>,
        driver_handle: Option<DeviceHandle>,
    ) -> &'static Self {
        Box::leak(Box::new(Self {
            driver,
            machine: machine.clone(),
            driver_handle,
            listing: Once::new(),
            description: Once::new(),
            rediscovered: Once::new(),
            identity: Once::new(),
            answers: probe::Answers::default(),
            strings: strings::Strings::default(),
            backend: Once::new(),
            seen_renderer: Once::new(),
        }))
    }

    /// The driver's own handle if it has one, so that functions unknown to the shim accept it.
    pub fn handle(&self) -> DeviceHandle {
        self.driver_handle()
            .unwrap_or(DeviceHandle(self as *const Self as usize))
    }

    pub fn driver_handle(&self) -> Option<DeviceHandle> {
        self.driver_handle
    }

    pub fn index(&self) -> usize {
        self.listing.get().map_or(0, |listing| listing.index)
    }

    pub fn description(&self) -> &Description {
        self.rediscovered
            .get()
            .unwrap_or_else(|| self.first_description())
    }

    /// A synthesized device has its description from the start. For a driver's device, the first call asks the driver.
    fn first_description(&self) -> &Description {
        self.description
            .get_or_init(|| self.describe(self.handle()))
    }

    /// Whether `value` is this device's handle cut to 32 bits, or its hash. An `EGLint` list cannot hold a pointer.
    fn has_short_name(&self, value: Attrib) -> bool {
        Int::narrow(value).is_some_and(|short| {
            short as u32 == self.handle().0 as u32 || short as u32 == self.hash().0
        })
    }

    /// Whether the device is a software renderer. With `Kind::Unknown`, this probes.
    pub fn is_software(&self) -> bool {
        match self.description().kind {
            Kind::Gpu => false,
            Kind::Software => true,
            Kind::Unknown => self.renderer().is_some_and(|renderer| renderer.is_software),
        }
    }

    /// Its hardware, unless it is software, which may take a probe to find out.
    pub fn hardware(&self) -> Option<&Hardware> {
        self.description()
            .hardware
            .as_ref()
            .filter(|_| !self.is_software())
    }

    /// The driver's `EGL_RENDERER_EXT`, or else the best name that is known without initialising a display.
    fn name(&self) -> String {
        if let Some(name) = self.reported_name() {
            return name.into();
        }
        match self.naming_renderer() {
            Some(renderer) => renderer.name.clone(),
            None => self.name_from_hardware(),
        }
    }

    fn name_from_hardware(&self) -> String {
        let generic = self.description().generic_name();
        self.model().unwrap_or(generic).into()
    }

    /// The renderer that it is named after, if any.
    fn naming_renderer(&self) -> Option<&Renderer> {
        // Discovery does not rename a device that the program may know already.
        let description = self.first_description();
        // A `Kind::Unknown` device is probed before it gives any string. Any other kind may be probed at any time or
        // never, so its name must not depend on a probe.
        let renderer = match description.kind {
            Kind::Unknown => self.known_renderer()?,
            _ => description.renderer.as_ref()?,
        };
        // A GPU that falls back to the CPU is still called after the GPU.
        let is_fallback = description.kind == Kind::Gpu && renderer.is_software;
        (!is_fallback && !renderer.name.is_empty()).then_some(renderer)
    }

    fn model(&self) -> Option<&str> {
        let look_up = || self.description().hardware.as_ref().map(names::model);
        self.answers.model.get_or_init(look_up).as_deref()
    }

    /// How the device appears in the trace and in messages.
    pub fn label(&self) -> Label {
        let (description, mut name) = (self.description(), self.name());
        if let Some(seen) = self.seen_renderer.get()
            && self.driver_handle().is_none()
            && name == description.generic_name()
        {
            name = seen.clone();
        }
        self.label_as(name)
    }

    fn label_as(&self, name: String) -> Label {
        Label {
            index: self.index(),
            hash: self.hash(),
            name,
            node: self.main_node().map(|path| path.display().to_string()),
        }
    }

    /// As `label`, in short, and with no question to the driver.
    pub fn mention(&self) -> String {
        match self.main_node() {
            Some(node) => format!("device {} ({})", self.index(), node.display()),
            None => format!("device {}", self.index()),
        }
    }

    pub fn main_node(&self) -> Option<&PathBuf> {
        Some(&self.description().hardware.as_ref()?.main_node()?.path)
    }

    pub fn note_renderer(&self, name: &str) {
        self.seen_renderer.set(name.into());
    }
}
