//! What can be said when no rule has found the cause.

use common::glvnd::MESA;
use common::settings;

use super::{Finding, GIVE_FLATPAK_THE_GPU, advice, found, if_it_helps, no_cause, shortfall};
use crate::doctor::facts::{Container, Denial, Facts, Gpu, PciGpu};
use crate::survey::change::Step;
use crate::{list, survey};

pub fn crashes(facts: &Facts) -> Option<Finding> {
    let Some(casualty) = facts.casualties.first() else {
        let error = facts.listing_error.as_ref()?;
        return found(
            format!("The devices cannot be listed: {error}."),
            [no_cause()],
        );
    };
    let skip = vec![survey::skipping(
        facts.variable(settings::SKIP),
        &facts.casualties,
    )];
    found(
        format!(
            "On {}, {}.",
            list::describe_target(&casualty.target),
            casualty.error
        ),
        [if_it_helps("Keep the shim away from it", skip), no_cause()],
    )
}

/// One of several GPUs can fail while every other rule is content.
pub fn device_fails(facts: &Facts) -> Option<Finding> {
    // NVIDIA lists the GPUs of other jobs too, and those are meant to fail.
    let nvidias = facts.gpus.iter().filter(|gpu| gpu.driver == "nvidia");
    let denied = nvidias.flat_map(|gpu| gpu.nodes_denied_by(Denial::Cgroup));
    let failed = facts.devices.iter().filter(|it| it.has_failed());
    if failed.count() <= denied.count() {
        return None;
    }
    let device = facts.failed_device()?;
    if facts.program.is_some() && facts.has_working_gpu() {
        return None;
    }
    found(
        format!(
            "Device {} ({}) {}.",
            device.index,
            device.name,
            shortfall(device)
        ),
        [no_cause()],
    )
}

pub fn disabled(facts: &Facts) -> Option<Finding> {
    let gpu = facts
        .disabled_gpu
        .as_ref()
        .filter(|_| !facts.has_working_gpu())?;
    let fix = match gpu.compatible.starts_with("brcm,") {
        true => "Add dtoverlay=vc4-kms-v3d to config.txt in /boot/firmware or /boot, and reboot",
        false => {
            "The cure lies in the board's boot files: enable that node with an overlay, and reboot"
        }
    };
    found(
        format!(
            "The device tree has a GPU ({}), but {} is disabled.",
            gpu.compatible, gpu.node
        ),
        [advice(fix)],
    )
}

/// As AMD's Instinct cards. With another GPU that works, the rules for a choice of device apply.
pub fn compute_only(facts: &Facts) -> Option<Finding> {
    let cause = match facts.devices.iter().find(|it| it.is_compute_only) {
        _ if facts.has_working_gpu() => return None,
        Some(device) => format!(
            "Device {} ({}) is compute-only: Mesa initialises it, and gives no context for OpenGL or OpenGL ES.",
            device.index, device.name
        ),
        None => format!(
            "{} is compute-only: its PCI class is that of an accelerator.",
            facts.accelerator.as_ref()?
        ),
    };
    found(
        cause,
        [
            if_it_helps("Render on the CPU", [Step::select("software")]),
            advice("To render on a GPU, use one that has a graphics engine"),
        ],
    )
}

/// The PCI GPUs that have no DRM node. They do not matter while another GPU works.
fn without_nodes(facts: &Facts) -> impl Iterator<Item = &PciGpu> {
    let gpus = facts.gpus_without_nodes.iter();
    gpus.filter(|_| !facts.has_working_gpu())
}

pub fn not_passed_in(facts: &Facts) -> Option<Finding> {
    let gpu = without_nodes(facts).find(|gpu| gpu.driver.is_some() && facts.gpus.is_empty())?;
    let fix = match (facts.in_container(), gpu.is_nvidia) {
        _ if facts.container == Some(Container::Flatpak) => GIVE_FLATPAK_THE_GPU,
        (true, true) => "Start the container with --gpus all, or --nv for Apptainer",
        (true, false) => "Start the container with --device /dev/dri",
        (false, _) => {
            "If this is a sandbox or a service, give it /dev/dri. If not, the cure lies in the kernel's driver"
        }
    };
    found(
        format!(
            "The kernel drives {} at {}, but /dev/dri has no node for it.",
            gpu.name, gpu.address
        ),
        [advice(fix)],
    )
}

pub fn no_kernel_driver(facts: &Facts) -> Option<Finding> {
    let gpu = without_nodes(facts).find(|gpu| gpu.driver.is_none())?;
    found(
        format!(
            "No kernel driver has taken {} at {}.",
            gpu.name, gpu.address
        ),
        [advice(
            "The cure lies in the kernel. Its log says whether it lacks a driver or firmware, or was started with nomodeset",
        )],
    )
}

pub fn not_driven(facts: &Facts) -> Option<Finding> {
    let device_on = |gpu: &Gpu| {
        let mut devices = facts.devices.iter();
        devices.find(|it| it.bus.is_some() && it.bus == gpu.bus)
    };
    let is_excused = |gpu: &Gpu| {
        gpu.nodes_denied_by(Denial::Cgroup).count() > 0
            || device_on(gpu).is_some_and(|it| it.is_compute_only)
    };
    let gpu = facts.idle_gpus().find(|gpu| !is_excused(gpu))?;
    if facts.program.is_some() && facts.has_working_gpu() {
        return None;
    }
    let state = device_on(gpu).map_or("is not among the driver's devices".into(), shortfall);
    let fixes = match gpu.driver.as_str() {
        "virtio-pci" | "virtio-mmio" | "virtio_gpu" | "vmwgfx" => {
            vec![
                advice(
                    "A virtual GPU renders only if the host turns on 3D acceleration for it. Check that there",
                ),
                no_cause(),
            ]
        }
        "mali" | "galcore" | "kgsl" | "vchiq" | "pvrsrvkm"
            if facts.libraries.is_registered(MESA) =>
        {
            vec![advice(
                "Install the libEGL from the board's maker, in this kernel driver's version. Mesa cannot use it",
            )]
        }
        _ => vec![no_cause()],
    };
    let node = gpu.nodes.first().map_or("", |node| &node.path);
    found(
        format!(
            "{} ({node}, kernel driver {}) {state}.",
            gpu.name, gpu.driver
        ),
        fixes,
    )
}

/// The last rule, which holds whenever a program would get less than it could.
pub fn not_rendering(facts: &Facts) -> Option<Finding> {
    let can_do_its_best = if facts.has_gpu() {
        facts.has_working_gpu()
    } else {
        facts.can_render()
    };
    if !facts.falls_short() || facts.unmet.is_some() || (facts.program.is_some() && can_do_its_best)
    {
        return None;
    }
    let replay = facts.replays.iter().min_by_key(|it| it.result)?;
    found(replay.sentence(), [no_cause()])
}
