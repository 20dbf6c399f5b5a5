//! The environment variables by which drivers choose a device, such as `DRI_PRIME`, set to choose a given one.

use common::egl::{DeviceHandle, is_software_name};
use common::environment::{ALWAYS_SOFTWARE, DRIVER_NAMES};
use common::system::text;

use super::strings::SOFTWARE;
use super::{Device, Kind, Source};
use crate::driver::Driver;
use crate::os::environ::{Override, overriding, with_stable_environment};
use crate::os::settings::selection;

const DRI_PRIME: &str = "DRI_PRIME";
const GALLIUM_DRIVER: &str = "GALLIUM_DRIVER";
const LOADER_OVERRIDE: &str = "MESA_LOADER_DRIVER_OVERRIDE";
const D3D12_ADAPTER: &str = "MESA_D3D12_DEFAULT_ADAPTER_NAME";
/// PRIME render offload. With either set, NVIDIA's X11 platform may take another GPU than `EGL_DEVICE_EXT` names.
const NVIDIA_PRIME: [&str; 2] = [
    "__NV_PRIME_RENDER_OFFLOAD",
    "__NV_PRIME_RENDER_OFFLOAD_PROVIDER",
];

/// What a selector wants Mesa's software device to render with. It can use a GPU: under WSL through
/// Direct3D 12, and anywhere through Zink.
#[derive(Clone, PartialEq)]
pub(super) enum Backend {
    Cpu,
    Gpu,
    /// Under WSL, the first Direct3D 12 adapter with this in its name.
    Adapter(String),
}

impl Backend {
    pub fn wsl_variables(&self) -> Vec<Override> {
        let mut variables = match self {
            Self::Cpu => vec![
                (ALWAYS_SOFTWARE, Some("1".into())),
                (GALLIUM_DRIVER, None),
                (LOADER_OVERRIDE, None),
            ],
            _ => vec![
                (ALWAYS_SOFTWARE, None),
                (GALLIUM_DRIVER, Some("d3d12".into())),
            ],
        };
        if let Self::Adapter(name) = self {
            variables.push((D3D12_ADAPTER, Some(name.clone())));
        }
        variables
    }
}

/// The devices that the driver lists. With `LIBGL_ALWAYS_SOFTWARE`, Mesa 26 would hide its GPUs from
/// a selector.
pub(super) fn listed_by(driver: &Driver) -> Vec<DeviceHandle> {
    match selection().selectors {
        Some(_) => overriding(&[(ALWAYS_SOFTWARE, None)], || driver.devices()),
        None => with_stable_environment(|| driver.devices()),
    }
}

fn choosing(prime_tag: Option<String>, always_software: Option<String>) -> Vec<Override> {
    let mut variables = vec![(DRI_PRIME, prime_tag), (ALWAYS_SOFTWARE, always_software)];
    variables.extend(NVIDIA_PRIME.map(|name| (name, None)));
    variables
}

impl Device {
    /// Whether this is Mesa's software device under WSL, where it can render on the GPU through the d3d12 driver.
    pub(super) fn may_be_d3d12(&self) -> bool {
        self.machine.is_wsl && self.description().driver_has(SOFTWARE)
    }

    fn backend_variables(&self) -> Vec<Override> {
        match self.backend.get() {
            Some(backend) if self.may_be_d3d12() => backend.wsl_variables(),
            Some(Backend::Cpu) => {
                let names_gpu_driver =
                    |name: &&str| text(name).is_some_and(|it| !is_software_name(&it));
                DRIVER_NAMES
                    .into_iter()
                    .filter(names_gpu_driver)
                    .map(|name| (name, None))
                    .collect()
            }
            _ => Vec::new(),
        }
    }

    /// For a request that names this device. These only keep the user's `DRI_PRIME` and the like from overruling it.
    pub fn cleared_variables(&self) -> Vec<Override> {
        let description = self.description();
        // A device that stands for the surfaceless or default display goes where the user's variables send it.
        let follows_user = !matches!(description.source, Source::Driver { .. })
            && description.backing.request().is_some();
        if description.kind == Kind::Gpu && !follows_user {
            choosing(None, None)
        } else {
            self.backend_variables()
        }
    }

    /// For a request that cannot name this device, or whose driver may ignore `EGL_DEVICE_EXT`.
    pub fn steering_variables(&self) -> Vec<Override> {
        if self.may_be_d3d12() {
            self.backend_variables()
        } else if self.is_software() {
            [choosing(None, Some("1".into())), self.backend_variables()].concat()
        } else {
            choosing(self.hardware().and_then(|it| it.bus.prime_tag()), None)
        }
    }

    /// Whether whoever chose it expects a GPU to do the work.
    pub fn is_meant_as_gpu(&self) -> bool {
        self.description().kind == Kind::Gpu
            || self.backend.get().is_some_and(|it| *it != Backend::Cpu)
    }
}
