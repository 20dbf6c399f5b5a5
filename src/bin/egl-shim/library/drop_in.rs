//! The drop-in: a folder that stands in for the system's libEGL.
//!
//! A *stand-in* is an empty library with one of libEGL's sonames, whose `DT_NEEDED` has first the shim and last the
//! real libEGL. Whoever links or opens it finds the shim's functions, and behind them the rest of the driver's.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use common::settings::Settings;
use object::elf::{DT_NEEDED, DT_RPATH, DT_SONAME};

use super::cache;
use super::linked::Linked;
use super::{NAME, empty, search};
use crate::lossy::is_same;

/// The sonames that programs link or `dlopen`. A few drivers have only `libEGL.so`.
pub const SONAMES: [&str; 2] = ["libEGL.so.1", "libEGL.so"];

pub struct DropIn {
    pub folder: PathBuf,
    /// The real libEGL.
    pub driver: PathBuf,
}

impl DropIn {
    /// Stands in for `vendor`, or else for `EGL_SHIM_VENDOR`, or else for the libEGL that `program` would load.
    pub fn write(vendor: Option<&Path>, program: Option<&Path>) -> Result<Self> {
        let program = program.and_then(|path| Linked::read(&path.canonicalize().ok()?).ok());
        let driver = match vendor.map(super::vendor).or(Settings::read().libegl) {
            Some(name) => named_driver(&name, program.as_ref())
                .with_context(|| format!("cannot use {}", name.display()))?,
            None => default_driver(program.as_ref())?,
        };
        ensure!(
            !driver.path.as_os_str().as_bytes().contains(&b'$'),
            "cannot use {}: the loader would expand the $ in its path",
            driver.path.display()
        );

        let [versioned, plain] = SONAMES;
        let files: [(&str, &[u8]); 3] = [
            // A copy of the shim: a sandbox that sees only `LD_LIBRARY_PATH` could not follow a symlink.
            (NAME, &std::fs::read(super::path()?)?),
            (versioned, &stand_in(versioned, plain, &driver)?),
            (plain, &stand_in(plain, versioned, &driver)?),
        ];
        Ok(Self {
            folder: cache::folder("drop-in-", &files)?,
            driver: driver.path,
        })
    }

    /// `LD_LIBRARY_PATH` with this folder first, and with no other drop-in.
    pub fn library_path(&self) -> Result<OsString> {
        let mut folders = search::library_path();
        folders.retain(|folder| {
            !Linked::read(&folder.join(SONAMES[0])).is_ok_and(|it| it.stands_in_for().is_some())
        });
        folders.insert(0, self.folder.clone());
        Ok(env::join_paths(folders)?)
    }
}

fn default_driver(program: Option<&Linked>) -> Result<Linked> {
    let found = SONAMES
        .iter()
        .find_map(|name| search::find(name.as_ref(), program));
    found.context(
        "there is no libEGL.so.1 to stand in for: install one (libegl1, or libglvnd-egl), \
         or set EGL_SHIM_VENDOR to its path",
    )
}

fn named_driver(name: &Path, program: Option<&Linked>) -> Result<Linked> {
    let mut driver = if name.as_os_str().as_bytes().contains(&b'/') {
        Linked::read(&std::path::absolute(name)?)?
    } else {
        search::find(name.as_os_str(), program).context("it is not on the library path")?
    };
    if let Some(real) = driver.stands_in_for() {
        bail!("it is a drop-in itself; name {} instead", real.display());
    }
    ensure!(
        may_be_egl(&driver),
        "it is not a libEGL; for a vendor of libglvnd's, name libglvnd's libEGL.so.1"
    );
    // Prefer the soname's symlink: it survives an upgrade, which renames libEGL.so.1.1.0.
    if let Some(link) = driver.soname.as_ref().map(|it| driver.folder().join(it))
        && is_same(&link, &driver.path)
    {
        driver.path = link;
    }
    Ok(driver)
}

/// A stub libEGL such as Rockchip's defines no EGL function itself, and leaves them to a `DT_NEEDED` library.
fn may_be_egl(driver: &Linked) -> bool {
    let lacks_egl = |library: &Linked| library.defines("eglGetError") == Some(false);
    let dependency =
        |name: &OsStr| sibling(driver, name).or_else(|| search::find(name, Some(driver)));
    let mut needed = driver.needed.iter().map(|name| dependency(name));
    !lacks_egl(driver) || !needed.all(|library| library.is_some_and(|it| lacks_egl(&it)))
}

fn sibling(driver: &Linked, name: &OsStr) -> Option<Linked> {
    Linked::read(&driver.folder().join(name)).ok()
}

fn stand_in(soname: &str, other_soname: &str, driver: &Linked) -> Result<Vec<u8>> {
    // `DT_NEEDED` names the shim by soname, not by path, so that ld.so reuses a copy that is preloaded from elsewhere.
    let mut names = vec![(DT_SONAME, soname.as_ref()), (DT_NEEDED, NAME.as_ref())];
    // ld.so resolves a soname to the first loaded library that has it. If the driver has the other stand-in's soname,
    // that stand-in must be loaded first, or a later `dlopen` of the name would get the bare driver.
    if driver.soname.as_deref() == Some(other_soname.as_ref()) {
        names.push((DT_NEEDED, other_soname.as_ref()));
    }
    // The driver's path as it was found, with no symlink added or resolved: drivers look for their other libraries
    // beside the path that they were loaded by.
    names.push((DT_NEEDED, driver.path.as_os_str()));

    // `DT_RPATH`, unlike `DT_RUNPATH`, also serves the driver's own dependencies. It outranks `LD_LIBRARY_PATH`, so it
    // has the driver's folder only if one of those dependencies is there and not among the system's libraries.
    let is_only_beside =
        |name: &OsString| sibling(driver, name).is_some() && search::in_system(name).is_none();
    let mut rpath = OsString::from("$ORIGIN");
    if driver.needed.iter().any(is_only_beside)
        && let Ok(folder) = env::join_paths([driver.folder()])
    {
        rpath.extend([":".as_ref(), folder.as_os_str()]);
    }
    names.push((DT_RPATH, &rpath));
    Ok(empty::library(&names)?)
}
