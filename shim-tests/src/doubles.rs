//! The parts that the double plays.

use crate::drivers::{Driver, Folder};

const BASE: &str = "EGL_EXT_client_extensions EGL_EXT_platform_base";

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

    pub fn vivante_6() -> Self {
        let driver = Self::naming("EGL_KHR_platform_gbm EGL_KHR_platform_wayland");
        driver
            .traits("no-default-display unnamed-device-functions")
            .drives("imx-drm")
    }

    pub fn vivante_4() -> Self {
        Self::double("vivante", None)
            .traits("looks-up-globally")
            .with("CLIENT_OPENS", "libEGL.so")
    }

    pub fn powervr() -> Self {
        Self::double("double", None)
    }

    pub fn powervr_mesa() -> Self {
        Self::naming("EGL_EXT_device_enumeration EGL_EXT_device_query EGL_MESA_platform_gbm EGL_MESA_platform_surfaceless")
            .devices("EGL_EXT_device_drm,/dev/dri/card1")
            .traits("no-gbm-pbuffers")
            .drives("pvrsrvkm")
    }

    pub fn broadcom() -> Self {
        Self::double("double", None).traits("no-core-lookup exits-without-vchiq")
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

    /// One device for each `card,render node,UUID byte,CUDA ordinal`.
    pub fn nvidia(gpus: &[&str]) -> Self {
        let names = "EGL_NV_device_cuda EGL_EXT_device_query_name EGL_EXT_device_persistent_id";
        let device = |gpu: &&str| {
            format!(
                "{names}{},{gpu};",
                if gpu.starts_with(',') {
                    ""
                } else {
                    " EGL_EXT_device_drm"
                }
            )
        };
        let client = format!(
            "{BASE} EGL_EXT_device_base EGL_EXT_platform_device EGL_EXT_explicit_device EGL_KHR_platform_x11"
        );
        Self::double("double-1.5", Some(&client))
            .devices(gpus.iter().map(device).collect::<String>())
            .traits("libglvnd loses-device-errors")
            .with("DOUBLE_RENDERER", "NVIDIA GeForce RTX 3090")
    }

    pub fn libglvnd_alone() -> Self {
        Self::double("double-1.5", Some("")).traits("libglvnd no-displays")
    }
}
