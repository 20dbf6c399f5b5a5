//! What the loader finds, what it passes over, and what it says when it fails.

use std::path::{Path, PathBuf};

use anyhow::Result;
use common::drm::Machine;
use common::{glvnd, ld_cache, settings};
use itertools::Itertools;

use super::bundle::is_part_of_libc;
use super::{file_name, is_same, matching, text};
use crate::child::Task;
use crate::doctor::facts::{Candidate, Libraries, Load, LoaderError, Unusable, VendorFile};
use crate::library::{cache, linked::Linked, search};
use crate::survey::environment::Environment;
use crate::survey::{Listing, Survey, drop_in};
use crate::{library, lossy, program};

/// Folders where drivers get installed, and that may be missing from ld.so.cache.
const DRIVER_FOLDERS: [&str; 11] = [
    // Kubernetes, Apptainer, WSL and NixOS
    "/usr/local/nvidia/*",
    "/.singularity.d/libs",
    "/usr/lib/wsl/lib",
    "/run/opengl-driver/lib",
    // Colab's lib64-nvidia
    "/usr/*",
    // Distributions and boards: tegra-egl, mali, /opt/vc/lib
    "/usr/lib/*",
    "/usr/lib/*/*",
    "/usr/lib64/*",
    "/usr/local/lib",
    "/opt/*",
    "/opt/*/lib",
];

pub fn read(
    survey: &Survey<'_>,
    machine: &Machine,
    listing: &Listing,
    said: &[String],
) -> Result<Libraries> {
    let event = |name: &str| listing.outcome.named(name).next();
    let libegl = event("library").map(|it| it.path.clone());
    let is_libglvnd = listing.outcome.answer.is_libglvnd;
    let libglvnd = libegl.as_deref().filter(|_| is_libglvnd);
    let paths = libglvnd.map(|libegl| vendor_paths(&survey.environment, libegl));
    let vendor_files = vendor_files(survey, paths.unwrap_or_default(), true)?;
    let mut errors = mesa_errors(said);
    let named = vendor_files.iter().filter(|file| file.library.is_some());
    errors.extend(named.filter_map(|file| file.error.clone()));

    let errors = errors.into_iter().unique();

    let mesa = load(survey, &[glvnd::MESA])?;
    let has_mesa_file = vendor_files.iter().any(|file| file.leads_to(glvnd::MESA));
    let mut spare_mesa_file = None;
    if is_libglvnd && mesa.path.is_some() && !has_mesa_file {
        let (name, json) = ("50_mesa.json", glvnd::file_naming(glvnd::MESA));
        let folder = cache::folder("vendor-", &[(name, json.as_bytes())]);
        spare_mesa_file = folder.ok().map(|folder| text(folder.join(name)));
    }
    let given = survey.environment.variable(settings::VENDOR);
    let given = given.map(|path| candidate(&vendor_libegl(path.trim().as_ref())));
    let added = event("extensions").map_or("", |it| &it.added);
    let client = listing.outcome.answer.strings.get("EGL_EXTENSIONS");
    let own = client.iter().flat_map(|it| it.split(' '));
    let mut own = own.filter(|name| !added.split(' ').contains(name));
    Ok(Libraries {
        failure: match libegl {
            None => Some(why_unusable(survey, given.as_ref())?),
            Some(_) => None,
        },
        own: own.join(" "),
        added: added.into(),
        given,
        lost_by_drop_in: drop_in::lost_library().map(text),
        mesa,
        spare_mesa_file,
        vendor_folders: libglvnd
            .map(|it| glvnd::default_folders(&lossy::path(it)))
            .unwrap_or_default(),
        d3d12: match machine.is_wsl {
            true => Some(load(survey, &["libd3d12.so"])?),
            false => None,
        },
        others: other_libegls(libegl.as_deref()),
        loader_errors: errors
            .map(|it| loader_error(&survey.environment, it))
            .collect(),
        missing_drivers: missing_drivers(said),
        libegl,
        is_libglvnd,
        vendor_files,
    })
}

fn why_unusable(survey: &Survey<'_>, given: Option<&Candidate>) -> Result<Unusable> {
    let loaded = load(survey, &[given.map_or("libEGL.so.1", |it| &it.path)])?;
    Ok(match loaded.error {
        Some(_) if loaded.is_absent && given.is_none() => Unusable::Absent,
        Some(error) => Unusable::DoesNotLoad(error),
        None => Unusable::NotEgl,
    })
}

/// Has a child load the libraries in turn. If the loader does not find the first, that is looked for elsewhere.
pub fn load(survey: &Survey<'_>, names: &[&str]) -> Result<Load> {
    let libraries = names.iter().map(|it| lossy::path(it).into()).collect();
    let answer = survey.ask(Task::Load { libraries }, &[])?.answer;
    let error = answer.error.as_deref().unwrap_or_default();
    let is_absent = error.starts_with(&format!("{}: cannot open", names[0]));
    Ok(Load {
        path: answer.path,
        error: answer.error,
        is_absent,
        elsewhere: if is_absent {
            folders_with(names[0])
        } else {
            Vec::new()
        },
    })
}

/// Those of `DRIVER_FOLDERS` that have this library for this architecture.
pub fn folders_with(name: &str) -> Vec<String> {
    let folders = DRIVER_FOLDERS.into_iter().flat_map(matching).unique();
    folders
        .filter(|it| program::is_native(&it.join(name)))
        .map(text)
        .collect()
}

