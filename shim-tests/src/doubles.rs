//! The parts that the double plays.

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

const MESA_TRAITS: &str = "libglvnd loses-device-errors steerable gbm-has-a-device no-gbm-pbuffers query-driver \
    warns-of-failures takes-native-displays explicit-device-only-headless";

impl Driver {
    pub fn traits(self, traits: &str) -> Self {
        self.with("DOUBLE_TRAITS", traits)
    }

    pub fn drives(self, kernel_drivers: &str) -> Self {
        self.with("DOUBLE_DRIVES", kernel_drivers)
    }

    pub fn devices(self, devices: impl Into<String>) -> Self {
        self.with("DOUBLE_DEVICES", devices)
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
        Self::naming("EGL_KHR_platform_gbm")
            .drives("i915 nvidia amdgpu panfrost v3d virtio-mmio RKNPU vgem")
    }

    /// Like Mesa under libglvnd.
    pub fn listing(devices: &str) -> Self {
        let client = format!(
            "{BASE} EGL_EXT_device_enumeration EGL_EXT_device_query EGL_EXT_platform_device"
        );
        Self::double("double-1.5", Some(&client))
            .devices(devices)
            .traits("libglvnd loses-device-errors")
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
            .traits("banner default-display-fails")
            .drives("rockchip-drm linlondp RKNPU")
            .with("DOUBLE_RENDERER", "Mali-G610")
    }

    pub fn mali_fbdev() -> Self {
        Self::double("mali", Some(BASE)).with("DOUBLE_RENDERER", "Mali-400 MP")
    }

    /// The Wayland build.
    pub fn mali_utgard() -> Self {
        let client = format!("{BASE} EGL_KHR_platform_gbm EGL_KHR_platform_wayland");
        Self::double("mali", Some(&client))
            .traits("crashes-without-mali takes-native-displays")
            .drives("sun4i-drm")
            .with("DOUBLE_RENDERER", "Mali-400 MP")
    }

    pub fn vivante_6() -> Self {
        let driver = Self::naming("EGL_KHR_platform_gbm EGL_KHR_platform_wayland");
        driver
            .traits("no-default-display unnamed-device-functions")
            .drives("imx-drm")
    }

    pub fn vivante_4() -> Self {
        Self::double("vivante", None)
            .traits("looks-up-globally takes-native-displays")
            .with("CLIENT_OPENS", "libEGL.so")
    }

    pub fn powervr() -> Self {
        Self::double("double", None)
            .traits("takes-native-displays warns-of-bad-apis")
            .drives("tilcdc")
    }

    pub fn powervr_mesa() -> Self {
        Self::naming("EGL_EXT_device_enumeration EGL_EXT_device_query EGL_MESA_platform_gbm EGL_MESA_platform_surfaceless")
            .devices("EGL_EXT_device_drm,/dev/dri/card1")
            .traits("no-gbm-pbuffers")
            .drives("pvrsrvkm")
    }

    pub fn broadcom() -> Self {
        Self::broadcom_as("double")
    }

    /// Under its own names. `libbrcmEGL.so` loads only as a dependency of `libbrcmGLESv2.so`.
    pub fn broadcom_twins() -> Self {
        Self::broadcom_as("broadcom").with("CLIENT_OPENS", "libbrcmGLESv2.so")
    }

    fn broadcom_as(shape: &'static str) -> Self {
        Self::double(shape, None).traits("no-core-lookup exits-without-vchiq")
    }

    pub fn hybris() -> Self {
        let client = "EGL_EXT_client_extensions EGL_EXT_platform_wayland EGL_KHR_platform_wayland";
        Self::double("double", Some(client)).traits("ignores-attributes first-platform-wins")
    }

    pub fn adreno() -> Self {
        let client = format!(
            "{BASE} EGL_EXT_device_base EGL_EXT_device_enumeration EGL_EXT_device_query EGL_EXT_platform_device \
             EGL_KHR_platform_gbm EGL_MESA_platform_gbm EGL_MESA_platform_surfaceless"
        );
        Self::double("double-1.5", Some(&client))
            .devices("EGL_MESA_device_software EGL_EXT_device_drm_render_node")
            .traits("libglvnd displays-have-no-device")
            .with("DOUBLE_RENDERER", "Adreno 643")
    }

    /// Mesa 22.3, with a GPU for each `card,render node,fault,DRI_PRIME tag`, and then its software device.
    pub fn like_mesa_22(gpus: &[&str]) -> Self {
        Self::like_mesa(gpus, "", "")
    }

    /// Mesa 26, whose GPUs have names and UUIDs that it starts their drivers to learn.
    pub fn like_mesa_26(gpus: &[&str]) -> Self {
        let names = " EGL_EXT_device_query_name EGL_EXT_device_persistent_id";
        Self::like_mesa(gpus, names, "starts-driver-for-name")
            .with("DOUBLE_CLIENT", format!("{MESA} EGL_EXT_explicit_device"))
    }

