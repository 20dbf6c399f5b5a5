//! The machine's GPUs, from `/dev`, `/sys` and `/proc`. This shares no code with the shim, which it is to check.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

#[derive(Default)]
pub struct Gpu {
    /// The PCI address, or else the kernel's name for the device.
    pub address: String,
    pub is_pci: bool,
    pub ids: Option<String>,
    pub driver: String,
    pub render_node: Option<String>,
    /// The `st_rdev` of each of its DRM nodes.
    pub node_numbers: Vec<u64>,
    /// Without dashes.
    pub nvidia_uuid: Option<String>,
}

fn entries(folder: &str) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.map(|entry| entry.path())
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().display().to_string()
}

/// The rest of the first line of a file that starts with `key`.
fn field(file: &Path, key: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    let value = text.lines().find_map(|line| line.strip_prefix(key))?;
    Some(value.trim().into())
}

/// Those that have a render node or are NVIDIA's, by address.
pub fn gpus() -> Vec<Gpu> {
    let mut gpus: BTreeMap<String, Gpu> = BTreeMap::new();
    for node in entries("/dev/dri") {
        let number = node.metadata().map_or(0, |status| status.rdev());
        let (major, minor) = (rustix::fs::major(number), rustix::fs::minor(number));
        let Ok(device) = fs::canonicalize(format!("/sys/dev/char/{major}:{minor}/device")) else {
            continue;
        };
        let uevent = device.join("uevent");
        let pci_address = field(&uevent, "PCI_SLOT_NAME=");
        let gpu = gpus
            .entry(pci_address.clone().unwrap_or(name(&device)))
            .or_default();
        gpu.is_pci = pci_address.is_some();
        gpu.ids = field(&uevent, "PCI_ID=");
        gpu.driver = field(&uevent, "DRIVER=").unwrap_or_default();
        gpu.node_numbers.push(number);
        if name(&node).starts_with("renderD") {
            gpu.render_node = Some(node.display().to_string());
        }
    }
    for folder in entries("/proc/driver/nvidia/gpus") {
        let uuid = field(&folder.join("information"), "GPU UUID:");
        let gpu = gpus.entry(name(&folder)).or_default();
        (gpu.is_pci, gpu.driver) = (true, "nvidia".into());
        gpu.nvidia_uuid = uuid.map(|it| it.replace("GPU-", "").replace('-', ""));
    }
    gpus.retain(|_, gpu| gpu.render_node.is_some() || gpu.driver == "nvidia");
    let with_address = |(address, gpu)| Gpu { address, ..gpu };
    gpus.into_iter().map(with_address).collect()
}

/// The address of the GPU that has this UUID in GL, or else those of the GPUs that have one of these nodes open.
pub fn addresses<'a>(gpus: &'a [Gpu], uuid: Option<&String>, open: &[u64]) -> Vec<&'a str> {
    let is_it = |gpu: &&Gpu| match uuid {
        Some(_) => gpu.nvidia_uuid.as_ref() == uuid,
        None => gpu.driver != "nvidia" && gpu.node_numbers.iter().any(|it| open.contains(it)),
    };
    gpus.iter().filter(is_it).map(|gpu| &*gpu.address).collect()
}
