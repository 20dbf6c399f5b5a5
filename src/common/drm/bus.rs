//! A device's bus address. It outlasts reboots and the renumbering of DRM nodes, so it is the device's identity.

use std::fmt;

use super::Node;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PciAddress {
    domain: u32,
    bus: u8,
    device: u8,
    function: u8,
}

impl PciAddress {
    /// Reads `0000:01:00.0`, with a domain of any width or none, and `DRI_PRIME`'s `0000_01_00_0`.
    pub fn parse(text: &str) -> Option<Self> {
        let (rest, function) = text.rsplit_once(['.', '_'])?;
        let mut parts = rest.rsplit([':', '_']).map(hex);
        let (device, bus, domain) = (
            parts.next()??,
            parts.next()??,
            parts.next().unwrap_or(Some(0))?,
        );
        let byte = |value: u32| u8::try_from(value).ok();
        let address = Self {
            domain,
            bus: byte(bus)?,
            device: byte(device)?,
            function: byte(hex(function)?)?,
        };
        parts.next().is_none().then_some(address)
    }

    pub(super) fn bus_and_device(self) -> (u8, u8) {
        (self.bus, self.device)
    }
}

fn hex(digits: &str) -> Option<u32> {
    u32::from_str_radix(digits, 16)
        .ok()
        .filter(|_| !digits.starts_with('+'))
}

impl fmt::Display for PciAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:04x}:{:02x}:{:02x}.{:x}",
            self.domain, self.bus, self.device, self.function
        )
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Bus {
    Pci {
        address: PciAddress,
        vendor: u16,
        device: u16,
        class: u8,
    },
    /// The device tree path (`OF_FULLNAME`), or else the name of the device's folder in sysfs.
    Platform(String),
    /// The port, as sysfs names it: `1-2:1.0`.
    Usb(String),
    /// The name of a device on the kernel's faux bus, which has no hardware. New kernels put `vgem` there.
    Faux(String),
    /// A GPU whose kernel driver is not a DRM driver. It is known by its own node, such as `/dev/mali0`.
    NonDrm(Node),
}

/// The value of `key` in the text of a `uevent` file.
pub fn field<'a>(uevent: &'a str, key: &str) -> Option<&'a str> {
    let value = uevent
        .lines()
        .find_map(|line| line.strip_prefix(key)?.strip_prefix('='))?
        .trim();
    (!value.is_empty()).then_some(value)
}

impl Bus {
    /// From sysfs: the name that a device's `subsystem` link leads to, its folder's name, and its `uevent`.
    pub fn parse(subsystem: &str, folder: &str, uevent: &str) -> Option<Self> {
        let field = |key: &str| field(uevent, key);
        match subsystem {
            "pci" => {
                let ids = field("PCI_ID")
                    .and_then(|ids| ids.split_once(':'))
                    .unwrap_or_default();
                let id = |digits: &str| hex(digits).unwrap_or(0) as u16;
                let class = (field("PCI_CLASS").and_then(hex).unwrap_or(0) >> 16) as u8;
                let address = PciAddress::parse(field("PCI_SLOT_NAME")?)?;
                Some(Self::Pci {
                    address,
                    vendor: id(ids.0),
                    device: id(ids.1),
                    class,
                })
            }
            "usb" => Some(Self::Usb(folder.into())),
            "faux" if field("MODALIAS").is_none() => Some(Self::Faux(folder.into())),
            // Identical devices share a `MODALIAS`, but not a folder.
            _ => field("OF_FULLNAME")
                .or(field("MODALIAS").map(|_| folder))
                .map(|name| Self::Platform(name.into())),
        }
    }

    pub fn non_drm_node(&self) -> Option<&Node> {
        if let Self::NonDrm(node) = self {
            Some(node)
        } else {
            None
        }
    }

    /// The text that hashes and UUIDs are made from. Users store those: this must never change.
    pub fn identity(&self) -> String {
        match self {
            Self::Pci {
                address,
                vendor,
                device,
                ..
            } => format!("pci/{address}/{vendor:04x}:{device:04x}"),
            Self::Platform(name) => format!("platform/{}", name.trim_start_matches('/')),
            Self::Usb(port) => format!("usb/{port}"),
            Self::Faux(name) => format!("faux/{name}"),
            Self::NonDrm(node) => format!(
                "node/{}",
                node.path.file_name().unwrap_or_default().display()
            ),
        }
    }

    /// The device as Mesa's `DRI_PRIME` spells it.
    pub fn prime_tag(&self) -> Option<String> {
        match self {
            Self::Pci { address, .. } => Some(format!("pci-{address}").replace([':', '.'], "_")),
            Self::Platform(path) => {
                let leaf = path.rsplit('/').next().unwrap_or(path);
                Some(match leaf.split_once('@') {
                    Some((name, address)) => format!("platform-{address}_{name}"),
                    None => format!("platform-{leaf}"),
                })
            }
            Self::Usb(_) | Self::Faux(_) | Self::NonDrm(_) => None,
        }
    }
}

impl fmt::Display for Bus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pci { address, .. } => address.fmt(f),
            Self::Platform(_) => f.write_str(&self.prime_tag().unwrap_or_default()),
            Self::Usb(port) => write!(f, "usb-{port}"),
            Self::Faux(name) => write!(f, "faux-{name}"),
            Self::NonDrm(node) => node.path.display().fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn pci_fields_are_found_in_any_order(
            (domain, bus, device, function) in (0..0x20000u32, any::<u8>(), 0..32u8, 0..8u8),
            (vendor, id) in any::<(u16, u16)>(),
            order in Just(vec![0, 1, 2, 3, 4]).prop_shuffle(),
            end in "\r?\n",
        ) {
            let lines = [
                format!("PCI_SLOT_NAME={domain:04x}:{bus:02x}:{device:02x}.{function}"),
                format!("PCI_ID={vendor:04X}:{id:04X}"),
                "PCI_CLASS=30200".into(),
                "PCI_ID_OTHER=1:2".into(),
                "DRIVER".into(),
            ];
            let uevent: String = order.iter().map(|&line: &usize| lines[line].clone() + &end).collect();
            let address = PciAddress { domain, bus, device, function };
            let parsed = Bus::parse("pci", "x", &uevent).unwrap();
            prop_assert_eq!(&parsed, &Bus::Pci { address, vendor, device: id, class: 3 });
            prop_assert_eq!(PciAddress::parse(&parsed.prime_tag().unwrap()[4..]), Some(address));
        }

        #[test]
        fn text_with_no_identity_is_no_device(subsystem in "pci|platform|", uevent in "(PCI_SLOT_NAME=[^.\n_]*\n|[^=]*\n)*") {
            prop_assert_eq!(Bus::parse(&subsystem, "x", &uevent), None);
        }
    }

    #[test]
    fn platform_devices_have_mesas_tag() {
        let bus = Bus::parse(
            "platform",
            "ff9a0000.gpu",
            "OF_FULLNAME=/soc/gpu@ff9a0000\n",
        )
        .unwrap();
        assert_eq!(bus.prime_tag().unwrap(), "platform-ff9a0000_gpu");
    }
}
