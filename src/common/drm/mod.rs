//! GPUs as `/dev` and `/sys` describe them. This module knows no EGL, and opens no node.

mod bus;
mod compute;
mod kinds;
pub mod names;
mod roles;
mod scan;

use std::fmt;
use std::path::PathBuf;

pub use bus::{Bus, PciAddress};
pub use compute::{KfdNode, NvidiaGpu, kfd_nodes, nvidia_gpus};
pub use kinds::{DeviceType, Maker};
pub use scan::{Stamp, device_number, open_device_numbers, typed_node};

#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    pub path: PathBuf,
    /// `st_rdev`, which identifies a node where its path does not: containers rename nodes. A reboot may change it.
    pub number: u64,
    pub may_open: bool,
}

impl Node {
    /// Whether the node has DRM's major number, and so takes DRM ioctls.
    pub fn is_drm(&self) -> bool {
        const DRM_MAJOR: u32 = 226;
        libc::major(self.number) == DRM_MAJOR
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Gpu,
    /// A display controller (KMS). A driver may render through its nodes, on the CPU or on a GPU elsewhere.
    Display,
    /// It has DRM nodes for some other purpose, as an NPU does.
    Other,
}

/// One device in sysfs, with its primary node (`card`) and its render node, where `/dev/dri` has them.
#[derive(Clone, Debug, PartialEq)]
pub struct Hardware {
    pub bus: Bus,
    pub kernel_driver: String,
    pub role: Role,
    pub card: Option<Node>,
    pub render: Option<Node>,
    /// On a board, the nodes of the display controllers, through which drivers reach this GPU.
    pub display_nodes: Vec<Node>,
}

impl Hardware {
    /// With no nodes yet.
    pub fn new(bus: Bus, kernel_driver: String, role: Role) -> Self {
        Self {
            bus,
            kernel_driver,
            role,
            card: None,
            render: None,
            display_nodes: Vec::new(),
        }
    }

    /// Its DRM nodes, the render node first.
    pub fn own_nodes(&self) -> impl Iterator<Item = &Node> {
        self.render.iter().chain(&self.card)
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.own_nodes().chain(&self.display_nodes)
    }

    pub fn has_node(&self, number: u64) -> bool {
        self.nodes().any(|node| node.number == number)
    }

    /// As `has_node`, but a non-DRM node such as `/dev/mali0` counts too.
    pub fn is_reached_by(&self, number: u64) -> bool {
        self.has_node(number)
            || self
                .bus
                .non_drm_node()
                .is_some_and(|it| it.number == number)
    }

    /// The node that stands for it in messages.
    pub fn main_node(&self) -> Option<&Node> {
        self.own_nodes().next().or(self.bus.non_drm_node())
    }

    /// Whether this user may open its non-DRM node, or else one of its own DRM nodes. True if it has no node.
    pub fn may_open(&self) -> bool {
        match self.bus.non_drm_node() {
            Some(node) => node.may_open,
            None => self.own_nodes().next().is_none() || self.own_nodes().any(|node| node.may_open),
        }
    }
}

impl fmt::Display for Hardware {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.main_node() {
            Some(node) => node.path.display().fmt(f),
            None => self.bus.fmt(f),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Machine {
    /// In the order of bus addresses.
    pub hardware: Vec<Hardware>,
    /// Entries of `/dev/dri` that could not be understood, each with the reason.
    pub unreadable: Vec<(PathBuf, &'static str)>,
    /// Whether it has WSL's `/dev/dxg`. The GPU behind that is reached through Direct3D 12.
    pub is_wsl: bool,
}

impl Machine {
    pub fn with_role(&self, role: Role) -> impl Iterator<Item = &Hardware> {
        self.hardware
            .iter()
            .filter(move |hardware| hardware.role == role)
    }

    pub fn sole_gpu(&self) -> Option<&Hardware> {
        sole(self.with_role(Role::Gpu))
    }

    /// Whether the machine is a board (its GPUs are not on PCI), and this user may open none of them.
    pub fn is_denied_its_gpu(&self) -> bool {
        let mut gpus = self.with_role(Role::Gpu).peekable();
        gpus.peek().is_some()
            && gpus.all(|gpu| !gpu.may_open() && !matches!(gpu.bus, Bus::Pci { .. }))
    }

    pub fn node(&self, number: u64) -> Option<&Node> {
        self.hardware
            .iter()
            .flat_map(Hardware::own_nodes)
            .find(|node| node.number == number)
    }

    /// The GPUs' DRM nodes that this process has open. Empty with fewer than two GPUs, where they would tell nothing.
    pub fn open_gpu_nodes(&self) -> Vec<String> {
        if self.with_role(Role::Gpu).count() < 2 {
            return Vec::new();
        }
        let open = open_device_numbers();
        let nodes = self.with_role(Role::Gpu).flat_map(Hardware::own_nodes);
        let nodes = nodes.filter(|node| open.contains(&node.number));
        nodes.map(|node| node.path.display().to_string()).collect()
    }

    /// The `owner` of the first of these paths that is a character device.
    pub fn owner_of_any(&self, paths: &[PathBuf]) -> Option<&Hardware> {
        self.owner(paths.iter().find_map(|path| device_number(path))?)
    }

    /// The hardware whose primary or render node has this `st_rdev`. Never a non-DRM GPU, which only borrows its nodes.
    pub fn owner(&self, number: u64) -> Option<&Hardware> {
        let mut in_drm = self
            .hardware
            .iter()
            .filter(|hardware| hardware.bus.non_drm_node().is_none());
        in_drm.find(|hardware| hardware.own_nodes().any(|node| node.number == number))
    }
}

/// The item, if there is exactly one.
pub fn sole<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}
