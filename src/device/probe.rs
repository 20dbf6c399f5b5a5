//! Probes of a driver's devices. Each answer is cached, and no display or descriptor stays open.

use std::path::{Path, PathBuf};

use common::drm::{self, Bus, DeviceType, Hardware, Role};
use common::egl::tokens::*;
use common::egl::{Attrib, DeviceHandle, Extensions, Request};
use common::identity::Uuid;
use common::settings;
use common::system::may_open;

use super::discovery::{self, Probe};
use super::strings::SOFTWARE;
use super::{Backing, Description, Device, Kind, Probing, Source, variables};
use crate::driver::quirks::{is_nvidia_device, needs_nvidia_driver};
use crate::driver::{Driver, Renderer, gbm};
use crate::os::environ::Override;
use crate::os::settings::settings;
use crate::os::sync::Once;
use crate::trace::events;

#[derive(Default)]
pub struct Answers {
    /// The driver's `EGL_DRM_RENDER_NODE_FILE_EXT` and `EGL_DRM_DEVICE_FILE_EXT`.
    nodes: Once<Vec<PathBuf>>,
    name: Once<Option<String>>,
    uuid: Once<Option<Uuid>>,
    renderer: Once<Option<Renderer>>,
    gbm_nodes: Once<Vec<PathBuf>>,
    /// Whether the GPU's `/dev/nvidiaN` is denied. Only set for NVIDIA's devices.
    is_denied: Once<bool>,
    cuda_ordinal: Once<Option<Attrib>>,
    pub device_type: Once<Option<DeviceType>>,
    pub model: Once<Option<String>>,
}

/// Runs a probe, unless `EGL_SHIM_SKIP` names its target.
fn probing<T>(target: &str, probe: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    let is_target = |typed: &String| {
        let (typed, target) = (typed.to_ascii_lowercase(), target.to_ascii_lowercase());
        Path::new(&target).ends_with(typed)
    };
    if settings().skip.iter().any(is_target) {
        return Err(format!("{} names it", settings::SKIP));
    }
    events::probing(target, probe)
}

/// Initialises the display for a moment, and gives `look` its renderer meanwhile.
fn look_at<T>(
    driver: &Driver,
    request: &Request,
    variables: &[Override],
    look: impl FnOnce(Renderer) -> T,
) -> Result<T, String> {
    let seen = driver.get_display(request, variables).and_then(|display| {
        driver.probe_initialized(display, variables, || look(driver.renderer(display)))
    });
    seen.map_err(|error| error.to_string())
}

impl Probe for &'static Driver {
    fn gbm(&self, node: &Path) -> Result<Renderer, String> {
        probing(&node.to_string_lossy(), || {
            let device = gbm::Device::open(self, node)?;
            let request = Request::new(Some(PLATFORM_GBM_KHR), device.native);
            look_at(self, &request, &[], |renderer| renderer)
        })
    }

    fn deviceless(&self, backing: &Backing) -> Result<(Renderer, Vec<u64>), String> {
        let request = backing.request().ok_or("it has no display to probe")?;
        let target = if *backing == Backing::Surfaceless {
            "surfaceless"
        } else {
            "default"
        };
        probing(target, || {
            look_at(self, &request, &[], |renderer| {
                (renderer, drm::open_device_numbers())
            })
        })
    }

    fn has(&self, backing: &Backing) -> bool {
        backing
            .request()
            .is_some_and(|request| self.get_display(&request, &[]).is_ok())
    }

    fn has_libgbm(&self) -> bool {
        self.has_loaded_gbm()
    }
}

