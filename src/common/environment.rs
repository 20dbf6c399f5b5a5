//! The environment variables that affect ld.so and EGL drivers. No other variable is ever recorded or shown.

use crate::scheduler;

pub const LIBRARY_PATH: &str = "LD_LIBRARY_PATH";
pub const PRELOAD: &str = "LD_PRELOAD";
/// Apptainer and Singularity both set this inside a container.
pub const CONTAINER: &str = "SINGULARITY_CONTAINER";

/// Name prefixes of the variables that libglvnd or a driver reads.
const DRIVER_PREFIXES: [&str; 16] = [
    "AMD_DEBUG",
    "ANGLE_DEFAULT_PLATFORM",
    "DRIRC_CONFIGDIR",
    "DRI_PRIME",
    "EGL_DRIVER",
    "EGL_PLATFORM",
    "GALLIUM_",
    "GBM_",
    "HYBRIS_EGLPLATFORM",
    "LIBGL_",
    "MESA_",
    "VK_DRIVER_FILES",
    "VK_ICD_FILENAMES",
    "__EGL_",
    "__GLX_VENDOR_LIBRARY_NAME",
    "__NV_PRIME_",
];

/// The variables that locate libraries and the display server, or say what a container was given.
const WHOLE_NAMES: [&str; 7] = [
    CONTAINER,
    "DISPLAY",
    LIBRARY_PATH,
    PRELOAD,
    "NVIDIA_DRIVER_CAPABILITIES",
    "WAYLAND_DISPLAY",
    "XDG_RUNTIME_DIR",
];

pub const ALWAYS_SOFTWARE: &str = "LIBGL_ALWAYS_SOFTWARE";
/// Mesa's variables that name its driver.
pub const DRIVER_NAMES: [&str; 2] = ["GALLIUM_DRIVER", "MESA_LOADER_DRIVER_OVERRIDE"];

pub fn is_read_by_a_driver(name: &str) -> bool {
    DRIVER_PREFIXES.iter().any(|start| name.starts_with(start))
}

pub fn bears_on_egl(name: &str) -> bool {
    is_read_by_a_driver(name)
        || scheduler::VARIABLES.iter().any(|it| it.0 == name)
        || WHOLE_NAMES.contains(&name)
        || name.starts_with("EGL_SHIM_")
}

/// This process's variables that bear on EGL, as names and values.
pub fn variables() -> Vec<(String, String)> {
    let mut found = Vec::new();
    for (name, value) in std::env::vars_os() {
        if let Some(name) = name.to_str().filter(|name| bears_on_egl(name)) {
            found.push((name.into(), value.to_string_lossy().into()));
        }
    }
    found
}
