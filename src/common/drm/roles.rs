//! Tells GPUs from the other things that have DRM nodes.

use super::{Bus, Hardware, Node, Role};

/// DRM drivers of no real GPU or display controller: virtual devices, firmware framebuffers and NPUs.
const NOT_GRAPHICS: [&str; 8] = [
    "faux_driver",
    "vgem",
    "vkms",
    "evdi",
    "simple-framebuffer",
    "simpledrm",
    "rocket",
    "ethosu",
];
/// PCI's classes for signal processors and processing accelerators.
const ACCELERATOR_CLASSES: [u8; 2] = [0x11, 0x12];
/// Name prefixes of the DRM drivers of boards' GPUs. A render node is no proof of a GPU there: in board vendors'
/// kernels display controllers have one too, and sysfs does not tell the two apart.
const BOARD_GPUS: [&str; 9] = [
    "panfrost", "panthor", "lima", "v3d", "etnaviv", "pvr", "powervr", "asahi", "virtio",
];

pub fn role(bus: &Bus, driver: &str, has_render_node: bool) -> Role {
    let is_npu = |name: &str| {
        name.split(|c: char| !c.is_ascii_alphabetic())
            .any(|word| word.ends_with("npu"))
    };
    let is_other = NOT_GRAPHICS.contains(&driver)
        || matches!(bus, Bus::Faux(_))
        || is_npu(&driver.to_ascii_lowercase())
        || matches!(bus, Bus::Platform(name) if is_npu(name))
        || matches!(bus, Bus::Pci { class, .. } if ACCELERATOR_CLASSES.contains(class));
    match (is_other, has_render_node) {
        (true, _) => Role::Other,
        (false, true) => Role::Gpu,
        (false, false) => Role::Display,
    }
}

/// Finds a board's one GPU, in DRM or outside it, and gives it the nodes of the display controllers.
pub fn join_board(hardware: &mut Vec<Hardware>, non_drm: Option<(Node, &str)>) {
    let is_on_board =
        |unit: &Hardware| matches!(unit.bus, Bus::Platform(_)) && unit.role != Role::Other;
    let is_gpu = |unit: &Hardware| {
        unit.role == Role::Gpu
            && BOARD_GPUS
                .iter()
                .any(|start| unit.kernel_driver.starts_with(start))
    };
    // Beside another GPU, what etnaviv drives is an NPU or a 2D core, as on the Amlogic A311D.
    if hardware
        .iter()
        .any(|unit| is_on_board(unit) && is_gpu(unit) && unit.kernel_driver != "etnaviv")
    {
        for unit in hardware
            .iter_mut()
            .filter(|unit| unit.kernel_driver == "etnaviv")
        {
            unit.role = Role::Other;
        }
    }
    let in_drm = hardware
        .iter()
        .filter(|unit| is_on_board(unit) && is_gpu(unit))
        .count();
    if in_drm + usize::from(non_drm.is_some()) != 1 {
        hardware.extend(non_drm.map(|(node, driver)| non_drm_gpu(node, driver, &[])));
        return;
    }

    let mut displays = Vec::new();
    for unit in hardware
        .iter_mut()
        .filter(|unit| is_on_board(unit) && !is_gpu(unit))
    {
        unit.role = Role::Display;
        displays.push(unit.clone());
    }
    match non_drm {
        Some((node, driver)) => hardware.push(non_drm_gpu(node, driver, &displays)),
        None => {
            for gpu in hardware
                .iter_mut()
                .filter(|unit| is_on_board(unit) && is_gpu(unit))
            {
                gpu.display_nodes = displays
                    .iter()
                    .flat_map(Hardware::own_nodes)
                    .cloned()
                    .collect();
            }
        }
    }
}

/// Programs expect a GPU to have DRM nodes, so a non-DRM GPU borrows a display controller's. It prefers one that this
/// user may open, and then one with a render node.
fn non_drm_gpu(node: Node, driver: &str, displays: &[Hardware]) -> Hardware {
    let front = displays
        .iter()
        .min_by_key(|display| (!display.may_open(), display.render.is_none()));
    let others = displays.iter().filter(|display| Some(*display) != front);
    Hardware {
        bus: Bus::NonDrm(node),
        kernel_driver: driver.into(),
        role: Role::Gpu,
        card: front.and_then(|display| display.card.clone()),
        render: front.and_then(|display| display.render.clone()),
        display_nodes: others.flat_map(Hardware::own_nodes).cloned().collect(),
    }
}