impl Device {
    /// Describes a device of the driver's, by only those queries that start no GPU.
    pub(super) fn describe(&self, handle: DeviceHandle) -> Description {
        let ask = || {
            let extensions = self.driver.device_extensions(handle);
            let nvidia_bus = self.look_up_nvidia(handle, &extensions);
            // NVIDIA's library can crash in `eglQueryDeviceStringEXT` for the DRM nodes of a denied GPU.
            let nodes = match self.answers.is_denied.get() {
                Some(true) => Vec::new(),
                _ => self.driver.device_nodes(handle, &extensions),
            };
            Ok((extensions, nodes, nvidia_bus))
        };
        let (extensions, nodes, nvidia_bus) =
            probing(&format!("#{}", self.index()), ask).unwrap_or_default();
        let names_node = nodes.iter().any(|node| node.exists());
        let hardware = match (self.machine.owner_of_any(&nodes), nvidia_bus) {
            _ if extensions.has(SOFTWARE) => None,
            (Some(owner), _) => Some(owner.clone()),
            (None, Some(bus)) => {
                let known = self.machine.hardware.iter().find(|it| it.bus == bus);
                Some(
                    known
                        .cloned()
                        .unwrap_or(Hardware::new(bus, "nvidia".into(), Role::Gpu)),
                )
            }
            (None, None) => self.sole_hardware(handle, &extensions, names_node),
        };
        self.answers.nodes.set(nodes);
        Description::listed(
            handle,
            extensions,
            hardware,
            names_node,
            self.driver.capabilities(),
        )
    }

    /// NVIDIA lists GPUs that a device cgroup denies, and GPUs with no DRM node. This finds the device's UUID in
    /// `/proc/driver/nvidia/gpus`, to return its PCI address and to set `is_denied`.
    fn look_up_nvidia(&self, handle: DeviceHandle, extensions: &Extensions) -> Option<Bus> {
        if !is_nvidia_device(extensions) || !extensions.has("EGL_EXT_device_persistent_id") {
            return None;
        }
        let uuid = *self
            .answers
            .uuid
            .get_or_init(|| self.driver.device_uuid(handle).map(Uuid));
        let (uuid, gpus) = (uuid.map(|it| it.to_string()), drm::nvidia_gpus());
        let found = gpus.iter().find(|gpu| uuid.is_some() && gpu.uuid == uuid);
        self.answers.is_denied.set(match found {
            Some(gpu) => !gpu.may_open,
            // No UUID matches. The GPU is a denied one, if there is any and every GPU that opens has a known UUID.
            None => {
                gpus.iter().any(|it| !it.may_open)
                    && !gpus.iter().any(|it| it.may_open && it.uuid.is_none())
            }
        });
        Some(found?.bus.clone())
    }

    /// A device with no DRM node is on the machine's only GPU, if every other device of the driver's is software.
    fn sole_hardware(
        &self,
        handle: DeviceHandle,
        extensions: &Extensions,
        names_node: bool,
    ) -> Option<Hardware> {
        let gpu = self.machine.sole_gpu()?;
        if names_node || (is_nvidia_device(extensions) && !needs_nvidia_driver(gpu)) {
            return None;
        }
        let mut others = variables::listed_by(self.driver);
        let is_listed = others.contains(&handle);
        others.retain(|&other| other != handle);
        let is_alone = others
            .iter()
            .all(|&other| self.driver.device_extensions(other).has(SOFTWARE));
        (is_listed && is_alone).then(|| gpu.clone())
    }

    /// Whether this user may open what the device needs.
    pub(super) fn may_open(&self) -> bool {
        let description = self.description();
        match (&description.hardware, self.answers.nodes.get()) {
            _ if description.is_nvidia() => self.answers.is_denied.get() != Some(&true),
            (Some(hardware), _) => hardware.may_open(),
            (None, Some(nodes)) => nodes.is_empty() || nodes.iter().any(|node| may_open(node)),
            (None, None) => true,
        }
    }

    /// Asks a question that may start the GPU. `None` if the GPU is denied or foreign, where that could only go wrong.
    pub(super) fn ask<T>(&self, question: impl FnOnce() -> Option<T>) -> Option<T> {
        if !self.may_open() || self.description().is_foreign() {
            return None;
        }
        let target = match self.main_node() {
            Some(node) => node.display().to_string(),
            None => format!("#{}", self.index()),
        };
        probing(&target, || Ok(question())).ok()?
    }

