//! What the loader and libglvnd find.

use serde::Serialize;

#[derive(Default, Serialize)]
pub struct Libraries {
    /// `None` if none loads.
    pub libegl: Option<String>,
    pub failure: Option<Unusable>,
    pub is_libglvnd: bool,
    /// The client extensions that the driver has itself.
    pub own: String,
    /// The extensions that the shim adds.
    pub added: String,
    /// What `--vendor` or `EGL_SHIM_VENDOR` names.
    pub given: Option<Candidate>,
    /// A `DT_NEEDED` library of the drop-in's stand-in that is gone.
    pub lost_by_drop_in: Option<String>,
    pub vendor_files: Vec<VendorFile>,
    /// This libglvnd's built-in `egl_vendor.d` folders, which `__EGL_VENDOR_LIBRARY_DIRS` overrides.
    pub vendor_folders: String,
    pub mesa: Load,
    /// A vendor file that doctor has written, since none names Mesa.
    pub spare_mesa_file: Option<String>,
    /// On WSL, the library that Mesa's `d3d12` driver needs.
    pub d3d12: Option<Load>,
    /// The libEGLs that the loader does not take.
    pub others: Vec<Candidate>,
    pub loader_errors: Vec<LoaderError>,
    /// The `*_dri.so` files that Mesa's loader looked for and did not find.
    pub missing_drivers: Vec<String>,
}

/// Why there is no libEGL.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Unusable {
    Absent,
    /// With the `dlerror` text, or how the child died.
    DoesNotLoad(String),
    NotEgl,
}

/// The result of a child's `dlopen` of a library.
#[derive(Default, Serialize)]
pub struct Load {
    pub path: Option<String>,
    pub error: Option<String>,
    /// The loader finds no such file, as against one that does not load.
    pub is_absent: bool,
    /// Folders that have it, and that the loader does not search.
    pub elsewhere: Vec<String>,
}

/// A file that may be a libEGL.
#[derive(Serialize)]
pub struct Candidate {
    pub path: String,
    pub is_libglvnd_vendor: bool,
    /// The libGLESv2 beside it.
    pub gles: Option<String>,
}

#[derive(Default, Serialize)]
pub struct VendorFile {
    pub file: String,
    /// `None` if the file cannot be understood.
    pub library: Option<String>,
    pub error: Option<String>,
    /// Its `library_path` is a path that does not exist.
    pub is_dangling: bool,
}

/// Why a driver that is there did not load.
#[derive(Default, Serialize)]
pub struct LoaderError {
    /// The `dlerror` text.
    pub text: String,
    /// The library that lacks a symbol version.
    pub too_old: Option<String>,
    /// Another library with the soname of `too_old`, which could be preloaded.
    pub other_copy: Option<String>,
}

impl VendorFile {
    /// Whether it names this library, in any version and by any path.
    pub fn names(&self, library: &str) -> bool {
        let stem = library.trim_end_matches(".so.0");
        let name = self.library.as_ref().and_then(|it| it.rsplit('/').next());
        name.is_some_and(|it| it.starts_with(stem))
    }

    pub fn leads_to(&self, library: &str) -> bool {
        self.names(library) && !self.is_dangling
    }
}

impl Libraries {
    /// The vendor file whose library gave this error.
    pub fn source_of(&self, error: &LoaderError) -> Option<&VendorFile> {
        self.vendor_files
            .iter()
            .find(|file| file.error.as_ref() == Some(&error.text))
    }

    pub fn is_registered(&self, library: &str) -> bool {
        self.vendor_files.iter().any(|file| file.leads_to(library))
    }
}
