//! The machine's GPUs, as the compute runtimes see them.

use crate::drm::{self, Bus, DeviceType, Hardware, KfdNode, Machine, Maker, Role};

/// One of the machine's GPUs.
#[derive(Clone, Debug)]
pub struct Gpu {
    pub maker: Maker,
    /// Only an NVIDIA GPU can have `None`, since it needs no DRM node.
    pub bus: Option<Bus>,
    /// Whether its compute runtime can open it.
    pub may_open: bool,
    pub is_integrated: bool,
    /// Its node's number in the topology of AMD's KFD.
    pub kfd_node: Option<usize>,
    /// What follows `GPU-` in ROCm's name for it.
    pub unique_id: Option<u64>,
    pub tiles: usize,
}

impl Gpu {
    pub fn nvidia(hardware: Option<&Hardware>, may_open: bool) -> Self {
        Self {
            maker: Maker::Nvidia,
            bus: hardware.map(|it| it.bus.clone()),
            may_open,
            is_integrated: hardware.and_then(Hardware::device_type) == Some(DeviceType::Integrated),
            kfd_node: None,
            unique_id: None,
            tiles: 1,
        }
    }

    fn of(hardware: &Hardware, kfd: &[KfdNode]) -> Self {
        let node = kfd.iter().find(|node| hardware.has_kfd_node(node));
        // Runtimes open the render node, which is also all that Slurm's device cgroup denies.
        let may_open = hardware.render.as_ref().map(|it| it.may_open);
        Self {
            maker: hardware.maker(),
            bus: Some(hardware.bus.clone()),
            may_open: may_open.unwrap_or(hardware.may_open()),
            is_integrated: hardware.device_type() == Some(DeviceType::Integrated),
            kfd_node: node.map(|node| node.number),
            unique_id: node.map(|node| node.unique_id).filter(|&id| id != 0),
            tiles: hardware.tiles(),
        }
    }

    /// All GPUs, by bus address. `nvidia` has those that NVIDIA's EGL library lists. They need no DRM node, so unless
    /// that list is empty it replaces the NVIDIA GPUs in `/dev/dri`.
    pub fn all(machine: &Machine, nvidia: Vec<Self>) -> Vec<Self> {
        let (kfd, has_nvidia, mut gpus) = (drm::kfd_nodes(), !nvidia.is_empty(), nvidia);
        for hardware in &machine.hardware {
            let is_gpu = hardware.role == Role::Gpu || hardware.is_compute_only();
            if is_gpu && !(has_nvidia && hardware.maker() == Maker::Nvidia) {
                gpus.push(Self::of(hardware, &kfd));
            }
        }
        // With neither NVIDIA's EGL library nor DRM nodes, count the cards in `/proc/driver/nvidia`. Otherwise the
        // display adapter would pass for the job's GPU.
        if !gpus.iter().any(|gpu| gpu.maker == Maker::Nvidia) {
            gpus.extend(
                drm::nvidia_gpus()
                    .iter()
                    .map(|it| Self::nvidia(None, it.may_open)),
            );
        }
        gpus.sort_by_key(|gpu| gpu.bus.as_ref().map(Bus::identity));
        gpus
    }
}
