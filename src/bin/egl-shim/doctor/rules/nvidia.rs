//! The parts of NVIDIA's driver, from the kernel up. When one is missing, its library just lists nothing.

use common::egl::tokens::{PLATFORM_GBM_KHR, PLATFORM_WAYLAND_KHR};
use common::glvnd::NVIDIA;

use super::{
    Finding, Fix, GIVE_FLATPAK_THE_GPU, advice, change, found, install_for_nvidia, register_as_root,
};
use crate::doctor::facts::{Container, Facts, Gpu, Nvidia, Rendering, is_nvidia};
use crate::survey::change::Step;

const CAPABILITIES: &str = "NVIDIA_DRIVER_CAPABILITIES";

fn has_module(facts: &Facts) -> bool {
    let with_nodes = facts.gpus.iter().filter(|gpu| gpu.bus.is_some());
    let others = facts.gpus_without_nodes.iter().flat_map(|gpu| &gpu.driver);
    let mut drivers = with_nodes.map(|gpu| &gpu.driver).chain(others);
    facts.nvidia.module_version.is_some() || drivers.any(|driver| driver == "nvidia")
}

/// The driver's parts, if there is an NVIDIA GPU and none renders.
pub fn idle(facts: &Facts) -> Option<&Nvidia> {
    let has_gpu = has_module(facts)
        || !facts.nvidia.nodes.is_empty()
        || facts.gpus_without_nodes.iter().any(|gpu| gpu.is_nvidia);
    let nvidias = || facts.devices.iter().filter(|it| is_nvidia(it));
    // Mesa lists NVIDIA's GPUs too, so an untried device counts as working only if libEGL_nvidia loads.
    let works = nvidias()
        .any(|it| it.is_working_gpu() || (!it.tried && facts.nvidia.library.path.is_some()));
    // A container that was given another GPU sees the host's NVIDIA card all the same.
    let is_withheld =
        facts.in_container() && facts.nvidia.nodes.is_empty() && facts.has_working_gpu();
    (has_gpu && !works && !is_withheld && facts.libraries.is_libglvnd).then_some(&facts.nvidia)
}

/// As `idle`, if the loader also finds no library for it.
fn without_library(facts: &Facts) -> Option<&Nvidia> {
    idle(facts).filter(|nvidia| nvidia.library.is_absent)
}

pub fn unregistered(facts: &Facts) -> Option<Finding> {
    let device = facts.working_gpus().find(|it| it.unregistered)?;
    if facts.has_selector() {
        return None;
    }
    let selector = match facts.working_gpus().all(|it| it.unregistered) {
        true => "hardware".into(),
        false => device.index.to_string(),
    };
    let library = facts.nvidia.library.path.as_deref().unwrap_or(NVIDIA);
    found(
        super::unregistered(facts, NVIDIA, library),
        [
            change(
                "Choose the GPU, and the shim loads it",
                [Step::select(&selector)],
            ),
            register_as_root(facts, NVIDIA, "10_nvidia.json"),
        ],
    )
}

pub fn nodes_missing(facts: &Facts) -> Option<Finding> {
    let nvidia = idle(facts).filter(|nvidia| has_module(facts) && !nvidia.is_tegra)?;
    let has_control = nvidia.nodes.iter().any(|node| node == "/dev/nvidiactl");
    let missing = match (has_control, nvidia.nodes.len()) {
        (false, _) => "/dev/nvidiactl",
        (true, 1) => "node for a GPU, such as /dev/nvidia0",
        (true, _) => return None,
    };
    let fix = match facts.in_container() {
        _ if facts.container == Some(Container::Flatpak) => advice(GIVE_FLATPAK_THE_GPU),
        true => advice(
            "Start the container with a GPU: --gpus all for Docker, --nv for Apptainer, or an \
             nvidia.com/gpu limit for Kubernetes",
        ),
        false => advice("Run nvidia-smi once, as root if need be, which makes the nodes"),
    };
    found(
        format!("NVIDIA's kernel module is loaded, but there is no {missing}."),
        [fix],
    )
}

