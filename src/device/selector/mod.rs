//! Applies `EGL_SHIM_DEVICE`: gathers what the selectors need to know, and has `choose` decide.

mod matching;
mod syntax;

use std::fs;
use std::path::Path;

use super::Device;
use crate::drm::{device_number, names};
use crate::egl::tokens::CUDA_DEVICE_NV;
use crate::os::environ::text;
use matching::{Candidate, Surroundings, matches};
use syntax::{Selector, fold, parse_list};

/// Launchers run inside each other, so the innermost comes first: torchrun, Open MPI, MPICH, MVAPICH, Slurm.
const RANKS: [&str; 5] = [
    "LOCAL_RANK",
    "OMPI_COMM_WORLD_LOCAL_RANK",
    "MPI_LOCALRANKID",
    "MV2_COMM_WORLD_LOCAL_RANK",
    "SLURM_LOCALID",
];

/// The chosen devices in order, of which there is at least one, or the message for the user.
pub fn chosen(list: &str, all: &[&'static Device]) -> Result<Vec<&'static Device>, String> {
    let selectors =
        parse_list(list).map_err(|reason| format!("EGL_SHIM_DEVICE is refused: {reason}"))?;
    // Asking for an ordinal loads CUDA.
    let asks_cuda = selectors.iter().any(|it| {
        matches!(
            it.1,
            Selector::Cuda | Selector::CudaIndex(_) | Selector::CudaRank
        )
    });
    let mut candidates: Vec<_> = all
        .iter()
        .map(|device| candidate(device, asks_cuda))
        .collect();
    let around = Surroundings {
        rank: rank(),
        node: &node,
    };

    let mut chosen = Vec::new();
    for (typed, selector) in &selectors {
        let mut found = matches(selector, &candidates, &around);
        if found.is_err() && matches!(selector, Selector::Name(_)) {
            // People type `llvmpipe`, which only GL knows. That is worth initialising for, as a last resort.
            for (candidate, device) in candidates.iter_mut().zip(all) {
                candidate
                    .names
                    .extend(device.renderer().map(|renderer| renderer.name.clone()));
            }
            found = matches(selector, &candidates, &around);
        }
        for device in found
            .map_err(|reason| unmatched(typed, &reason, all))?
            .into_iter()
            .map(|index| all[index])
        {
            if !chosen.contains(&device) {
                chosen.push(device);
            }
        }
    }
    Ok(chosen)
}

fn unmatched(typed: &str, reason: &str, all: &[&Device]) -> String {
    let reason = if reason.is_empty() {
        String::new()
    } else {
        format!(" ({reason})")
    };
    let labels: Vec<String> = all
        .iter()
        .map(|device| device.label().to_string())
        .collect();
    let devices = if all.is_empty() {
        "none".into()
    } else {
        labels.join(", ")
    };
    format!("EGL_SHIM_DEVICE: \"{typed:.200}\" matches no device{reason}. Devices: {devices}")
}

fn candidate(device: &Device, asks_cuda: bool) -> Candidate<'_> {
    let (description, hardware) = (&device.description, device.hardware());
    let mut names = vec![device.name()];
    names.extend(
        hardware
            .into_iter()
            .flat_map(|it| [names::maker(it).to_string(), it.driver.clone()]),
    );
    let cuda_ordinal = (asks_cuda && description.is_nvidias())
        .then(|| device.driver.device_attrib(device.handle(), CUDA_DEVICE_NV));
    // A device that was never to be probed is taken for its hardware. One whose probe failed is unknown.
    let is_known = description.is_software.is_some()
        || device.renderer().is_some()
        || (!description.may_probe && hardware.is_some());
    Candidate {
        hash: device.hash,
        uuid: device.uuid,
        hardware,
        names,
        is_software: is_known.then(|| device.is_software()),
        is_foreign: description.is_foreign(),
        needs_nodes: !description.is_nvidias(),
        cuda_ordinal: cuda_ordinal.and_then(Result::ok),
    }
}

fn rank() -> Result<usize, String> {
    let set = RANKS.iter().find_map(|name| Some((name, text(name)?)));
    let (name, value) =
        set.ok_or("no launcher has set a local rank, such as LOCAL_RANK or SLURM_LOCALID")?;
    value
        .parse()
        .map_err(|_| format!("{name} is \"{value:.40}\", not a rank"))
}

fn node(typed: &str) -> Option<u64> {
    let in_any_case = || {
        let entries = ["/dev/dri", "/dev/dri/by-path", "/dev"]
            .into_iter()
            .filter_map(|it| fs::read_dir(it).ok());
        let wanted = fold(typed);
        let mut paths = entries.flatten().flatten().map(|entry| entry.path());
        paths.find(|path| Path::new(&fold(&path.to_string_lossy())).ends_with(&wanted))
    };
    device_number(&Path::new("/dev/dri").join(typed)).or_else(|| device_number(&in_any_case()?))
}
