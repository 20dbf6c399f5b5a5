//! The parts that the double plays.

mod device;
mod traits;

pub use device::{Device, DeviceType, Fault};
pub use traits::Trait;

use Trait::*;

use crate::drivers::{Driver, Folder};
use crate::machine::VENDOR_FOLDER;
use crate::{built, native};

const BASE: &str = "EGL_EXT_client_extensions EGL_EXT_platform_base";

/// A test holds this against the real library's.
const NVIDIA: &str = "EGL_EXT_platform_base EGL_EXT_device_base EGL_KHR_client_get_all_proc_addresses \
    EGL_EXT_client_extensions EGL_KHR_debug EGL_KHR_platform_x11 EGL_EXT_platform_x11 EGL_EXT_platform_device \
    EGL_MESA_platform_surfaceless EGL_EXT_explicit_device EGL_KHR_platform_wayland EGL_EXT_platform_wayland \
    EGL_KHR_platform_gbm EGL_MESA_platform_gbm";

const MESA: &str = "EGL_EXT_device_base EGL_EXT_device_enumeration EGL_EXT_device_query EGL_EXT_platform_base \
    EGL_KHR_client_get_all_proc_addresses EGL_EXT_client_extensions EGL_KHR_debug EGL_EXT_platform_device \
    EGL_EXT_platform_wayland EGL_KHR_platform_wayland EGL_EXT_platform_x11 EGL_KHR_platform_x11 \
    EGL_MESA_platform_gbm EGL_KHR_platform_gbm EGL_MESA_platform_surfaceless";

const MESA_TRAITS: &[Trait] = &[
    Libglvnd,
    LosesDeviceErrors,
    Steerable,
    GbmHasADevice,
    NoGbmPbuffers,
    QueryDriver,
    WarnsOfFailures,
    TakesNativeDisplays,
    ExplicitDeviceOnlyHeadless,
];

/// One of libglvnd's vendors.
#[derive(Clone, Copy, Debug)]
pub enum Vendor {
    Nvidia,
    Mesa,
}

/// What the window system runs on.
#[derive(Clone, Copy, Debug)]
pub enum ServerGpu {
    /// The double's device of this index.
    Device(usize),
    OtherMaker,
}

impl Driver {
    /// These take the place of any traits that it had.
    pub fn traits(self, traits: &[Trait]) -> Self {
        let words: Vec<_> = traits.iter().map(traits::word).collect();
        self.with("DOUBLE_TRAITS", words.join(" "))
    }

    /// Adds to the traits that it has.
    pub fn more_traits(self, traits: &[Trait]) -> Self {
        let had = self
            .variable("DOUBLE_TRAITS")
            .unwrap_or_default()
            .to_string();
        let more = Vec::from_iter(traits.iter().copied().map(traits::word)).join(" ");
        self.with("DOUBLE_TRAITS", format!("{had} {more}"))
    }

    /// The kernel drivers on whose nodes GBM initialises.
    pub fn drives(self, kernel_drivers: &[&str]) -> Self {
        self.with("DOUBLE_DRIVES", kernel_drivers.join(" "))
    }

    pub fn devices(self, devices: impl IntoIterator<Item = Device>) -> Self {
        let entries: String = devices.into_iter().map(Device::entry).collect();
        self.with("DOUBLE_DEVICES", entries)
    }

    /// The start of its `GL_RENDERER`. The node or the device follows.
    pub fn renderer(self, name: &str) -> Self {
        self.with("DOUBLE_RENDERER", name)
    }

    /// The double in one of the Makefile's shapes, with this client string or none.
    pub fn double(shape: &'static str, client: Option<&str>) -> Self {
        let driver = Self::new(Folder::Native(shape));
        client.into_iter().fold(driver, |driver, client| {
            driver.with("DOUBLE_CLIENT", client)
        })
    }

    /// The double with `platform_base` and these names.
    pub fn naming(names: &str) -> Self {
        Self::double("double", Some(&format!("{BASE} {names}")))
    }

    /// A driver with GBM and no devices, for any GPU.
    pub fn gbm() -> Self {
        Self::naming("EGL_KHR_platform_gbm").drives(&[
            "i915",
            "nvidia",
            "amdgpu",
            "panfrost",
            "v3d",
            "virtio-mmio",
            "RKNPU",
            "vgem",
        ])
    }