pub fn module_missing(facts: &Facts) -> Option<Finding> {
    let nvidia = idle(facts).filter(|nvidia| !has_module(facts) && !nvidia.is_tegra)?;
    // Some sandboxes pass the nodes in and hide /proc/driver, so with nodes this is a last guess.
    let is_all_else_there = nvidia.library.error.is_none()
        && nvidia.core_error.is_none()
        && nvidia.mig.is_none()
        && !facts.gpus.iter().any(Gpu::is_denied);
    if !nvidia.nodes.is_empty() && !is_all_else_there {
        return None;
    }
    let how = if facts.in_container() {
        "On the host"
    } else {
        "As root"
    };
    found(
        "NVIDIA's kernel module is not loaded: there is no /proc/driver/nvidia/version.",
        [advice(format!(
            "{how}, run `modprobe nvidia`. If that fails, the module is not built for this kernel, or \
             Secure Boot refuses it"
        ))],
    )
}

fn search(folder: &str) -> Fix {
    change(
        format!("Have the loader search {folder}"),
        [Step::Search(folder.into())],
    )
}

pub fn off_path(facts: &Facts) -> Option<Finding> {
    let nvidia = without_library(facts)?;
    let folder = nvidia
        .matching_folders
        .first()
        .or(nvidia.library.elsewhere.first())?;
    found(
        format!("{NVIDIA} is in {folder}, which the loader does not search."),
        [search(folder)],
    )
}

pub fn capabilities(facts: &Facts) -> Option<Finding> {
    // Only the toolkit's hook reads the variable from the container's environment.
    let is_read = matches!(facts.container, None | Some(Container::Docker));
    without_library(facts).filter(|_| is_read)?;
    let brings_library = |name: &str| matches!(name.trim(), "graphics" | "display" | "all");
    let (state, wanted) = match facts.variable(CAPABILITIES) {
        Some(list) if list.split(',').any(brings_library) => return None,
        Some(list) => (format!("{CAPABILITIES}={list} lacks graphics"), list),
        None if facts.nvidia.is_legacy_image => return None,
        // `NVIDIA_VISIBLE_DEVICES` is the sign that NVIDIA's container runtime, which reads both, is in use.
        None if facts.variable("NVIDIA_VISIBLE_DEVICES").is_some() => (
            format!("{CAPABILITIES} is not set, and its default lacks graphics"),
            "compute,utility",
        ),
        None => return None,
    };
    found(
        format!("{state}, so this container was not given {NVIDIA}."),
        [advice(format!(
            "Start the container with {CAPABILITIES}={wanted},graphics. Setting it inside does nothing"
        ))],
    )
}

pub fn library_missing(facts: &Facts) -> Option<Finding> {
    let nvidia = without_library(facts)?;
    let version = nvidia
        .module_version
        .as_deref()
        .unwrap_or("as the kernel module's");
    let libraries =
        format!("NVIDIA's graphics libraries (libnvidia-gl or libegl-nvidia0), version {version}");
    let fix = match facts.container {
        Some(Container::Cdi) => format!(
            "The host lacks {libraries}. Install them there, and if it has a CDI file, write that again with `nvidia-ctk cdi generate`"
        ),
        Some(Container::Apptainer(_)) => format!(
            "With --nv, Apptainer passes in what the host has. So the host lacks {libraries}. \
             With --nvccli, it passes them in only if it is asked for the graphics capability"
        ),
        Some(_) if facts.variable(CAPABILITIES).is_none() && !nvidia.is_legacy_image => format!(
            "Start the container with {CAPABILITIES}=all. If that changes nothing, the host lacks {libraries}"
        ),
        Some(_) => format!(
            "The container was not denied graphics, so the host lacks {libraries}. Install them there"
        ),
        None => format!("Install {libraries}. Drivers for compute servers leave them out"),
    };
    let cause = format!("There is an NVIDIA GPU, but no {NVIDIA}.");
    found(cause, [install_for_nvidia(facts, fix)])
}

