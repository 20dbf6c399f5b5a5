//! Works out which of a process's libraries are not the system's.

use std::path::{Path, PathBuf};

use common::settings;

use super::{file_name, is_same, text};
use crate::doctor::facts::Process;
use crate::library::linked::Linked;
use crate::library::search;
use crate::survey::environment::{Bundle, Environment, Shadow};

const LIBEGL: &str = "libEGL.so.1";

/// glibc's libraries work only with the ld.so of their own build, and so can never be preloaded.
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

/// `None` unless the library at `path` hides a different one of the system's with the same name.
pub fn shadow(path: &str) -> Option<Shadow> {
    let library = Linked::read(path.as_ref()).ok()?;
    // `/proc/PID/maps` has the real name (`libfoo.so.1.2.3`), but ld.so searches for the soname (`libfoo.so.1`).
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
        && name != crate::library::NAME
        && !is_part_of_libc(path);
    is_shadow.then(|| Shadow {
        path: text(PathBuf::from_iter(Path::new(path).components())),
        hidden,
    })
}

/// Whether `LD_PRELOAD` has `path`, or a search of `DT_RPATH` and `LD_LIBRARY_PATH` for `name` finds it.
fn is_reached(environment: &Environment, name: &str, path: &str) -> bool {
    let mut files = environment.folders().map(|it| Path::new(it).join(name));
    files.any(|it| is_same(it, path)) || environment.preloads().any(|it| is_same(it, path))
}

fn unless_the_systems(path: Option<&str>) -> Option<String> {
    let path = path?;
    match search::in_system(file_name(path).as_ref()) {
        Some(system) if is_same(&system.path, path) => None,
        _ => Some(path.into()),
    }
}

pub fn of(process: &Process) -> Bundle {
    let executable = Linked::read(process.executable.as_ref()).ok();
    let loader = unless_the_systems(process.loader.as_deref());
    let with_rpath = executable.iter().filter(|it| it.runpath.is_none());
    let mut environment = Environment {
        bundle: Bundle {
            libc: unless_the_systems(process.libc.as_deref()).filter(|_| loader.is_some()),
            loader,
            rpath: with_rpath.flat_map(Linked::run_path).map(text).collect(),
            ..Bundle::default()
        },
        ..process.environment.clone()
    };

    let mut loaded: Vec<Shadow> = process
        .loaded
        .iter()
        .filter_map(|path| shadow(path))
        .collect();
    loaded.retain(|it| !is_reached(&environment, &file_name(&it.hidden), &it.path));

    // A libEGL that no search leads to was given to `dlopen` by its path, so `LD_PRELOAD` cannot replace it.
    if let (Some(libegl), None) = (&process.libegl, environment.get(settings::VENDOR)) {
        let libraries = process
            .loaded
            .iter()
            .filter_map(|it| Linked::read(it.as_ref()).ok());
        let run_paths = libraries.chain(executable).flat_map(|it| it.run_path());
        let system = search::in_system(LIBEGL.as_ref()).map(|it| it.path);
        let mut others = run_paths.map(|folder| folder.join(LIBEGL)).chain(system);
        if !is_reached(&environment, LIBEGL, libegl) && !others.any(|it| is_same(it, libegl)) {
            loaded.retain(|it| !is_same(&it.path, libegl));
            environment.bundle.libegl = Some(libegl.clone());
        }
    }
    Bundle {
        loaded,
        ..environment.bundle
    }
}
