//! Takes the folder of `egl-shim path --drop-in` away from the command's children. They have the shim
//! preloaded, and the stand-in may lead to another build of it.

use std::env;
use std::path::{Path, PathBuf};

use common::environment::LIBRARY_PATH;
use common::settings::{self, Settings};

use super::change::Step;
use crate::library::drop_in::SONAMES;
use crate::library::linked::Linked;
use crate::library::{self, search};
use crate::lossy::is_same;

/// The real libEGL, if this is a drop-in folder.
fn driver_of(folder: &Path) -> Option<PathBuf> {
    let libegl = Linked::read(&folder.join(SONAMES[0])).ok()?;
    libegl.stands_in_for().map(PathBuf::from)
}

/// The drop-in folder from which the loader would take libEGL, and its real libEGL.
fn in_effect() -> Option<(PathBuf, PathBuf)> {
    let mut folders = search::library_path().into_iter();
    let folder = folders.find(|folder| folder.join(SONAMES[0]).exists())?;
    driver_of(&folder).map(|driver| (folder, driver))
}

/// `LD_LIBRARY_PATH` without its drop-in folders.
pub fn other_folders() -> Vec<PathBuf> {
    let mut folders = search::library_path();
    folders.retain(|folder| driver_of(folder).is_none());
    folders
}

/// A `DT_NEEDED` library of the stand-in that is gone: the real libEGL, or the shim.
pub fn lost_library() -> Option<PathBuf> {
    let (folder, driver) = in_effect()?;
    [driver, folder.join(library::NAME)]
        .into_iter()
        .find(|path| !path.exists())
}

/// The steps that lead to the same driver without the drop-in.
pub fn bypass() -> Vec<Step> {
    let Some((_, driver)) = in_effect() else {
        return Vec::new();
    };
    let others = env::join_paths(other_folders()).unwrap_or_default();
    let mut steps = vec![Step::set(LIBRARY_PATH, others.display().to_string())];
    let found = search::find(SONAMES[0].as_ref(), None);
    if driver.exists()
        && !found.is_some_and(|it| is_same(it.path, &driver))
        && Settings::read().libegl.is_none()
    {
        steps.push(Step::set(settings::VENDOR, driver.display().to_string()));
    }
    steps
}
