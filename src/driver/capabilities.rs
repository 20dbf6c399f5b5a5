//! What a driver can do, and the client string that the shim makes of that.

use common::egl::tokens::*;
use common::egl::{Extensions, Function, Token};

use super::quirks::Family;

const PLATFORM_BASE: &str = "EGL_EXT_platform_base";
const PROVIDED: [&str; 9] = [
    "EGL_EXT_client_extensions",
    PLATFORM_BASE,
    "EGL_EXT_device_base",
    "EGL_EXT_device_enumeration",
    "EGL_EXT_device_query",
    "EGL_EXT_explicit_device",
    "EGL_EXT_platform_device",
    "EGL_MESA_device_hash",
    "EGL_MESA_platform_surfaceless",
];
/// The platforms whose native displays `eglGetDisplay` takes, each under both of its names.
const WINDOW_PLATFORMS: [(Token, [&str; 2]); 3] = [
    (
        PLATFORM_GBM_KHR,
        ["EGL_KHR_platform_gbm", "EGL_MESA_platform_gbm"],
    ),
    (
        PLATFORM_WAYLAND_KHR,
        ["EGL_KHR_platform_wayland", "EGL_EXT_platform_wayland"],
    ),
    (
        PLATFORM_X11_KHR,
        ["EGL_KHR_platform_x11", "EGL_EXT_platform_x11"],
    ),
];

#[derive(Debug)]
pub struct Capabilities {
    /// `None` on a driver from before client extensions.
    pub client: Option<Extensions>,
    pub family: Family,
    pub lists_devices: bool,
    pub queries_devices: bool,
    pub has_platform_calls: bool,
}

impl Capabilities {
    pub fn new(client: Option<Extensions>, family: Family, has: impl Fn(Function) -> bool) -> Self {
        let names = client.clone().unwrap_or_default();
        let names_list =
            names.has("EGL_EXT_device_enumeration") || names.has("EGL_EXT_device_base");
        let names_platform = names.iter().any(|name| name.contains("_platform_"));
        Self {
            client,
            family,
            lists_devices: names_list && has(Function::eglQueryDevicesEXT),
            queries_devices: names_list || names.has("EGL_EXT_device_query"),
            has_platform_calls: names_platform
                && (has(Function::eglGetPlatformDisplayEXT)
                    || has(Function::eglGetPlatformDisplay)),
        }
    }

    fn all_names(&self) -> impl Iterator<Item = &str> {
        self.client.iter().flat_map(Extensions::iter)
    }

    pub fn has_extension(&self, extension: &str) -> bool {
        self.all_names().any(|name| name == extension)
    }

    /// Whether the driver itself has this platform.
    pub fn has_platform(&self, platform: Token) -> bool {
        let ending = match platform {
            PLATFORM_DEVICE_EXT => "_platform_device",
            PLATFORM_GBM_KHR => "_platform_gbm",
            PLATFORM_SURFACELESS_MESA => "_platform_surfaceless",
            PLATFORM_WAYLAND_KHR => "_platform_wayland",
            PLATFORM_X11_KHR => "_platform_x11",
            PLATFORM_XCB_EXT => "_platform_xcb",
            _ => return false,
        };
        self.has_platform_calls && self.all_names().any(|name| name.ends_with(ending))
    }

    /// Whether the shim serves this platform through `eglGetDisplay` and `eglCreateWindowSurface`.
    ///
    /// A program that sees `EGL_EXT_platform_base` stops calling those two, and gives up unless its platform is
    /// advertised too. A driver with no `eglGetPlatformDisplay` does not say which window systems it has, so the shim
    /// advertises all of them, and the driver gets the very call that the program would have made.
    pub fn emulates_platform(&self, platform: Token) -> bool {
        !self.has_platform_calls
            && !self.has_extension(PLATFORM_BASE)
            && WINDOW_PLATFORMS.iter().any(|(token, _)| *token == platform)
    }

    /// Whether a program can have this platform, from the driver or from the shim.
    pub fn offers_platform(&self, platform: Token) -> bool {
        self.has_platform(platform) || self.emulates_platform(platform)
    }

    /// libglvnd with no vendor behind it has an empty client string, and no display.
    pub fn has_empty_client_string(&self) -> bool {
        self.client.is_some() && self.all_names().next().is_none()
    }

    /// The driver's client extensions, and then the shim's.
    /// `looks_up_core` is whether its `eglGetProcAddress` knows GL's core functions.
    pub fn advertised(&self, looks_up_core: impl FnOnce() -> bool) -> Extensions {
        let mut names = self.client.clone().unwrap_or_default();
        PROVIDED.iter().for_each(|name| names.add(name));
        // `EGL_KHR_get_all_proc_addresses` requires this name too, once there are client extensions.
        if self.family == Family::BeforeClientExtensions && looks_up_core() {
            names.add("EGL_KHR_client_get_all_proc_addresses");
        }
        for (platform, both) in WINDOW_PLATFORMS {
            // Mali advertises only `EGL_KHR_platform_gbm`, and some programs look only for `EGL_MESA_platform_gbm`.
            let is_gbm = platform == PLATFORM_GBM_KHR && self.has_platform(platform);
            if is_gbm || self.emulates_platform(platform) {
                both.iter().for_each(|name| names.add(name));
            }
        }
        names
    }
}
