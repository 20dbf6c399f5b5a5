//! The real drivers.

use std::path::Path;

use crate::{Arch, built};

pub(crate) const SYSTEM_LIBRARIES: &str = "/usr/lib/x86_64-linux-gnu";

#[derive(Clone, Debug)]
pub(crate) enum Folder {
    System,
    Fetched(&'static str),
    /// The libraries of Debian packages that were unpacked.
    Packages(&'static str),
    Native(&'static str),
}

impl Folder {
    fn path(&self, arch: Arch) -> Option<String> {
        match self {
            Self::System => None,
            Self::Fetched(name) => Some(built(&format!("bed/{name}"))),
            Self::Packages(name) => Some(built(&format!("bed/{name}/usr/lib/{}", arch.triplet()))),
            Self::Native(name) => Some(arch.native(name)),
        }
    }
}

/// Folders to put on the library path, and the variables that go with them.
#[derive(Clone, Debug)]
pub struct Driver {
    folders: Vec<Folder>,
    variables: Vec<(&'static str, String)>,
}

impl Driver {
    pub fn with(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.variables.push((name, value.into()));
        self
    }

    pub(crate) fn variable(&self, name: &str) -> Option<&str> {
        Some(&self.variables.iter().rfind(|it| it.0 == name)?.1)
    }

    /// The same, with another Mesa in the place of the system's.
    pub fn over(mut self, mesa: &Self) -> Self {
        self.folders.extend(mesa.folders.iter().cloned());
        self.variables.extend(mesa.variables.iter().cloned());
        self
    }

    fn library_path(&self, arch: Arch) -> impl Iterator<Item = String> {
        self.folders.iter().filter_map(move |it| it.path(arch))
    }

    pub fn folder(&self, arch: Arch) -> Option<String> {
        self.library_path(arch).next()
    }

    /// The path of its libEGL.
    pub fn library(&self) -> String {
        self.folder(Arch::Host).unwrap_or(SYSTEM_LIBRARIES.into()) + "/libEGL.so.1"
    }

    /// The folder of the libc that it brings, if the system's is too old for it.
    pub(crate) fn own_libc(&self, arch: Arch) -> Option<String> {
        self.library_path(arch)
            .find(|folder| Path::new(folder).join("libc.so.6").exists())
    }

    pub(crate) fn environment(&self, arch: Arch) -> impl Iterator<Item = (&str, String)> {
        let folders: Vec<_> = self.library_path(arch).collect();
        let path = (!folders.is_empty()).then(|| ("LD_LIBRARY_PATH", folders.join(":")));
        path.into_iter().chain(self.variables.clone())
    }

    pub(crate) fn new(folder: Folder) -> Self {
        Self {
            folders: vec![folder],
            variables: Vec::new(),
        }
    }

    pub fn swiftshader() -> Self {
        Self::new(Folder::Fetched("swiftshader"))
    }

    pub fn angle() -> Self {
        Self::new(Folder::Fetched("angle")).with("ANGLE_DEFAULT_PLATFORM", "swiftshader")
    }

    pub fn mesa() -> Self {
        Self::new(Folder::System)
    }

    /// A Mesa that was fetched. `variable` tells it to load its drivers from its own `modules` folder.
    fn fetched_mesa(name: &'static str, arch: Arch, variable: &'static str, modules: &str) -> Self {
        let driver = Self::new(Folder::Packages(name));
        let folder = driver.folder(arch).expect("it is not the system's");
        driver.with(variable, format!("{folder}/{modules}"))
    }

    pub fn mesa_20() -> Self {
        Self::fetched_mesa("mesa_20", Arch::Host, "LIBGL_DRIVERS_PATH", "dri")
    }

    pub fn mesa_25() -> Self {
        Self::fetched_mesa("mesa_25", Arch::Host, "GBM_BACKENDS_PATH", "gbm")
    }

    pub fn mesa_25_aarch64() -> Self {
        Self::fetched_mesa("mesa_25_aarch64", Arch::Aarch64, "GBM_BACKENDS_PATH", "gbm")
    }

    pub fn mesa_26() -> Self {
        Self::fetched_mesa("mesa_26", Arch::Host, "GBM_BACKENDS_PATH", "gbm")
    }

    /// Mesa without the extensions whose names contain one of these words.
    pub fn mesa_hiding(words: &[&str]) -> Self {
        Self::new(Folder::Native("hider")).with("HIDER_HIDES", words.join(" "))
    }

    pub fn mesa_without_devices() -> Self {
        Self::mesa_hiding(&["device"])
    }

    pub fn mesa_gbm_only() -> Self {
        Self::mesa_hiding(&["device", "surfaceless", "x11", "xcb", "wayland"])
    }
}
