//! The GPUs, their nodes, and the parts of NVIDIA's driver.

use serde::Serialize;

use super::{Load, VendorFile};

/// What a bug report to a driver's maker needs.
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
    /// The device nodes that a driver opens to render.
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
    /// The device cgroup (`EPERM`), with which schedulers and containers hand out GPUs.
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
    /// A Jetson, whose device nodes and kernel module differ from the desktop driver's.
    pub is_tegra: bool,
    /// A legacy CUDA image, for which NVIDIA's container toolkit defaults `NVIDIA_DRIVER_CAPABILITIES` to `all`.
    pub is_legacy_image: bool,
    pub library: Load,
    pub library_version: Option<String>,
    /// Those of `DRIVER_FOLDERS` that have a `libEGL_nvidia.so.0` of the kernel module's version.
    pub matching_folders: Vec<String>,
    /// The loader's error for the `libnvidia-eglcore` that goes with the library.
    pub core_error: Option<String>,
    /// The variable or the `/proc` path that shows that MIG is on.
    pub mig: Option<String>,
    /// The JSON files of `egl_external_platform.d`, which name its libraries for GBM, Wayland and X11.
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
