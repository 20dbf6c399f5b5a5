//! The machine's GPUs: from sysfs, and NVIDIA's with their processes from NVML.

use std::fmt;

use common::drm::{self, Bus, Hardware, Machine, Maker, Role, names};
use nvml_wrapper::enums::device::UsedGpuMemory;
use nvml_wrapper::error::NvmlError;
use nvml_wrapper::{Device, Nvml};
use serde::Serialize;

#[derive(PartialEq, Serialize)]
pub struct Gpu {
    pub bus: String,
    name: String,
    /// Its number in nvidia-smi.
    nvidia_index: Option<u32>,
    #[serde(skip)]
    pub hardware: Hardware,
    #[serde(skip)]
    pub nvidia_uuid: Option<String>,
    /// NVML's graphics processes, each with its memory in bytes.
    #[serde(skip)]
    pub clients: Vec<(u32, Option<u64>)>,
}

pub struct Gpus {
    pub machine: Machine,
    /// Sorted by bus address.
    pub all: Vec<Gpu>,
    /// Why the processes of NVIDIA's GPUs are missing.
    pub warning: Option<String>,
}

impl Gpus {
    pub fn read() -> Self {
        let machine = Machine::read();
        let (mut all, mut failure) = (Vec::new(), None);
        match Nvml::init() {
            Ok(nvml) => {
                for index in 0..nvml.device_count().unwrap_or(0) {
                    match nvml
                        .device_by_index(index)
                        .and_then(|it| Gpu::of_nvml(&it, index))
                    {
                        Ok(gpu) => all.push(gpu),
                        Err(error) => failure = Some(error),
                    }
                }
            }
            Err(error) => failure = Some(error),
        }
        let without_nodes = drm::nvidia_gpus().into_iter().map(|it| nvidia_at(it.bus));
        for hardware in machine.with_role(Role::Gpu).cloned().chain(without_nodes) {
            if !all.iter().any(|gpu| gpu.bus == hardware.bus.to_string()) {
                all.push(Gpu::of(hardware));
            }
        }
        all.sort_by(|a, b| a.bus.cmp(&b.bus));

        let is_missed = |gpu: &Gpu| gpu.is_nvidias() && gpu.nvidia_index.is_none();
        let failure = failure.filter(|_| all.iter().any(is_missed));
        let warning = failure
            .map(|it| format!("processes on NVIDIA's GPUs are missing, since NVML failed: {it}"));
        Self {
            machine,
            all,
            warning,
        }
    }
}

fn nvidia_at(bus: Bus) -> Hardware {
    Hardware::new(bus, "nvidia".into(), Role::Gpu)
}

impl Gpu {
    fn of(hardware: Hardware) -> Self {
        Self {
            bus: hardware.bus.to_string(),
            name: names::model(&hardware),
            nvidia_index: None,
            hardware,
            nvidia_uuid: None,
            clients: Vec::new(),
        }
    }

    fn of_nvml(device: &Device<'_>, index: u32) -> Result<Self, NvmlError> {
        let pci = device.pci_info()?;
        let bus = Bus::Pci {
            address: drm::PciAddress::parse(&pci.bus_id).ok_or(NvmlError::Unknown)?,
            vendor: pci.pci_device_id as u16,
            device: (pci.pci_device_id >> 16) as u16,
            class: 3,
        };
        // Older drivers have only the `_v2` of `nvmlDeviceGetGraphicsRunningProcesses`.
        let clients = device
            .running_graphics_processes()
            .or_else(|_| device.running_graphics_processes_v2())?;
        let bytes = |memory| match memory {
            UsedGpuMemory::Used(bytes) => Some(bytes),
            UsedGpuMemory::Unavailable => None,
        };
        Ok(Self {
            name: device.name()?,
            nvidia_index: Some(index),
            nvidia_uuid: Some(device.uuid()?.trim_start_matches("GPU-").into()),
            clients: Vec::from_iter(
                clients
                    .into_iter()
                    .map(|it| (it.pid, bytes(it.used_gpu_memory))),
            ),
            ..Self::of(nvidia_at(bus))
        })
    }

    /// NVIDIA's driver opens the nodes of every GPU that it lists, so only NVML shows which GPU a process uses.
    pub fn is_nvidias(&self) -> bool {
        self.hardware.maker() == Maker::Nvidia
    }
}

impl fmt::Display for Gpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.bus, self.name)?;
        self.nvidia_index
            .map_or(Ok(()), |index| write!(f, " (nvidia-smi {index})"))
    }
}