/// The vendor files (ICD JSON) that this libglvnd reads.
pub fn vendor_paths(environment: &Environment, libegl: &str) -> Vec<String> {
    let built_in = glvnd::default_folders(&lossy::path(libegl));
    let variables = [glvnd::FILES_VARIABLE, glvnd::FOLDERS_VARIABLE];
    json_files(environment, variables, &built_in)
}

/// The files that the first variable lists, or else those in the folders of the second, or else in `default`.
pub fn json_files(environment: &Environment, variables: [&str; 2], default: &str) -> Vec<String> {
    let [files, folders] = variables.map(|name| environment.get(name));
    if let Some(list) = files {
        let files = list.split(':').filter(|it| !it.is_empty());
        return files.map(text).collect();
    }
    let files = glvnd::files_in(lossy::value(folders.unwrap_or(default)));
    files.iter().map(text).collect()
}

/// libglvnd does not say why a vendor failed, so a child loads each again.
pub fn vendor_files(
    survey: &Survey<'_>,
    paths: Vec<String>,
    needs_egl_main: bool,
) -> Result<Vec<VendorFile>> {
    let mut files = Vec::new();
    for file in paths {
        let mut vendor = VendorFile {
            file,
            ..VendorFile::default()
        };
        match glvnd::library(&lossy::path(&vendor.file)) {
            Ok(library) => {
                let loaded = load(survey, &[&text(&library)])?;
                let exports = |path: String| {
                    Linked::read(path.as_ref()).map_or(Some(false), |it| it.defines("__egl_Main"))
                };
                let lacks_main = needs_egl_main && loaded.path.and_then(exports) == Some(false);
                vendor.error = loaded
                    .error
                    .or(lacks_main.then(|| "it has no __egl_Main".into()));
                vendor.is_dangling = glvnd::is_dangling(&library);
                vendor.library = Some(text(library));
            }
            Err(error) => vendor.error = Some(error),
        }
        files.push(vendor);
    }
    Ok(files)
}

/// The file that `--vendor` leads to. A bare name is the loader's to find.
fn vendor_libegl(given: &Path) -> PathBuf {
    let path = library::vendor(given);
    match search::find(path.as_os_str(), None) {
        Some(found) if path.is_relative() => found.path,
        _ => path,
    }
}

fn candidate(path: &Path) -> Candidate {
    // Broadcom's pair are libbrcmEGL.so and libbrcmGLESv2.so.
    let stem = file_name(path)
        .split(".so")
        .next()
        .unwrap_or_default()
        .replace("EGL", "GLESv2");
    let candidates = [".so.2", ".so"].map(|ending| path.with_file_name(format!("{stem}{ending}")));
    Candidate {
        path: text(path),
        is_libglvnd_vendor: program::has_dynamic_name(path, "__egl_Main"),
        gles: candidates
            .iter()
            .find(|gles| *gles != path && lossy::path(gles).exists())
            .map(text),
    }
}

fn other_libegls(loaded: Option<&str>) -> Vec<Candidate> {
    let mut paths = Vec::new();
    for name in ["libbrcmEGL.so", "libEGL.so.1", "libEGL.so"] {
        paths.extend(ld_cache::paths(name.as_ref()));
        paths.extend(folders_with(name).iter().map(|it| Path::new(it).join(name)));
    }
    paths.retain(|it| program::is_native(it) && !loaded.is_some_and(|loaded| is_same(loaded, it)));
    let distinct = paths.iter().unique_by(|it| it.canonicalize().ok());
    distinct.map(|it| candidate(it)).collect()
}

/// Mesa reports each path that it tried as "MESA-LOADER: failed to open PATH: ERROR", and then the
/// driver's name in the same form, with the last error only.
fn mesa_failures(said: &[String]) -> impl Iterator<Item = (&str, &str)> {
    said.iter().filter_map(|line| {
        line.split_once("MESA-LOADER: failed to open ")?
            .1
            .split_once(": ")
    })
}

/// The `dlopen` errors of Mesa's drivers that exist and do not load.
fn mesa_errors(said: &[String]) -> Vec<String> {
    let is_there = |(path, _): &(&str, &str)| path.starts_with('/') && lossy::path(path).exists();
    mesa_failures(said)
        .filter(is_there)
        .map(|(_, error)| error.into())
        .collect()
}

fn missing_drivers(said: &[String]) -> Vec<String> {
    let is_there = |file: &str| {
        mesa_failures(said).any(|(path, _)| path.ends_with(file) && lossy::path(path).exists())
    };
    let names = mesa_failures(said).filter(|(name, _)| !name.contains('/'));
    let files = names.map(|(name, _)| format!("{name}_dri.so")).unique();
    files.filter(|file| !is_there(file)).collect()
}

/// The library of the same soname that the loader would take if `path` were not there.
fn next_copy(environment: &Environment, path: &str) -> Option<String> {
    let soname = Linked::read(path.as_ref()).ok()?.soname;
    let name = soname.unwrap_or(file_name(path).into());
    let on_path = environment
        .folders()
        .map(|folder| Path::new(folder).join(&name));
    let mut copies = on_path.chain(search::in_system(&name).map(|it| it.path));
    copies
        .find(|copy| program::is_native(copy) && !is_same(path, copy))
        .map(text)
}

fn loader_error(environment: &Environment, text: String) -> LoaderError {
    // "/env/lib/libstdc++.so.6: version `GLIBCXX_3.4.30' not found (required by ...)"
    let too_old = text.split_once(": version `").map(|it| it.0.to_string());
    let replaceable = too_old.as_ref().filter(|path| !is_part_of_libc(path));
    LoaderError {
        other_copy: replaceable.and_then(|path| next_copy(environment, path)),
        too_old,
        text,
    }
}
