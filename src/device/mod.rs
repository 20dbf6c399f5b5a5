//! The device list: where devices come from, what they are called, and which of them the program gets.

mod description;
mod discovery;
mod events;
mod identity;
pub mod list;
mod probe;
mod selector;
mod strings;

use std::path::PathBuf;

pub use description::{Backing, Description, Listed};
pub use identity::Uuid;

use crate::driver::{Driver, Renderer};
use crate::drm::{Hardware, names};
use crate::egl::attribs::Element;
use crate::egl::{Attrib, DeviceHandle, Extensions, Int};
use crate::os::sync::{Once, in_turn};
use crate::trace::{Hash, Label};

/// An `EGLDeviceEXT`. It lives as long as the process.
pub struct Device {
    /// Its place in the list, before any selection.
    pub index: usize,
    pub hash: Hash,
    pub uuid: Uuid,
    pub description: Description,
    driver: &'static Driver,
    probed: Once<Option<Renderer>>,
    gbm_nodes: Once<Vec<PathBuf>>,
    model: Once<Option<String>>,
    /// What a context of the program's reported. Only the trace uses it.
    seen_renderer: Once<String>,
    strings: Once<strings::Strings>,
}

impl PartialEq for Device {
    fn eq(&self, other: &Self) -> bool {
        self.index == other.index
    }
}

impl Device {
    /// The driver's own handle if it has one, so that functions the shim has never heard of accept it.
    pub fn handle(&self) -> DeviceHandle {
        self.description
            .listed
            .as_ref()
            .map_or(DeviceHandle(self as *const Self as usize), |listed| {
                listed.handle
            })
    }

    /// Whether an `EGLint` stands for this device, as its hash or as its handle cut to 32 bits.
    fn has_short_name(&self, value: Attrib) -> bool {
        Int::narrow(value)
            .is_some_and(|short| [self.hash.0, self.handle().0 as u32].contains(&(short as u32)))
    }

    /// The extensions that the driver itself names for it.
    pub fn driver_extensions(&self) -> Option<&Extensions> {
        match &self.description.listed {
            Some(listed) => Some(&listed.extensions),
            None => self.renderer().map(|renderer| &renderer.device_extensions),
        }
    }

    /// What renders on it. The first call may initialise the driver.
    fn renderer(&self) -> Option<&Renderer> {
        let probe = || probe::device(self.driver, self).ok();
        let probed = || {
            self.probed
                .get()
                .unwrap_or_else(|| in_turn(|| self.probed.get_or_init(probe)))
        };
        self.description
            .renderer
            .as_ref()
            .or_else(|| probed().as_ref())
    }

    pub fn is_software(&self) -> bool {
        self.description
            .is_software
            .unwrap_or_else(|| self.renderer().is_some_and(|renderer| renderer.is_software))
    }

    pub fn hardware(&self) -> Option<&Hardware> {
        self.description
            .hardware
            .as_ref()
            .filter(|_| !self.is_software())
    }

    /// The nodes to try for a `gbm_device`, best first. The first call may initialise the driver.
    pub fn gbm_nodes(&self) -> &[PathBuf] {
        match &self.description.backing {
            Backing::Gbm(nodes) if !nodes.is_empty() => nodes,
            _ => self.gbm_nodes.get_or_init(|| {
                let reached = self
                    .description
                    .hardware
                    .as_ref()
                    .map(|hardware| discovery::reach(hardware, self.driver));
                reached
                    .and_then(Result::ok)
                    .map(|(nodes, _)| nodes)
                    .unwrap_or_default()
            }),
        }
    }

    /// The best name that is known without initialising anything.
    fn name(&self) -> String {
        // Only where every description needs the probe, or the name would depend on the order of calls.
        let probed = self
            .probed
            .get()
            .and_then(Option::as_ref)
            .filter(|_| self.description.is_software.is_none());
        let renderer = self.description.renderer.as_ref().or(probed);
        let renderer = renderer.filter(|renderer| !renderer.name.is_empty());
        // A GPU that falls back to the CPU is still called after the GPU.
        let is_fallback = self.description.is_software == Some(false)
            && renderer.is_some_and(|it| it.is_software);
        let model = || {
            self.model
                .get_or_init(|| self.description.hardware.as_ref().map(names::model))
                .clone()
        };
        (self
            .description
            .listed
            .as_ref()
            .and_then(|listed| listed.name.clone()))
        .or_else(|| {
            renderer
                .filter(|_| !is_fallback)
                .map(|renderer| renderer.name.clone())
        })
        .or_else(model)
        .unwrap_or_else(|| self.description.plain_name().into())
    }

    /// Tracing must not change what the driver does, so this initialises nothing.
    pub fn label(&self) -> Label {
        let name = self.name();
        let is_nameless =
            self.description.listed.is_none() && name == self.description.plain_name();
        let node = self
            .description
            .hardware
            .as_ref()
            .and_then(Hardware::main_node);
        Label {
            index: self.index,
            hash: self.hash,
            name: self
                .seen_renderer
                .get()
                .filter(|_| is_nameless)
                .cloned()
                .unwrap_or(name),
            node: node.map(|node| node.path.display().to_string()),
        }
    }

    pub fn note_renderer(&self, name: &str) {
        self.seen_renderer.get_or_init(|| name.into());
    }
}
