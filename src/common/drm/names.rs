//! Names for hardware, for where no driver gives one.

use std::fs::File;
use std::io::{BufRead, BufReader};

use super::{Bus, Hardware};

const PCI_DATABASES: [&str; 2] = ["/usr/share/misc/pci.ids", "/usr/share/hwdata/pci.ids"];

/// The maker as people say it, or else the kernel's driver.
pub fn maker(hardware: &Hardware) -> &str {
    match (&hardware.bus, hardware.kernel_driver.as_str()) {
        (Bus::Pci { vendor: 0x1002, .. }, _) => "AMD",
        (Bus::Pci { vendor: 0x10de, .. }, _) => "NVIDIA",
        (Bus::Pci { vendor: 0x1af4, .. }, _) => "Red Hat",
        (Bus::Pci { vendor: 0x8086, .. }, _) => "Intel",
        (_, "mali" | "panfrost" | "panthor" | "lima") => "Arm Mali",
        (_, "galcore" | "etnaviv") => "Vivante",
        (_, "kgsl") => "Qualcomm Adreno",
        (_, "vchiq" | "v3d") => "Broadcom VideoCore",
        (_, "") => "Unknown",
        (_, driver) => driver,
    }
}

pub fn model(hardware: &Hardware) -> String {
    let maker = maker(hardware);
    match hardware.bus {
        Bus::Pci { vendor, device, .. } => match pci_model(vendor, device) {
            Some(model) => format!("{maker} {model}"),
            None => format!("{maker} {vendor:04x}:{device:04x}"),
        },
        _ => maker.into(),
    }
}

/// In `pci.ids` a vendor's line starts with its id, and its devices follow, each after one tab.
fn pci_model(vendor: u16, device: u16) -> Option<String> {
    let database = PCI_DATABASES
        .iter()
        .find_map(|path| File::open(path).ok())?;
    let (vendor, device) = (format!("{vendor:04x} "), format!("\t{device:04x} "));
    let lines = BufReader::new(database).split(b'\n').map_while(Result::ok);
    let section = lines
        .skip_while(|line| !line.starts_with(vendor.as_bytes()))
        .skip(1);
    let mut section = section.take_while(|line| !line.first().is_some_and(u8::is_ascii_hexdigit));
    section.find_map(|line| {
        Some(
            String::from_utf8_lossy(line.strip_prefix(device.as_bytes())?)
                .trim()
                .into(),
        )
    })
}
