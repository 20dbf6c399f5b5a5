//! What a driver can do, and the client string that the shim makes of that.

use crate::egl::tokens::*;
use crate::egl::{Extensions, Function, Token};

const PLATFORM_BASE: &str = "EGL_EXT_platform_base";
const GBM_NAMES: [&str; 2] = ["EGL_KHR_platform_gbm", "EGL_MESA_platform_gbm"];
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

#[derive(Debug, Default)]
pub struct Capabilities {
    /// `None` on a driver from before client extensions.
    pub client: Option<Extensions>,
    pub lists_devices: bool,
    pub queries_devices: bool,
    pub has_platform_calls: bool,
}

impl Capabilities {
    pub fn new(client: Option<Extensions>, has: impl Fn(Function) -> bool) -> Self {
        let named = Self {
            client,
            ..Self::default()
        };
        let names_list =
            named.names("EGL_EXT_device_enumeration") || named.names("EGL_EXT_device_base");
        Self {
            lists_devices: names_list && has(Function::eglQueryDevicesEXT),
            queries_devices: names_list || named.names("EGL_EXT_device_query"),
            has_platform_calls: named.all_names().any(|name| name.contains("_platform_"))
                && (has(Function::eglGetPlatformDisplayEXT)
                    || has(Function::eglGetPlatformDisplay)),
            ..named
        }
    }

    fn all_names(&self) -> impl Iterator<Item = &str> {
        self.client.iter().flat_map(Extensions::iter)
    }

    pub fn names(&self, extension: &str) -> bool {
        self.all_names().any(|name| name == extension)
    }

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

    /// libglvnd with no vendor behind it. It has no display to make a device from.
    pub fn is_empty_dispatcher(&self) -> bool {
        self.client
            .as_ref()
            .is_some_and(|client| client.iter().next().is_none())
    }

    /// Whether it may be Mesa, which falls back to software without a word.
    pub fn may_be_mesa(&self) -> bool {
        self.all_names().any(|name| name.starts_with("EGL_MESA_"))
    }

    /// libhybris, known by naming Wayland without `platform_base`, binds itself for good to the first
    /// window system that is asked for. So the shim must not be the first to ask.
    pub fn first_display_decides(&self) -> bool {
        self.has_platform(PLATFORM_WAYLAND_KHR) && !self.names(PLATFORM_BASE) && !self.may_be_mesa()
    }

    /// The driver's client extensions, and then the shim's.
    pub fn completed(&self) -> Extensions {
        let mut names = self.client.clone().unwrap_or_default();
        PROVIDED.iter().for_each(|name| names.add(name));
        if self.has_platform(PLATFORM_GBM_KHR) {
            GBM_NAMES.iter().for_each(|name| names.add(name));
        }
        names
    }
}
