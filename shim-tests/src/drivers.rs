//! The real drivers.

use crate::{Arch, built};

#[derive(Clone, Debug)]
pub(crate) enum Folder {
    System,
    Fetched(&'static str),
    Native(&'static str),
}

/// A folder to put on the library path, and the variables that go with it.
#[derive(Clone, Debug)]
pub struct Driver {
    folder: Folder,
    variables: Vec<(&'static str, String)>,
}

impl Driver {
    pub fn with(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.variables.push((name, value.into()));
        self
    }

    pub fn folder(&self, arch: Arch) -> Option<String> {
        match self.folder {
            Folder::System => None,
            Folder::Fetched(name) => Some(built(&format!("bed/{name}"))),
            Folder::Native(name) => Some(arch.native(name)),
        }
    }

    /// The path of its libEGL.
    pub fn library(&self) -> String {
        self.folder(Arch::Host)
            .unwrap_or("/usr/lib/x86_64-linux-gnu".into())
            + "/libEGL.so.1"
    }

    pub(crate) fn environment(&self, arch: Arch) -> impl Iterator<Item = (&str, String)> {
        self.folder(arch)
            .map(|folder| ("LD_LIBRARY_PATH", folder))
            .into_iter()
            .chain(self.variables.clone())
    }

    pub(crate) fn new(folder: Folder) -> Self {
        Self {
            folder,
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

    /// Mesa without the extensions whose names contain one of these words.
    pub fn mesa_hiding(words: &str) -> Self {
        Self::new(Folder::Native("hider")).with("HIDER_HIDES", words)
    }

    pub fn mesa_without_devices() -> Self {
        Self::mesa_hiding("device")
    }

    pub fn mesa_gbm_only() -> Self {
        Self::mesa_hiding("device surfaceless x11 xcb wayland")
    }
}