    /// Like Mesa under libglvnd.
    pub fn listing(devices: impl IntoIterator<Item = Device>) -> Self {
        let client = format!(
            "{BASE} EGL_EXT_device_enumeration EGL_EXT_device_query EGL_EXT_platform_device"
        );
        Self::double("double-1.5", Some(&client))
            .devices(devices)
            .traits(&[Libglvnd, LosesDeviceErrors])
    }

    /// It would render through the NPU's node too, if it were asked.
    pub fn mali() -> Self {
        let driver = Self::double(
            "mali",
            Some(&format!(
                "{BASE} EGL_KHR_platform_gbm EGL_KHR_platform_wayland"
            )),
        );
        driver
            .traits(&[Banner, DefaultDisplayFails])
            .drives(&["rockchip-drm", "linlondp", "RKNPU"])
            .renderer("Mali-G610")
    }

    pub fn mali_fbdev() -> Self {
        Self::double("mali", Some(BASE)).renderer("Mali-400 MP")
    }

    /// The Wayland build.
    pub fn mali_utgard() -> Self {
        let client = format!("{BASE} EGL_KHR_platform_gbm EGL_KHR_platform_wayland");
        Self::double("mali", Some(&client))
            .traits(&[CrashesWithoutMali, TakesNativeDisplays])
            .drives(&["sun4i-drm"])
            .renderer("Mali-400 MP")
    }

    pub fn vivante_6() -> Self {
        let driver = Self::naming("EGL_KHR_platform_gbm EGL_KHR_platform_wayland");
        driver
            .traits(&[NoDefaultDisplay, UnnamedDeviceFunctions])
            .drives(&["imx-drm"])
    }

    pub fn vivante_4() -> Self {
        Self::double("vivante", None)
            .traits(&[LooksUpGlobally, TakesNativeDisplays])
            .with("CLIENT_OPENS", "libEGL.so")
    }

    pub fn powervr() -> Self {
        Self::double("double", None)
            .traits(&[TakesNativeDisplays, WarnsOfBadApis])
            .drives(&["tilcdc"])
    }

    pub fn powervr_mesa() -> Self {
        Self::naming("EGL_EXT_device_enumeration EGL_EXT_device_query EGL_MESA_platform_gbm EGL_MESA_platform_surfaceless")
            .devices([Device::drm(1)])
            .traits(&[NoGbmPbuffers])
            .drives(&["pvrsrvkm"])
    }

    pub fn broadcom() -> Self {
        Self::broadcom_as("double")
    }

    /// Under its own names. `libbrcmEGL.so` loads only as a dependency of `libbrcmGLESv2.so`.
    pub fn broadcom_twins() -> Self {
        Self::broadcom_as("broadcom").with("CLIENT_OPENS", "libbrcmGLESv2.so")
    }

    fn broadcom_as(shape: &'static str) -> Self {
        Self::double(shape, None).traits(&[NoCoreLookup, ExitsWithoutVchiq])
    }

    pub fn hybris() -> Self {
        let client = "EGL_EXT_client_extensions EGL_EXT_platform_wayland EGL_KHR_platform_wayland";
        Self::double("double", Some(client)).traits(&[IgnoresAttributes, FirstPlatformWins])
    }

    pub fn adreno() -> Self {
        let client = format!(
            "{BASE} EGL_EXT_device_base EGL_EXT_device_enumeration EGL_EXT_device_query EGL_EXT_platform_device \
             EGL_KHR_platform_gbm EGL_MESA_platform_gbm EGL_MESA_platform_surfaceless"
        );
        Self::double("double-1.5", Some(&client))
            .devices([Device::software().extension("EGL_EXT_device_drm_render_node")])
            .traits(&[Libglvnd, DisplaysHaveNoDevice])
            .renderer("Adreno 643")
    }

    /// Mesa 22.3, with these GPUs and then its software device.
    pub fn like_mesa_22(gpus: impl IntoIterator<Item = Device>) -> Self {
        Self::like_mesa(gpus, &[])
    }

