//! The files through which libglvnd finds its vendors.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};

pub const DEFAULT_FOLDERS: &str = "/etc/glvnd/egl_vendor.d:/usr/share/glvnd/egl_vendor.d";
pub const FILES_VARIABLE: &str = "__EGL_VENDOR_LIBRARY_FILENAMES";
pub const FOLDERS_VARIABLE: &str = "__EGL_VENDOR_LIBRARY_DIRS";

/// The JSON files that libglvnd reads, in its order.
pub fn files() -> Vec<PathBuf> {
    if let Some(files) = env::var_os(FILES_VARIABLE) {
        return env::split_paths(&files)
            .filter(|file| !file.as_os_str().is_empty())
            .collect();
    }
    let in_folder = |folder: PathBuf| {
        let paths = fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path());
        let mut files: Vec<_> = paths
            .filter(|path| path.extension().is_some_and(|it| it == "json"))
            .collect();
        files.sort();
        files
    };
    env::split_paths(&env::var_os(FOLDERS_VARIABLE).unwrap_or(DEFAULT_FOLDERS.into()))
        .flat_map(in_folder)
        .collect()
}

/// The library that a JSON file names.
pub fn library(file: &Path) -> Result<String> {
    let json: serde_json::Value =
        serde_json::from_slice(&fs::read(file)?).context("it is not JSON")?;
    Ok(json["ICD"]["library_path"]
        .as_str()
        .context("it has no ICD.library_path")?
        .into())
}
