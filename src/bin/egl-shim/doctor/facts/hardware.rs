//! The GPUs, their nodes, and the parts of NVIDIA's driver.

use serde::Serialize;

use super::{Load, VendorFile};

/// What a driver's maker would ask for.
#[derive(Default, Serialize)]
pub struct System {
    pub shim_version: &'static str,
    pub kernel: String,
    /// The device tree's model, or the product in DMI.
    pub board: Option<String>,
    /// What `/etc/ld.so.preload` has.
    pub ld_so_preload: Option<String>,
}

#[derive(Default, Serialize)]
pub struct Gpu {
    pub name: String,
    pub bus: Option<String>,
    pub driver: String,
    /// Those that rendering opens.
    pub nodes: Vec<Node>,
}

#[derive(Default, Serialize)]
pub struct Node {
    pub path: String,
    /// In octal.
    pub mode: String,
    pub gid: u32,
    pub group: Option<String>,
    pub group_may_open: bool,
    pub denied_by: Option<Denial>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Denial {
    Permissions,
    /// The devices controller, with which schedulers and containers hand out GPUs.
    Cgroup,
}

#[derive(Serialize)]
pub struct PciGpu {
    pub name: String,
    pub address: String,
    pub is_nvidia: bool,
    pub driver: Option<String>,
}

#[derive(Default, Serialize)]
pub struct Nvidia {
    pub module_version: Option<String>,
    pub nodes: Vec<String>,
    /// A Jetson, which has other nodes and another module.
    pub is_tegra: bool,
    /// What NVIDIA's toolkit calls a legacy image, whose capabilities default to all.
    pub is_legacy_image: bool,
    pub library: Load,
    pub library_version: Option<String>,
    /// Folders off the loader's path that have the library in the module's version.
    pub matching_folders: Vec<String>,
    /// The loader's error for the `libnvidia-eglcore` that goes with the library.
    pub core_error: Option<String>,
    /// What shows that MIG is on.
    pub mig: Option<String>,
    /// The files for its window systems.
    pub platforms: Vec<VendorFile>,
}

/// A GPU in a board's device tree.
#[derive(Serialize)]
pub struct TreeGpu {
    pub node: String,
    pub compatible: String,
    pub is_disabled: bool,
}

impl Gpu {
    pub fn is_denied(&self) -> bool {
        self.nodes.iter().any(|node| node.denied_by.is_some())
    }

    pub fn nodes_denied_by(&self, denial: Denial) -> impl Iterator<Item = &Node> {
        let nodes = self.nodes.iter();
        nodes.filter(move |node| node.denied_by == Some(denial))
    }
}