    /// Mesa 26, whose GPUs have names and UUIDs that it starts their drivers to learn.
    pub fn like_mesa_26(gpus: impl IntoIterator<Item = Device>) -> Self {
        let gpus = gpus
            .into_iter()
            .zip(0xa0..)
            .map(|(gpu, uuid)| gpu.identified(uuid));
        Self::like_mesa(gpus, &[StartsDriverForName])
            .with("DOUBLE_CLIENT", format!("{MESA} EGL_EXT_explicit_device"))
    }

    fn like_mesa(gpus: impl IntoIterator<Item = Device>, traits: &[Trait]) -> Self {
        let software = Device::software().extension("EGL_EXT_device_drm_render_node");
        Self::double("double-1.5", Some(MESA))
            .devices(gpus.into_iter().chain([software]))
            .traits(&[MESA_TRAITS, traits].concat())
            .with("DOUBLE_VENDOR", "Mesa Project")
            .renderer("AMD Radeon")
    }

    /// Mesa 26 on WSL, where the software device renders through D3D12.
    pub fn wsl() -> Self {
        Self::wsl_with(&[D3d12])
    }

    /// A build that takes D3D12 only with `GALLIUM_DRIVER=d3d12`.
    pub fn wsl_that_needs_the_variable() -> Self {
        Self::wsl_with(&[D3d12IfNamed])
    }

    pub fn wsl_with(traits: &[Trait]) -> Self {
        Self::like_mesa_26([])
            .traits(&[MESA_TRAITS, traits].concat())
            .renderer("D3D12 (NVIDIA GeForce RTX 3090)")
    }

    /// NVIDIA alone under libglvnd, both in one library. It needs no window system, and runs on ARM too.
    pub fn nvidia(gpus: impl IntoIterator<Item = Device>) -> Self {
        Self::nvidia_as("double-1.5", gpus).traits(&[Libglvnd, LosesDeviceErrors, GbmHasADevice])
    }

    /// `libEGL_nvidia.so.0` on the library path, for the real libglvnd, beside the real Mesa. No vendor file names
    /// it, unless the machine has `nvidia_vendor_file` or the driver is `listed`.
    pub fn nvidia_vendor(gpus: impl IntoIterator<Item = Device>) -> Self {
        Self::nvidia_as("nvidia", gpus).traits(&[GlvndVendor])
    }

    fn nvidia_as(shape: &'static str, gpus: impl IntoIterator<Item = Device>) -> Self {
        Self::double(shape, Some(NVIDIA))
            .devices(gpus)
            .with("DOUBLE_VENDOR", "NVIDIA")
            .renderer("NVIDIA GeForce RTX 3090")
    }

    /// NVIDIA's real library on the library path, with no vendor file. With no GPU, it lists nothing.
    /// As root with capabilities it would make `/dev/nvidiactl`, so never run it `unconfined`.
    pub fn real_nvidia() -> Self {
        Self::new(Folder::Fetched("nvidia")).with(
            "__EGL_EXTERNAL_PLATFORM_CONFIG_DIRS",
            built("bed/nvidia/platforms"),
        )
    }

    /// Has the user's variable name libglvnd's vendors, in this order.
    pub fn listed(self, vendors: &[Vendor]) -> Self {
        let file = |vendor: &Vendor| match vendor {
            Vendor::Nvidia => native("nvidia/10_nvidia.json"),
            Vendor::Mesa => format!("{VENDOR_FOLDER}/50_mesa.json"),
        };
        let files: Vec<_> = vendors.iter().map(file).collect();
        self.with("__EGL_VENDOR_LIBRARY_FILENAMES", files.join(":"))
    }

    /// For `nvidia_vendor`. Without this the window system has no GPU to share, as Xvfb.
    pub fn server_runs_on(self, gpu: ServerGpu) -> Self {
        match gpu {
            ServerGpu::Device(index) => self.with("DOUBLE_SERVER", index.to_string()),
            ServerGpu::OtherMaker => self.with("DOUBLE_SERVER", "other"),
        }
    }

    /// The real Mesa as EGL 1.4, with no client string and no platform functions.
    pub fn mesa_without_client_string() -> Self {
        Self::new(Folder::Native("hider-1.4"))
    }

    pub fn libglvnd_alone() -> Self {
        Self::double("double-1.5", Some("")).traits(&[Libglvnd, NoDisplays])
    }
}
