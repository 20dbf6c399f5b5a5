//! What the kernel drivers behind CUDA and ROCm say of their GPUs.

use std::path::Path;

use super::scan::{attribute, entries, has_attribute, name};
use super::{Bus, Hardware, Maker, PciAddress, Role};
use crate::system::{may_open, read_text};

/// A GPU in `/proc/driver/nvidia/gpus`. It may have no DRM node.
pub struct NvidiaGpu {
    pub bus: Bus,
    /// `None` while the driver has not started the GPU.
    pub uuid: Option<String>,
    /// Whether this process may open its `/dev/nvidiaN`.
    pub may_open: bool,
}

pub fn nvidia_gpus() -> Vec<NvidiaGpu> {
    let gpu = |folder: &Path| {
        let address = PciAddress::parse(&name(folder))?;
        let uevent = read_text(format!("/sys/bus/pci/devices/{address}/uevent"));
        let information = read_text(folder.join("information"));
        let uuid = value(&information, "GPU UUID:").and_then(|it| it.strip_prefix("GPU-"));
        let minor = value(&information, "Device Minor:");
        Some(NvidiaGpu {
            bus: Bus::parse("pci", "", &uevent).unwrap_or(Bus::Pci {
                address,
                vendor: 0x10de,
                device: 0,
                class: 3,
            }),
            uuid: uuid.filter(|it| !it.contains('?')).map(String::from),
            may_open: minor.is_none_or(|it| may_open(format!("/dev/nvidia{it}").as_ref())),
        })
    };
    let folders = entries("/proc/driver/nvidia/gpus");
    folders.iter().filter_map(|it| gpu(it)).collect()
}

/// A GPU in the topology of AMD's KFD, by which ROCm numbers them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct KfdNode {
    pub number: usize,
    /// Zero if the GPU has none.
    pub unique_id: u64,
    render_minor: u64,
}

/// KFD hides the topology nodes of the GPUs that this process's device cgroup denies.
pub fn kfd_nodes() -> Vec<KfdNode> {
    let node = |folder: &Path| {
        let properties = read_text(folder.join("properties"));
        let number = |key: &str| value(&properties, key)?.parse().ok();
        Some(KfdNode {
            number: name(folder).parse().ok()?,
            unique_id: number("unique_id ").unwrap_or(0),
            render_minor: number("drm_render_minor ").filter(|&minor| minor != 0)?,
        })
    };
    let folders = entries("/sys/class/kfd/kfd/topology/nodes");
    folders.iter().filter_map(|it| node(it)).collect()
}

fn value<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    Some(text.lines().find_map(|line| line.strip_prefix(key))?.trim())
}

impl Hardware {
    pub fn has_kfd_node(&self, node: &KfdNode) -> bool {
        has_attribute(self, &format!("drm/renderD{}", node.render_minor))
    }

    /// Whether this is an AMD Instinct with an accelerator's PCI class, or an `amdgpu_xcp` partition of an Instinct.
    pub fn is_compute_only(&self) -> bool {
        self.maker() == Maker::Amd
            && (self.role == Role::Other || !matches!(self.bus, Bus::Pci { .. }))
    }

    /// Older Instincts and Intel's Max have PCI's class 0380, but so have some GPUs of laptops.
    pub fn may_be_compute_only(&self) -> bool {
        matches!(self.maker(), Maker::Amd | Maker::Intel)
            && attribute(self, "uevent").contains("PCI_CLASS=380")
    }
}
