//! The GPUs, and who may open their nodes.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use common::drm::{Bus, Hardware, Machine, Role, names};
use common::system::{check_access, read_text};

use super::{file_name, matching, text};
use crate::doctor::facts::{Denial, Gpu, Node, Nvidia, PciGpu, System, TreeGpu};

const DEVICE_TREE: &str = "/sys/firmware/devicetree/base";
const PCI_DISPLAY_CLASS: u8 = 3;
const NVIDIA: u16 = 0x10de;
/// AMD, Intel and NVIDIA. The other makers' display cards are servers' consoles and emulated ones.
const GPU_MAKERS: [u16; 3] = [0x1002, 0x8086, NVIDIA];

pub fn system() -> System {
    let kernel = rustix::system::uname();
    let kernel = [kernel.release(), kernel.machine()].map(|it| it.to_string_lossy());
    let read = |path: &str| {
        let text = read_text(path).replace('\0', "");
        Some(text.trim().to_string()).filter(|it| !it.is_empty())
    };
    System {
        shim_version: env!("CARGO_PKG_VERSION"),
        kernel: kernel.join(" "),
        board: read(&format!("{DEVICE_TREE}/model")).or(read("/sys/class/dmi/id/product_name")),
        ld_so_preload: read("/etc/ld.so.preload"),
    }
}

pub fn gpus(machine: &Machine, nvidia: &Nvidia) -> Vec<Gpu> {
    let mut gpus = Vec::new();
    // NVIDIA's driver renders through `/dev/nvidia*`, not its DRM nodes, so it is added below.
    let is_nvidia = |gpu: &Hardware| gpu.kernel_driver == "nvidia" && !nvidia.nodes.is_empty();
    for gpu in machine.with_role(Role::Gpu).filter(|gpu| !is_nvidia(gpu)) {
        // A GPU outside DRM needs its own device node, and the display controller's DRM node too.
        let needed = gpu
            .bus
            .non_drm_node()
            .into_iter()
            .chain(gpu.own_nodes().next());
        gpus.push(Gpu {
            name: names::model(gpu),
            bus: Some(gpu.bus.to_string()),
            driver: gpu.kernel_driver.clone(),
            nodes: needed.filter_map(|it| node(&it.path)).collect(),
        });
    }

    let wsl = ["/dev/dxg".to_string()];
    for (name, driver, paths) in [
        ("NVIDIA's GPU", "nvidia", &*nvidia.nodes),
        ("WSL's GPU", "dxg", &wsl),
    ] {
        let nodes: Vec<Node> = paths
            .iter()
            .filter_map(|path| node(path.as_ref()))
            .collect();
        if !nodes.is_empty() {
            gpus.push(Gpu {
                name: name.into(),
                bus: None,
                driver: driver.into(),
                nodes,
            });
        }
    }
    gpus
}

fn node(path: &Path) -> Option<Node> {
    let status = fs::metadata(path).ok()?;
    Some(Node {
        path: text(path),
        mode: format!("{:04o}", status.mode() & 0o777),
        gid: status.gid(),
        group: uzers::get_group_by_gid(status.gid()).map(|it| text(it.name())),
        group_may_open: status.mode() & 0o060 == 0o060,
        denied_by: check_access(path)
            .err()
            .map(|error| match error.raw_os_error() {
                Some(libc::EPERM) => Denial::Cgroup,
                _ => Denial::Permissions,
            }),
    })
}

pub fn gpus_without_nodes(machine: &Machine) -> Vec<PciGpu> {
    let mut gpus = Vec::new();
    for folder in matching("/sys/bus/pci/devices/*") {
        let uevent = read_text(folder.join("uevent"));
        let Some(bus @ Bus::Pci { vendor, class, .. }) = Bus::parse("pci", "", &uevent) else {
            continue;
        };
        let driver = fs::read_link(folder.join("driver")).ok().map(file_name);
        let is_for_a_guest = matches!(driver.as_deref(), Some("vfio-pci" | "pci-stub"));
        let has_nodes = machine.hardware.iter().any(|known| known.bus == bus);
        if class != PCI_DISPLAY_CLASS
            || !GPU_MAKERS.contains(&vendor)
            || is_for_a_guest
            || has_nodes
        {
            continue;
        }
        gpus.push(PciGpu {
            address: bus.to_string(),
            name: names::model(&Hardware::new(bus, String::new(), Role::Gpu)),
            is_nvidia: vendor == NVIDIA && driver.as_deref().is_none_or(|it| it == "nvidia"),
            driver,
        });
    }
    gpus
}

/// A board's GPU, by its `compatible` string, unless the device tree has one that is enabled.
pub fn disabled_in_device_tree() -> Option<TreeGpu> {
    const NAMES: [&str; 5] = ["-v3d", "arm,mali-", "qcom,adreno", "vivante,gc", "img,img-"];
    // Arm's display controllers are called Mali too.
    let is_gpu = |it: &&str| NAMES.iter().any(|name| it.contains(name)) && !it.contains("mali-d");
    let mut found = Vec::new();
    for depth in ["*", "*/*", "*/*/*"] {
        for node in matching(&format!("{DEVICE_TREE}/{depth}")) {
            let all = read_text(node.join("compatible"));
            found.extend(all.split('\0').find(is_gpu).map(|compatible| TreeGpu {
                node: text(&node),
                compatible: compatible.into(),
                is_disabled: read_text(node.join("status")).starts_with("disabled"),
            }));
        }
    }
    let is_enabled = found.iter().any(|gpu| !gpu.is_disabled);
    found.into_iter().next().filter(|_| !is_enabled)
}