    /// The driver's handle for the device, if the driver gives the device this extension.
    pub(super) fn handle_with(&self, extension: &str) -> Option<DeviceHandle> {
        self.driver_handle()
            .filter(|_| self.description().driver_has(extension))
    }

    /// Whether the name and UUID can be had without starting a GPU. For NVIDIA, `describe` has read the UUID already.
    pub(super) fn needs_no_start(&self) -> bool {
        self.description().kind == Kind::Software
            || self.handle_with("EGL_EXT_device_persistent_id").is_none()
            || self.answers.uuid.get().is_some()
    }

    pub(super) fn reported_name(&self) -> Option<&str> {
        let handle = self.handle_with("EGL_EXT_device_query_name")?;
        let ask = || self.ask(|| self.driver.device_text(handle, RENDERER_EXT));
        self.answers.name.get_or_init(ask).as_deref()
    }

    pub(super) fn reported_uuid(&self) -> Option<Uuid> {
        let handle = self.handle_with("EGL_EXT_device_persistent_id")?;
        *self
            .answers
            .uuid
            .get_or_init(|| self.ask(|| self.driver.device_uuid(handle).map(Uuid)))
    }

    /// `EGL_CUDA_DEVICE_NV`. The first call loads CUDA, if the device is NVIDIA's.
    pub(super) fn cuda_ordinal(&self) -> Option<Attrib> {
        if !self.description().is_nvidia() || !self.may_open() {
            return None;
        }
        let ask = || {
            self.driver
                .device_attrib(self.handle(), CUDA_DEVICE_NV)
                .ok()
        };
        *self.answers.cuda_ordinal.get_or_init(ask)
    }

    /// `None` unless a selector has asked CUDA.
    pub(super) fn known_cuda_ordinal(&self) -> Option<Option<Attrib>> {
        self.answers.cuda_ordinal.get().copied()
    }

    /// What renders on it, if that is known without a probe.
    pub(super) fn known_renderer(&self) -> Option<&Renderer> {
        self.description()
            .renderer
            .as_ref()
            .or_else(|| self.answers.renderer.get()?.as_ref())
    }

    /// What renders on it. The first call may initialise its display.
    pub(super) fn renderer(&self) -> Option<&Renderer> {
        match self.description().probing {
            Probing::Allowed => self.renderer_for_selector(),
            Probing::ForSelectors | Probing::Never => self.known_renderer(),
        }
    }

    pub(super) fn renderer_for_selector(&self) -> Option<&Renderer> {
        if self.known_renderer().is_some() || self.description().probing == Probing::Never {
            return self.known_renderer();
        }
        let probe = || self.probe(&self.cleared_variables());
        self.answers.renderer.get_or_init(probe).as_ref()
    }

    /// What renders on it with these variables.
    pub(super) fn probe(&self, variables: &[Override]) -> Option<Renderer> {
        let description = self.description();
        match (&description.backing, &description.source) {
            // `gbm_nodes` initialises a display to find the nodes, and keeps the renderer that it saw.
            (Backing::Gbm(_), _) => self.gbm_nodes().first().and(self.known_renderer().cloned()),
            (backing, Source::Driver { .. }) => {
                let request = backing.request()?;
                self.ask(|| look_at(self.driver, &request, variables, |renderer| renderer).ok())
            }
            (backing, _) => Some(self.driver.deviceless(backing).ok()?.0),
        }
    }

    /// The nodes to try for a `gbm_device`, best first. The first call may initialise a display.
    pub fn gbm_nodes(&self) -> &[PathBuf] {
        let description = self.description();
        let probe = || {
            let (nodes, renderer) =
                discovery::try_gbm(description.hardware.as_ref()?, &self.driver).ok()?;
            if matches!(description.backing, Backing::Gbm(_)) {
                self.answers.renderer.set(Some(renderer));
            }
            Some(nodes)
        };
        match &description.backing {
            Backing::Gbm(nodes) if !nodes.is_empty() => nodes,
            _ => self
                .answers
                .gbm_nodes
                .get_or_init(|| probe().unwrap_or_default()),
        }
    }
}