    fn like_mesa(gpus: &[&str], names: &str, traits: &str) -> Self {
        let mut devices = String::new();
        for (index, gpu) in gpus.iter().enumerate() {
            let mut fields = gpu.split(',');
            let [card, render, fault, tag] = [(); 4].map(|()| fields.next().unwrap_or(""));
            let uuid = match names {
                "" => String::new(),
                _ => format!("a{index}"),
            };
            devices += &format!(
                "EGL_EXT_device_drm EGL_EXT_device_drm_render_node{names},\
                 /dev/dri/{card},/dev/dri/{render},{uuid},,{fault},{tag};"
            );
        }
        Self::double("double-1.5", Some(MESA))
            .devices(devices + "EGL_MESA_device_software EGL_EXT_device_drm_render_node")
            .traits(&format!("{MESA_TRAITS} {traits}"))
            .with("DOUBLE_VENDOR", "Mesa Project")
            .with("DOUBLE_RENDERER", "AMD Radeon")
    }

    /// Mesa 26 on WSL, where the software device renders through D3D12.
    pub fn wsl() -> Self {
        Self::wsl_with("d3d12")
    }

    /// A build that takes D3D12 only with `GALLIUM_DRIVER=d3d12`.
    pub fn wsl_that_needs_the_variable() -> Self {
        Self::wsl_with("d3d12-if-named")
    }

    fn wsl_with(d3d12: &str) -> Self {
        Self::like_mesa_26(&[])
            .traits(&format!("{MESA_TRAITS} {d3d12}"))
            .with("DOUBLE_RENDERER", "D3D12 (NVIDIA GeForce RTX 3090)")
    }

    /// NVIDIA alone under libglvnd, both in one library. It needs no window system, and runs on ARM too.
    /// It has one device for each `card,render node,UUID byte,CUDA ordinal`, which a fault may follow.
    pub fn nvidia(gpus: &[&str]) -> Self {
        Self::nvidia_as("double-1.5", gpus).traits("libglvnd loses-device-errors gbm-has-a-device")
    }

    /// `libEGL_nvidia.so.0` on the library path, for the real libglvnd, beside the real Mesa. No vendor file names
    /// it, unless the machine has `nvidia_vendor_file` or the driver is `listed`.
    pub fn nvidia_vendor(gpus: &[&str]) -> Self {
        Self::nvidia_as("nvidia", gpus).traits("glvnd-vendor")
    }

    fn nvidia_as(shape: &'static str, gpus: &[&str]) -> Self {
        let mut devices = String::new();
        for gpu in gpus {
            devices += "EGL_NV_device_cuda EGL_EXT_device_query_name EGL_EXT_device_persistent_id";
            let mut nodes = gpu.split(',');
            for name in [" EGL_EXT_device_drm", " EGL_EXT_device_drm_render_node"] {
                if nodes.next().is_some_and(|node| !node.is_empty()) {
                    devices += name;
                }
            }
            devices += &format!(",{gpu};");
        }
        Self::double(shape, Some(NVIDIA))
            .devices(devices)
            .with("DOUBLE_VENDOR", "NVIDIA")
            .with("DOUBLE_RENDERER", "NVIDIA GeForce RTX 3090")
    }

    /// NVIDIA's real library on the library path, with no vendor file. With no GPU, it lists nothing.
    /// As root with capabilities it would make `/dev/nvidiactl`, so never run it `unconfined`.
    pub fn real_nvidia() -> Self {
        Self::new(Folder::Fetched("nvidia")).with(
            "__EGL_EXTERNAL_PLATFORM_CONFIG_DIRS",
            built("bed/nvidia/platforms"),
        )
    }

    /// Has the user's variable name libglvnd's vendors, in this order: `nvidia`, `mesa` or both.
    pub fn listed(self, vendors: &[&str]) -> Self {
        let file = |vendor: &&str| match *vendor {
            "nvidia" => native("nvidia/10_nvidia.json"),
            "mesa" => format!("{VENDOR_FOLDER}/50_mesa.json"),
            other => panic!("{other} is no vendor"),
        };
        let files: Vec<_> = vendors.iter().map(file).collect();
        self.with("__EGL_VENDOR_LIBRARY_FILENAMES", files.join(":"))
    }

    /// For `nvidia_vendor`: the window system runs on its device of this index, or on an `other` maker's GPU.
    pub fn server_runs_on(self, device: &str) -> Self {
        self.with("DOUBLE_SERVER", device)
    }

    /// The real Mesa as EGL 1.4, with no client string and no platform functions.
    pub fn mesa_without_client_string() -> Self {
        Self::new(Folder::Native("hider-1.4"))
    }

    pub fn libglvnd_alone() -> Self {
        Self::double("double-1.5", Some("")).traits("libglvnd no-displays")
    }
}
