//! Who makes a GPU, and whether it shares the system's memory.

use std::ops::RangeInclusive;

use super::scan::has_attribute;
use super::{Bus, Hardware, Role};
use crate::egl::Token;
use crate::egl::tokens::*;

/// The PCI device ids of NVIDIA's Thor and GB10, which are integrated GPUs.
const NVIDIA_SOCS: [RangeInclusive<u16>; 2] = [0x2b00..=0x2b00, 0x2e00..=0x2e3f];
/// An NVIDIA PCI device id from here up is no chipset's GPU. Below, chipsets are mixed with cards up to the GF100.
const NVIDIA_AFTER_CHIPSETS: u16 = 0x0dc0;
/// The MI300A is an APU, but has the sysfs attributes of a discrete card.
const AMD_MI300A: u16 = 0x74a0;

/// A GPU's maker, told by its kernel driver. It decides the compute runtime: CUDA, ROCm or Level Zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Maker {
    Nvidia,
    Amd,
    Intel,
    Other,
}

/// The types of `EGL_EXT_device_type`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DeviceType {
    Other,
    Integrated,
    Discrete,
    Cpu,
}

impl DeviceType {
    pub fn from_token(token: Token) -> Option<Self> {
        let all = [Self::Other, Self::Integrated, Self::Discrete, Self::Cpu];
        all.into_iter().find(|it| it.token() == token)
    }

    pub fn token(self) -> Token {
        match self {
            Self::Other => DEVICE_TYPE_OTHER_EXT,
            Self::Integrated => DEVICE_TYPE_INTEGRATED_GPU_EXT,
            Self::Discrete => DEVICE_TYPE_DISCRETE_GPU_EXT,
            Self::Cpu => DEVICE_TYPE_CPU_EXT,
        }
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Other => "other",
            Self::Integrated => "integrated",
            Self::Discrete => "discrete",
            Self::Cpu => "cpu",
        }
    }
}

impl Hardware {
    pub fn maker(&self) -> Maker {
        match self.kernel_driver.as_str() {
            "nvidia" => Maker::Nvidia,
            "i915" | "xe" => Maker::Intel,
            // The partitions of an Instinct are platform devices of `amdgpu_xcp`.
            driver if driver.starts_with("amdgpu") => Maker::Amd,
            _ => Maker::Other,
        }
    }

    /// Its type, if sysfs shows it. This wakes no GPU.
    pub fn device_type(&self) -> Option<DeviceType> {
        self.type_given(|attribute| has_attribute(self, attribute))
    }

    fn type_given(&self, has: impl Fn(&str) -> bool) -> Option<DeviceType> {
        use DeviceType::{Discrete, Integrated};
        let driver = self.kernel_driver.as_str();
        let &Bus::Pci {
            address, device, ..
        } = &self.bus
        else {
            let is_on_chip = matches!(self.bus, Bus::Platform(_) | Bus::NonDrm(_))
                && self.role == Role::Gpu
                && self.maker() != Maker::Amd
                && !driver.starts_with("virtio");
            return is_on_chip.then_some(Integrated);
        };
        match (driver, address.bus_and_device()) {
            // As in switcheroo-control, an Intel GPU at PCI 00:02 is integrated.
            ("i915" | "xe", (0, 2)) => Some(Integrated),
            ("i915" | "xe", (1.., _)) => Some(Discrete),
            ("nvidia" | "nouveau", _) if NVIDIA_SOCS.iter().any(|ids| ids.contains(&device)) => {
                Some(Integrated)
            }
            ("nvidia" | "nouveau", _) if device >= NVIDIA_AFTER_CHIPSETS => Some(Discrete),
            // amdgpu gives `in1_input` (northbridge voltage) only to an APU, and the other two only to a discrete card.
            ("amdgpu", _) if device == AMD_MI300A || has("hwmon/*/in1_input") => Some(Integrated),
            ("amdgpu", _) if has("board_info") || has("mem_busy_percent") => Some(Discrete),
            _ => None,
        }
    }

    /// How many tiles an Intel card has. An integrated GPU's second `gt` is its media engine.
    pub fn tiles(&self) -> usize {
        let has_second = has_attribute(self, "tile1") || has_attribute(self, "drm/*/gt/gt1");
        1 + usize::from(has_second && self.device_type() == Some(DeviceType::Discrete))
    }
}

#[cfg(test)]
mod tests {
    use super::DeviceType::*;
    use super::*;

    #[test]
    fn sysfs_gives_a_type_or_none() {
        let pci = |address: &str, id: u16| {
            let uevent = format!("PCI_SLOT_NAME=0000:{address}\nPCI_ID=0:{id:x}");
            Bus::parse("pci", "", &uevent).unwrap()
        };
        let platform = || Bus::Platform("gpu".into());
        let cases = [
            (pci("00:02.0", 0x9a49), "i915", None, Some(Integrated)),
            (pci("00:02.1", 0x9a49), "xe", None, Some(Integrated)),
            (pci("03:00.0", 0x56a0), "i915", None, Some(Discrete)),
            (pci("00:10.0", 0x9a49), "i915", None, None),
            (pci("01:00.0", 0x2520), "nvidia", None, Some(Discrete)),
            (pci("01:00.0", 0x2e12), "nvidia", None, Some(Integrated)),
            (pci("01:00.0", 0x2e2a), "nvidia", None, Some(Integrated)),
            (pci("01:00.0", 0x2b00), "nouveau", None, Some(Integrated)),
            (pci("02:00.0", 0x0863), "nouveau", None, None),
            (
                pci("04:00.0", 0x15e7),
                "amdgpu",
                Some("hwmon/*/in1_input"),
                Some(Integrated),
            ),
            (
                pci("04:00.0", 0x73df),
                "amdgpu",
                Some("mem_busy_percent"),
                Some(Discrete),
            ),
            (
                pci("04:00.0", 0x74a0),
                "amdgpu",
                Some("mem_busy_percent"),
                Some(Integrated),
            ),
            (
                pci("04:00.0", 0x687f),
                "amdgpu",
                Some("board_info"),
                Some(Discrete),
            ),
            (pci("04:00.0", 0x687f), "amdgpu", None, None),
            (pci("00:02.0", 0x1050), "virtio-pci", None, None),
            (platform(), "panfrost", None, Some(Integrated)),
            (platform(), "virtio-mmio", None, None),
            (platform(), "amdgpu_xcp_1", None, None),
        ];
        for (bus, driver, attribute, expected) in cases {
            let gpu = Hardware::new(bus, driver.into(), Role::Gpu);
            assert_eq!(
                gpu.type_given(|name| Some(name) == attribute),
                expected,
                "{gpu:?}"
            );
        }
    }
}
