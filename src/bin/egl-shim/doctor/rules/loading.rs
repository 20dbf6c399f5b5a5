//! A libEGL loads, but the GPU's driver does not.

use common::glvnd::{FILES_VARIABLE, MESA, NVIDIA};

use super::{
    Finding, Fix, advice, change, found, if_it_helps, install, libegl, listed, register_as_root,
    unregistered,
};
use crate::doctor::facts::{Candidate, Facts, Gpu, LoaderError};
use crate::survey::change::Step;

/// Whether Mesa should be rendering and is not: on an idle GPU, or on the CPU where no GPU can draw.
fn is_mesa_wanted(facts: &Facts) -> bool {
    let is_for_mesa = |gpu: &Gpu| gpu.driver != "nvidia" && !gpu.is_denied();
    facts.idle_gpus().any(is_for_mesa)
        || ((!facts.has_gpu() || facts.accelerator.is_some()) && !facts.can_render())
}

/// Most often the libstdc++ of a conda environment, or the libc of a snap.
pub fn too_old(facts: &Facts) -> Option<Finding> {
    let errors = &facts.libraries.loader_errors;
    let (error, old) = errors
        .iter()
        .find_map(|it| Some((it, it.too_old.as_ref()?)))?;
    let is_for_nvidia = facts.nvidia.library.error.as_ref() == Some(&error.text);
    if !facts.falls_short() || !(is_mesa_wanted(facts) || is_for_nvidia || facts.culprit.is_some())
    {
        return None;
    }
    let preload =
        |copy: &String| if_it_helps("Load a newer copy first", [Step::Preload(copy.clone())]);
    let mut fixes = Vec::from_iter(error.other_copy.as_ref().map(preload));
    fixes.push(advice(match error.other_copy {
        Some(_) if old.contains("libstdc++") => "Update that library. In conda, libstdc++ is conda-forge's libstdcxx-ng",
        Some(_) => "Update that library",
        None => "No other copy can be preloaded, so match the versions: use a newer build of what brings that library, or a driver that was built for it",
    }));
    found(
        format!(
            "A library from {} is too old for the driver: {}.",
            facts.origin(old),
            error.text
        ),
        fixes,
    )
}

pub fn wsl_library(facts: &Facts) -> Option<Finding> {
    let d3d12 = facts.libraries.d3d12.as_ref()?;
    let error = d3d12.error.as_ref().filter(|_| !facts.has_working_gpu())?;
    let search = |folder: &String| {
        let steps = vec![Step::Search(folder.clone()), super::variables::use_d3d12()];
        change(format!("Have the loader search {folder}"), steps)
    };
    let mut fixes: Vec<Fix> = d3d12.elsewhere.iter().map(search).collect();
    if fixes.is_empty() {
        fixes.push(advice(match facts.in_container() {
            true => "Start the container with -v /usr/lib/wsl:/usr/lib/wsl -e LD_LIBRARY_PATH=/usr/lib/wsl/lib",
            false => "Run `wsl --update` in Windows, which provides it in /usr/lib/wsl/lib",
        }));
    }
    found(
        format!("Mesa cannot reach WSL's GPU without Direct3D's library: {error}."),
        fixes,
    )
}

/// The loader takes libglvnd's libEGL where the GPU needs the board's own, or the other way round.
pub fn other_libegl(facts: &Facts) -> Vec<Finding> {
    let finding = |other: &Candidate| {
        facts.idle_gpus().next()?;
        let (path, loaded) = (&other.path, facts.libraries.libegl.as_ref()?);
        found(
            format!("{path} drives a GPU that goes unused, but the loader prefers {loaded}."),
            [libegl::use_other(other)],
        )
    };
    facts.libraries.others.iter().filter_map(finding).collect()
}

pub fn mesa_unregistered(facts: &Facts) -> Option<Finding> {
    let libraries = &facts.libraries;
    let path = libraries.mesa.path.as_ref()?;
    if !libraries.is_libglvnd || libraries.is_registered(MESA) || !is_mesa_wanted(facts) {
        return None;
    }
    let mut fixes = Vec::new();
    if let Some(spare) = &libraries.spare_mesa_file {
        let files = libraries.vendor_files.iter().map(|it| it.file.as_str());
        let files: Vec<&str> = files.chain([spare.as_str()]).collect();
        let steps = vec![Step::set(FILES_VARIABLE, files.join(":"))];
        fixes.push(change("Name a vendor file for it", steps));
    }
    fixes.push(register_as_root(facts, MESA, "50_mesa.json"));
    found(unregistered(facts, MESA, path), fixes)
}

pub fn does_not_load(facts: &Facts) -> Option<Finding> {
    // NVIDIA's library has rules of its own, and a file that is not JSON names no driver.
    let libraries = &facts.libraries;
    let is_from_mesa = |error: &&LoaderError| {
        let file = libraries.source_of(error);
        file.is_none_or(|file| file.library.as_ref().is_some_and(|it| it.contains("mesa")))
    };
    let error = libraries.loader_errors.iter().find(is_from_mesa)?;
    if !is_mesa_wanted(facts) {
        return None;
    }
    let source = libraries
        .source_of(error)
        .map(|it| format!(", which {} names,", it.file))
        .unwrap_or_default();
    let fix = match error.text.contains("failed to map segment") {
        true => advice("Raise `ulimit -v`, or mount its file system without noexec"),
        false => install(facts, "Install or mend the file that the loader names"),
    };
    found(
        format!("Mesa's driver{source} does not load: {}.", error.text),
        [fix],
    )
}

pub fn mesa_missing(facts: &Facts) -> Option<Finding> {
    let libraries = &facts.libraries;
    if !libraries.is_libglvnd || !is_mesa_wanted(facts) {
        return None;
    }
    if libraries.mesa.path.is_none() && !libraries.is_registered(MESA) {
        return found(
            format!("libglvnd needs a vendor to render with, and Mesa's {MESA} is not installed."),
            [install(
                facts,
                "Install it: the package is libegl-mesa0 or mesa-libEGL",
            )],
        );
    }
    // Mesa looks for a driver for every node, whatever it is for.
    let mut missing = libraries.missing_drivers.clone();
    missing.retain(|file| {
        !["nvidia", "vgem", "zink"]
            .iter()
            .any(|name| file.starts_with(name))
    });
    missing.first()?;
    found(
        format!("Mesa does not find its driver {}.", listed(&missing)),
        [install(
            facts,
            "Install Mesa's drivers: the package is libgl1-mesa-dri or mesa-dri-drivers",
        )],
    )
}

pub fn vendor_file_broken(facts: &Facts) -> Option<Finding> {
    let has_unregistered = facts.devices.iter().any(|it| it.unregistered);
    let mut causes = Vec::new();
    for vendor in &facts.libraries.vendor_files {
        let (file, Some(error)) = (&vendor.file, &vendor.error) else {
            continue;
        };
        match &vendor.library {
            None => causes.push(format!("{file} is unusable: {error}.")),
            // Mesa and NVIDIA have rules of their own, for where they matter. Images carry their files to any machine.
            Some(_) if vendor.names(MESA) && (!vendor.is_dangling || is_mesa_wanted(facts)) => {}
            Some(_) if vendor.names(NVIDIA) && (!vendor.is_dangling || has_unregistered) => {}
            Some(library) => causes.push(format!(
                "{file} names {library}, which does not load: {error}."
            )),
        }
    }
    causes.first()?;
    found(
        causes.join(" "),
        [advice("Mend or remove that. libglvnd goes on without it")],
    )
}
