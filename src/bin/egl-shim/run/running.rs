//! `run --drop-in` for Python's `egl_shim.enable()`: the program is running already, so it is told what to do
//! to itself, or why that would not work.
//!
//! Standard input has a `Process`, as JSON. The answer is the stand-ins to load, an empty item, and the variables
//! to set as `NAME=VALUE`. A NUL separates the items.

use std::env;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use common::settings::{self, Settings};
use serde::Deserialize;

use super::{Flags, Variable, check_trace_file};
use crate::library::drop_in::{DropIn, SONAMES};
use crate::library::{self, linked::Linked};
use crate::{output, survey};

#[derive(Deserialize)]
struct Process {
    /// Its `/proc/self/maps`.
    maps: String,
    shim: Option<Shim>,
}

/// The library, in a process that has loaded it.
#[derive(Deserialize)]
struct Shim {
    /// The shim has read its `EGL_SHIM_*` variables.
    has_started: bool,
    /// `EGL_SHIM_DEVICE` and `EGL_SHIM_SELECT` can no longer change either.
    has_chosen: bool,
    /// The shim is in the global scope, as with `LD_PRELOAD`, so every library's linked EGL calls reach it.
    is_global: bool,
}

/// Whether `enable()` is the caller. A variable says so, since shell completions would offer even a hidden flag.
pub fn is_asking() -> bool {
    env::var_os("EGL_SHIM_ALREADY_RUNNING").is_some()
}

pub fn answer(flags: &Flags, drop_in: &DropIn, variables: &[Variable]) -> Result<ExitCode> {
    let process: Process = serde_json::from_reader(std::io::stdin().lock())?;
    let inherited = Settings::read();
    ensure!(
        !inherited.disabled,
        "EGL_SHIM_DISABLE is set, so the shim would do nothing: unset it"
    );
    let selectors = match &flags.device {
        Some(given) => Some(given.to_string_lossy().into_owned()),
        None => inherited.selection.selectors,
    };
    let is_blank = |list: &str| list.replace(',', "").trim().is_empty();
    ensure!(
        !selectors.as_deref().is_some_and(is_blank),
        "device is empty: give a selector, or leave it out"
    );
    ensure!(
        flags.select.is_none() || selectors.is_some(),
        "select does nothing without a device: give one"
    );
    if let Some(file) = &flags.trace_file {
        check_trace_file(file)?;
    }
    process.check_in_time(&drop_in.driver, variables)?;
    if let Some(selectors) = selectors {
        check_selectors(&selectors, &drop_in.driver)?;
    }

    let mut items = Vec::from(SONAMES.map(|name| drop_in.folder.join(name).into_os_string()));
    items.push(OsString::new());
    for (name, value) in variables {
        items.push([name.as_ref(), value.as_os_str()].join("=".as_ref()));
    }
    output::print(items.join("\0".as_ref()).as_bytes())
}

impl Process {
    fn check_in_time(&self, driver: &Path, variables: &[Variable]) -> Result<()> {
        let files = self.files();
        match &self.shim {
            None => {
                if let Some(old) = files.iter().find(|file| file.ends_with(library::NAME)) {
                    bail!(
                        "an older release of the shim is loaded ({}): start Python without it in LD_PRELOAD",
                        old.display()
                    );
                }
            }
            Some(shim) => {
                if let Some((name, _)) = variables.iter().find(|it| shim.is_too_late_for(it)) {
                    bail!(
                        "it is too late to change {name}: this process, or the one that it was forked from, has \
                         used EGL. Restart it (in a notebook, the kernel) and call enable() with these arguments \
                         first, or start workers by \"spawn\""
                    );
                }
            }
        }
        if !self.shim.as_ref().is_some_and(|shim| shim.is_global)
            && let Some(egl) = unwrapped_egl(&files, driver)
        {
            bail!(
                "it is too late: {} is already loaded. Restart Python (in a notebook, the kernel) and call \
                 enable() before the import that loads it, or start Python with `egl-shim run`",
                egl.display()
            );
        }
        Ok(())
    }

    fn files(&self) -> Vec<&Path> {
        let paths = self.maps.lines().filter_map(|it| it.get(it.find('/')?..));
        let paths = paths.map(|path| Path::new(path.trim_end_matches(" (deleted)")));
        let mut files: Vec<_> = paths.collect();
        files.dedup();
        files
    }
}

impl Shim {
    fn is_too_late_for(&self, (name, value): &Variable) -> bool {
        let is_fixed = match *name {
            settings::DEVICE | settings::SELECT => self.has_chosen,
            // `LD_PRELOAD` and `LD_LIBRARY_PATH` matter only to children, so it is never too late for them.
            _ => self.has_started && !name.starts_with("LD_"),
        };
        is_fixed && env::var_os(name).unwrap_or_default() != *value
    }
}

/// A libEGL that was loaded without a stand-in in front of it. A wheel's copy has a name like
/// `libEGL-1a2b3c4d.so.1`, and the file behind a board's `libEGL.so.1` can have any.
fn unwrapped_egl<'a>(files: &[&'a Path], driver: &Path) -> Option<&'a Path> {
    let driver = driver.canonicalize().unwrap_or_default();
    let mut loaded = files.to_vec();
    loaded.retain(|file| {
        let name = file.file_name().unwrap_or_default().as_bytes();
        name.starts_with(b"libEGL.") || name.starts_with(b"libEGL-") || *file == driver
    });
    let mut wrapped: Vec<PathBuf> = Vec::new();
    for library in loaded.iter().filter_map(|file| Linked::read(file).ok()) {
        if let Some(real) = library.stands_in_for() {
            wrapped.extend(real.canonicalize());
            wrapped.push(library.path);
        }
    }
    loaded.retain(|file| !wrapped.iter().any(|it| it == file));
    loaded.first().copied()
}

/// Has a child list the devices as the program would.
fn check_selectors(selectors: &str, driver: &Path) -> Result<()> {
    let driver = survey::Driver {
        vendor: Some(driver.into()),
        timeout: 60,
    };
    let outcome = survey::Survey::new(&driver)?.list_selected(selectors, &[])?;
    if let Some(unmet) = outcome.unmet() {
        bail!(
            "{unmet}. Choose from egl_shim.devices(); if a GPU is missing, egl_shim.doctor() says why"
        );
    }
    if let Some(error) = outcome.answer.error {
        bail!("cannot list the devices: {error}; egl_shim.doctor() may say why");
    }
    Ok(())
}
