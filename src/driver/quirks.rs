//! Tells drivers apart, and says how each differs. No other file recognises one.

use common::drm::{Hardware, Maker};
use common::egl::tokens::EXTENSIONS;
use common::egl::{Display, Extensions};

use super::{Driver, LibEgl};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    /// Mesa, alone or among libglvnd's vendors.
    Mesa,
    Angle,
    SwiftShader,
    Libhybris,
    Broadcom,
    /// Vivante 4 and most of PowerVR, which have no client string.
    BeforeClientExtensions,
    Other,
}

impl Family {
    /// Returns the client extensions too: they tell most families apart, but Broadcom must not be asked for them.
    pub(super) fn of(driver: &Driver) -> (Self, Option<Extensions>) {
        // Broadcom has no client string, and without `/dev/vchiq` it exits in `eglQueryString(EGL_NO_DISPLAY)`.
        let has_name = driver
            .library
            .as_ref()
            .is_ok_and(|it| it.path().to_string_lossy().contains("libbrcm"));
        if has_name || driver.symbol(c"vchiq_initialise").is_some() {
            return (Self::Broadcom, None);
        }
        match driver.query_string(Display::NONE, EXTENSIONS) {
            Ok(client) => {
                let client = Extensions::parse(&client);
                (Self::with_client_string(driver, &client), Some(client))
            }
            Err(_) => (Self::BeforeClientExtensions, None),
        }
    }

    fn with_client_string(driver: &Driver, client: &Extensions) -> Self {
        let names = |part: &str| client.iter().any(|name| name.contains(part));
        // NVIDIA has `EGL_MESA_` platforms too, but not `EGL_MESA_query_driver`'s functions.
        if names("EGL_MESA_") && driver.proc_address(c"eglGetDisplayDriverName").is_some() {
            Self::Mesa
        } else if names("EGL_ANGLE_") {
            Self::Angle
        } else if driver.symbol(c"libEGL_swiftshader").is_some() {
            Self::SwiftShader
        } else if names("_platform_wayland") && !client.has("EGL_EXT_platform_base") {
            Self::Libhybris
        } else {
            Self::Other
        }
    }

    /// Whether the driver silently falls back to a software renderer where it cannot use a GPU.
    pub fn falls_back_silently(self) -> bool {
        self == Self::Mesa
    }

    /// Whether it is known to do without a GPU whose node is denied. Mali Utgard crashes then, and
    /// Broadcom exits.
    pub fn survives_denied_gpu(self) -> bool {
        matches!(self, Self::Mesa | Self::Angle | Self::SwiftShader)
    }

    /// Whether it may exit on a machine that lacks its GPU's node.
    pub fn may_exit_without_gpu(self) -> bool {
        matches!(self, Self::Broadcom | Self::BeforeClientExtensions)
    }

    /// Whether `eglGetPlatformDisplay` is safer than `eglGetPlatformDisplayEXT`. In libglvnd 1.3, the `EXT` form uses
    /// freed memory if it is a forked child's first call. On other drivers the `EXT` form is the better tested.
    pub fn prefers_core_platform_call(self) -> bool {
        self == Self::Mesa
    }

    /// Whether it binds itself for good to the first window system that is asked for. Then the
    /// shim must not be the first to ask.
    pub fn first_display_decides(self) -> bool {
        self == Self::Libhybris
    }
}

/// Whether it is libglvnd, under any file name. This makes no EGL call.
pub fn is_libglvnd(libegl: &LibEgl) -> bool {
    libegl.symbol(c"__glDispatchInit").is_some()
}

/// Whether a device with these extensions is of NVIDIA's own driver. Such a device always renders
/// on its GPU, needs no DRM node, and answers questions without starting anything.
pub fn is_nvidia_device(extensions: &Extensions) -> bool {
    extensions.has("EGL_NV_device_cuda")
}

/// Whether this GPU's kernel driver is NVIDIA's own, which Mesa cannot use.
pub fn needs_nvidia_driver(gpu: &Hardware) -> bool {
    gpu.maker() == Maker::Nvidia
}