pub fn version_mismatch(facts: &Facts) -> Option<Finding> {
    let nvidia = idle(facts).filter(|nvidia| !nvidia.is_tegra)?;
    let (library, module) = (
        nvidia.library_version.as_ref()?,
        nvidia.module_version.as_ref()?,
    );
    let path = nvidia.library.path.as_ref().filter(|_| library != module)?;
    let mut fixes: Vec<Fix> = nvidia
        .matching_folders
        .iter()
        .map(|folder| search(folder))
        .collect();
    fixes.push(install_for_nvidia(
        facts,
        match facts.in_container() {
            true => {
                "Take NVIDIA's libraries out of the image, so that the container gets the host's"
                    .into()
            }
            false => format!(
                "If the driver was just upgraded, reboot. If not, install the libraries of {module}"
            ),
        },
    ));
    found(
        format!(
            "{path} is version {library}, but NVIDIA's kernel module is {module}. They must be the same."
        ),
        fixes,
    )
}

pub fn incomplete(facts: &Facts) -> Option<Finding> {
    let nvidia = idle(facts)?;
    let error = nvidia
        .library
        .error
        .as_ref()
        .or(nvidia.core_error.as_ref())?;
    let fix = match facts.in_container() {
        true => {
            "Give the container all of the host's libnvidia-* files. An old container toolkit, or \
                 Apptainer's nvliblist.conf, may not know the newer ones"
        }
        false => "Install NVIDIA's graphics libraries again, all of one version",
    };
    found(
        format!("A part of NVIDIA's driver does not load: {error}."),
        [install_for_nvidia(facts, fix)],
    )
}

pub fn mig(facts: &Facts) -> Option<Finding> {
    let has_failed = idle(facts).is_some() || facts.failed_device().is_some_and(is_nvidia);
    let evidence = facts.nvidia.mig.as_ref().filter(|_| has_failed)?;
    found(
        format!(
            "A GPU is in MIG mode ({evidence}), where it runs CUDA but gives no OpenGL context unless its profile has graphics."
        ),
        [
            advice("Ask for a whole GPU"),
            advice(
                "As root, turn MIG off with `nvidia-smi -i INDEX -mig 0`, once nothing uses its instances",
            ),
        ],
    )
}

/// NVIDIA's driver declines GBM and Wayland unless `egl_external_platform.d` names its library for them.
pub fn platform_missing(facts: &Facts) -> Option<Finding> {
    let gpu = facts.working_gpus().find(|it| is_nvidia(it))?;
    let is_only_gpu = !facts.has_gpu_for_mesa();
    let is_nvidias = |node: &String| {
        facts
            .devices
            .iter()
            .any(|it| is_nvidia(it) && it.is_at(node))
    };
    let requests = facts.program.as_ref()?.requests.iter();
    let mut short = requests.filter(|it| it.got < Some(Rendering::Gpu));
    let (library, file) = short.find_map(|request| match request.wanted.platform()? {
        PLATFORM_GBM_KHR if is_only_gpu || request.wanted.node.iter().any(is_nvidias) => {
            Some(("libnvidia-egl-gbm", "15_nvidia_gbm.json"))
        }
        PLATFORM_WAYLAND_KHR if is_only_gpu => {
            Some(("libnvidia-egl-wayland", "10_nvidia_wayland.json"))
        }
        _ => None,
    })?;
    let state = match facts.nvidia.platforms.iter().find(|it| it.names(library)) {
        Some(named) => format!(
            "{} names it, and it does not load: {}",
            named.file,
            named.error.as_ref()?
        ),
        None => format!("egl_external_platform.d has no {file} to name it"),
    };
    let action = if facts.in_container() {
        "Give the container the host's"
    } else {
        "Install NVIDIA's"
    };
    found(
        format!(
            "Device {} works, but for the program's platform NVIDIA's driver needs {library}, and {state}.",
            gpu.index
        ),
        [install_for_nvidia(
            facts,
            format!("{action} {library} and /usr/share/egl/egl_external_platform.d/{file}"),
        )],
    )
}
