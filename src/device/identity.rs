//! What a device's hash and UUID are made from. Users store both, so this must never change.
//!
//! The shim's UUID is the version 5 UUID, in the URL namespace, of `egl-device-shim:` and the device's identity. The
//! hash is the low 31 bits of its first four bytes. If that is zero or taken, `#2`, `#3` and so on are added.
//!
//! | Device | Identity |
//! |---|---|
//! | PCI | `pci/0000:01:00.0/10de:2204` |
//! | Platform | `platform/` and its path in the device tree, or else the kernel's name for it |
//! | USB | `usb/` and the port |
//! | Outside DRM | `node/mali0` |
//! | Listed by NVIDIA's driver | `nvidia/` and its UUID, or with none, its PCI identity |
//! | Hardware unknown | `software` if the driver lists it as that; `uuid/` and the driver's UUID; else `display` |

use std::iter::successors;

use common::drm::Bus;
use common::identity::{Hash, Uuid, assign};

use super::{Description, Device, Kind, Source};

impl Description {
    /// The text that its hash and UUID are made from. `reported_uuid` is only called if need be.
    pub fn identity(&self, reported_uuid: impl FnOnce() -> Option<Uuid>) -> String {
        // A device on the faux bus, such as `vgem`, has no hardware, so its address is no part of its identity.
        let bus = self.hardware.as_ref().map(|hardware| &hardware.bus);
        let address = bus
            .filter(|bus| !matches!(bus, Bus::Faux(_)))
            .map(Bus::identity);
        match (&self.source, self.kind, address) {
            // Not the bus address alone: Mesa lists the same cards, and containers often get them without DRM nodes.
            (_, _, address) if self.is_nvidia() => {
                match reported_uuid().map(|it| it.to_string()).or(address) {
                    Some(name) => format!("nvidia/{name}"),
                    None => "display".into(),
                }
            }
            (_, _, Some(address)) => address,
            (Source::Driver { .. } | Source::Display, Kind::Software, None) => "software".into(),
            (_, _, None) => reported_uuid().map_or("display".into(), |uuid| format!("uuid/{uuid}")),
        }
    }
}

impl Device {
    fn hash_and_uuid(&self) -> (Hash, Uuid) {
        *self.identity.get_or_init(|| {
            let previous = |device: &Device| device.listing.get()?.previous;
            let earlier = successors(previous(self), |device| previous(device));
            let taken: Vec<Hash> = earlier.map(Device::hash).collect();
            assign(
                &self.description().identity(|| self.reported_uuid()),
                &taken,
            )
        })
    }

    pub fn hash(&self) -> Hash {
        self.hash_and_uuid().0
    }

    pub fn uuid(&self) -> Uuid {
        self.drivers_uuid().unwrap_or_else(|| self.shims_uuid())
    }

    /// The driver's `EGL_DEVICE_UUID_EXT`, unless it is all zeros, which Mesa 26 gives for a GPU that has none.
    pub fn drivers_uuid(&self) -> Option<Uuid> {
        self.reported_uuid().filter(|it| *it != Uuid([0; 16]))
    }

    pub(super) fn shims_uuid(&self) -> Uuid {
        self.hash_and_uuid().1
    }
}

#[cfg(test)]
mod tests {
    use common::drm::{Hardware, Node, Role};
    use common::egl::{DeviceHandle, Extensions};

    use super::*;
    use crate::device::Backing;

    #[test]
    #[rustfmt::skip]
    fn identities_are_pinned() {
        let pci = || Bus::parse("pci", "", "PCI_ID=10DE:2204\nPCI_SLOT_NAME=0000:01:00.0");
        let mali = Bus::NonDrm(Node { path: "/dev/mali0".into(), number: 1, may_open: true });
        let listed = |extensions| Source::Driver { handle: DeviceHandle(1), extensions: Extensions::parse(extensions) };
        let (nvidia, uuid) = (|| listed("EGL_NV_device_cuda"), Some(Uuid([0x11; 16])));
        for (source, kind, bus, reported_uuid, expected) in [
            (listed(""), Kind::Gpu, pci(), uuid, "pci/0000:01:00.0/10de:2204"),
            (Source::Discovery, Kind::Gpu, pci(), None, "pci/0000:01:00.0/10de:2204"),
            (Source::Discovery, Kind::Gpu, Bus::parse("platform", "", "OF_FULLNAME=/gpu@ff9a0000"), None, "platform/gpu@ff9a0000"),
            (Source::Discovery, Kind::Gpu, Some(Bus::Usb("1-2:1.0".into())), None, "usb/1-2:1.0"),
            (Source::Discovery, Kind::Gpu, Some(mali), None, "node/mali0"),
            (nvidia(), Kind::Gpu, pci(), uuid, "nvidia/11111111-1111-1111-1111-111111111111"),
            (nvidia(), Kind::Gpu, None, uuid, "nvidia/11111111-1111-1111-1111-111111111111"),
            (nvidia(), Kind::Gpu, pci(), None, "nvidia/pci/0000:01:00.0/10de:2204"),
            (nvidia(), Kind::Gpu, None, None, "display"),
            (listed(""), Kind::Software, None, uuid, "software"),
            (Source::Display, Kind::Software, None, None, "software"),
            (listed(""), Kind::Unknown, None, uuid, "uuid/11111111-1111-1111-1111-111111111111"),
            (listed(""), Kind::Gpu, Some(Bus::Faux("vgem".into())), None, "display"),
            // A discovered device has the same identity, whether or not a probe has shown its kind.
            (Source::Discovery, Kind::Software, None, None, "display"),
            (Source::Discovery, Kind::Unknown, None, None, "display"),
        ] {
            let hardware = bus.map(|bus| Hardware::new(bus, String::new(), Role::Gpu));
            let plain = Description::on_display(Backing::Surfaceless, hardware.as_ref(), None);
            let device = Description { source, kind, ..plain };
            assert_eq!(device.identity(|| reported_uuid), expected, "{device:?}");
        }
    }
}
