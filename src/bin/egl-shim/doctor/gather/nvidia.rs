//! The parts of NVIDIA's driver: its module, its nodes and its libraries.

use std::fs;
use std::path::Path;

use anyhow::Result;
use common::glvnd::NVIDIA;
use common::system::variable;

use super::libraries::{folders_with, json_files, load, vendor_files};
use super::{file_name, matching, text};
use crate::doctor::facts::Nvidia;
use crate::library::linked::Linked;
use crate::library::search;
use crate::run::apptainer::Apptainer;
use crate::survey::Survey;
use crate::survey::environment::Environment;

const TEGRA_NODES: [&str; 3] = [
    "/dev/nvmap",
    "/dev/nvhost-ctrl-gpu",
    "/dev/nvgpu/igpu0/ctrl",
];

pub fn read(survey: &Survey<'_>) -> Result<Nvidia> {
    let library = load(survey, &[NVIDIA])?;
    let library_version = library
        .path
        .as_ref()
        .and_then(|path| version(path.as_ref()));
    let mut core_error = None;
    if let Some(version) = &library_version {
        // libEGL_nvidia calls `dlopen` on libnvidia-eglcore only at first use, and says nothing if that fails.
        let core = format!("libnvidia-eglcore.so.{version}");
        core_error = load(survey, &[NVIDIA, &core])?.error;
    }

    let module_version = module_version();
    let mut matching_folders = folders_with(NVIDIA);
    matching_folders.retain(|folder| {
        module_version.is_some() && version(&Path::new(folder).join(NVIDIA)) == module_version
    });
    let patterns = ["/dev/nvidia[0-9]*", "/dev/nvidiactl"].into_iter();
    let nodes = Vec::from_iter(patterns.chain(TEGRA_NODES).flat_map(matching).map(text));
    Ok(Nvidia {
        is_tegra: nodes
            .iter()
            .any(|node| TEGRA_NODES.contains(&node.as_str())),
        is_legacy_image: variable("CUDA_VERSION").is_some()
            && variable("NVIDIA_REQUIRE_CUDA").is_none(),
        module_version,
        nodes,
        library,
        library_version,
        matching_folders,
        core_error,
        mig: mig(&survey.environment),
        platforms: vendor_files(survey, platform_files(&survey.environment), false)?,
    })
}

/// Whether the Apptainer container that doctor is in has NVIDIA's libraries. `--nv` binds the host's NVIDIA and GL
/// libraries in `/.singularity.d/libs`, and `--nvccli` puts them among the image's.
pub fn apptainer_flag() -> Apptainer {
    let mut bound = matching("/.singularity.d/libs/*").map(file_name);
    let has_nv = bound.any(|name| ["nvidia", "cuda", "GL"].iter().any(|it| name.contains(it)))
        || search::in_system("libnvidia-ml.so.1".as_ref()).is_some();
    match has_nv || !Path::new("/.singularity.d").exists() {
        true => Apptainer::WithNv,
        false => Apptainer::WithoutNv,
    }
}

fn is_version(word: &str) -> bool {
    word.contains('.') && word.split('.').all(|part| part.parse::<u32>().is_ok())
}

/// From a line such as "NVRM version: NVIDIA UNIX x86_64 Kernel Module  550.127.05  Tue Oct 8".
fn module_version() -> Option<String> {
    let files = ["/proc/driver/nvidia/version", "/sys/module/nvidia/version"];
    let text = files
        .iter()
        .find_map(|file| fs::read_to_string(file).ok())?;
    let mut words = text.lines().next()?.split_whitespace();
    words.find(|word| is_version(word)).map(String::from)
}

/// The driver's version, which ends the name behind the `.so.0` symlink. Where a container has a plain file
/// in place of the symlink, it ends a `libnvidia-*` name in `DT_NEEDED`.
fn version(library: &Path) -> Option<String> {
    let needed = Linked::read(library).ok()?.needed.into_iter().map(text);
    let real_name = file_name(library.canonicalize().ok()?);
    let nvidias = needed.filter(|name| name.starts_with("libnvidia-"));
    [real_name].into_iter().chain(nvidias).find_map(|name| {
        let (_, ending) = name.split_once(".so.")?;
        is_version(ending).then(|| ending.into())
    })
}

/// The files that name the libraries through which NVIDIA's driver serves GBM, Wayland and X11.
fn platform_files(environment: &Environment) -> Vec<String> {
    const FOLDERS: &str = "/etc/egl/egl_external_platform.d:/usr/share/egl/egl_external_platform.d";
    let variables = [
        "__EGL_EXTERNAL_PLATFORM_CONFIG_FILENAMES",
        "__EGL_EXTERNAL_PLATFORM_CONFIG_DIRS",
    ];
    json_files(environment, variables, FOLDERS)
}

fn mig(environment: &Environment) -> Option<String> {
    for name in ["CUDA_VISIBLE_DEVICES", "NVIDIA_VISIBLE_DEVICES"] {
        if let Some(value) = environment.get(name).filter(|value| value.contains("MIG-")) {
            return Some(format!("{name}={value}"));
        }
    }
    let mut instances = matching("/proc/driver/nvidia/capabilities/*/mig/gi*");
    instances.next().map(text)
}
