//! Works out which of a process's libraries are not the system's.

use std::path::{Path, PathBuf};

use common::settings;

use super::{file_name, is_same, text};
use crate::doctor::facts::Process;
use crate::library::linked::Linked;
use crate::library::search;
use crate::survey::environment::{Bundle, Environment, Shadow};

const LIBEGL: &str = "libEGL.so.1";

/// These work only with the loader of their own build, and so can never be preloaded.
pub fn is_part_of_libc(path: &str) -> bool {
    let names = [
        "ld-",
        "libc.so",
        "libc-2",
        "libm.so",
        "libdl.so",
        "libpthread.so",
        "librt.so",
    ];
    names.iter().any(|start| file_name(path).starts_with(start))
}

/// `None` unless the system has another library of this one's name.
pub fn shadow(path: &str) -> Option<Shadow> {
    let library = Linked::read(path.as_ref()).ok()?;
    // `/proc` gives the real file's name, which may have more of a version than the one that is searched for.
    let is_real_name = file_name(path)
        .split_once(".so.")
        .is_some_and(|(_, version)| version.contains('.'));
    let name = library
        .soname
        .clone()
        .filter(|_| is_real_name)
        .unwrap_or(file_name(path).into());
    let hidden = text(search::in_system(&name)?.path);
    let is_shadow = !is_same(path, &hidden)
        && library.stands_in_for().is_none()
        && name != crate::library::NAME;
    is_shadow.then(|| Shadow {
        path: text(PathBuf::from_iter(Path::new(path).components())),
        hidden,
    })
}

/// Whether the loader comes to this file when it searches these folders for the name of the one that it hides.
fn is_in(mut folders: impl Iterator<Item = impl AsRef<Path>>, shadow: &Shadow) -> bool {
    folders.any(|folder| {
        is_same(
            folder.as_ref().join(file_name(&shadow.hidden)),
            &shadow.path,
        )
    })
}

pub fn of(process: &Process) -> Bundle {
    let executable = Linked::read(process.executable.as_ref()).ok();
    let is_foreign = |path: &&String| {
        let system = search::in_system(file_name(path).as_ref());
        system.is_none_or(|system| !is_same(system.path, path))
    };
    let loader = process.loader.as_ref().filter(is_foreign).cloned();
    let with_rpath = executable.iter().filter(|it| it.runpath.is_none());
    let mut environment = Environment {
        bundle: Bundle {
            libc: process
                .libc
                .as_ref()
                .filter(is_foreign)
                .filter(|_| loader.is_some())
                .cloned(),
            loader,
            rpath: with_rpath.flat_map(Linked::run_path).map(text).collect(),
            ..Bundle::default()
        },
        ..process.environment.clone()
    };

    let is_found = |it: &Shadow| {
        is_in(environment.folders(), it)
            || environment.preloads().any(|entry| is_same(entry, &it.path))
    };
    let mut loaded: Vec<Shadow> = process
        .loaded
        .iter()
        .filter_map(|path| shadow(path))
        .collect();
    loaded.retain(|it| !is_found(it) && !is_part_of_libc(&it.path));

    // A libEGL that no search leads to was opened by its path, and no preload would take its place.
    if let (Some(libegl), None) = (&process.libegl, environment.get(settings::VENDOR)) {
        let libraries = process
            .loaded
            .iter()
            .filter_map(|it| Linked::read(it.as_ref()).ok());
        let mut folders: Vec<PathBuf> = libraries
            .chain(executable)
            .flat_map(|it| it.run_path())
            .collect();
        folders.extend(environment.folders().map(PathBuf::from));
        let mut places = folders
            .iter()
            .map(|folder| folder.join(LIBEGL))
            .chain(search::in_system(LIBEGL.as_ref()).map(|it| it.path));
        if !places.any(|place| is_same(place, libegl))
            && !environment.preloads().any(|it| is_same(it, libegl))
        {
            loaded.retain(|it| !is_same(&it.path, libegl));
            environment.bundle.libegl = Some(libegl.clone());
        }
    }
    Bundle {
        loaded,
        ..environment.bundle
    }
}
