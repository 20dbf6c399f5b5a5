//! `EGL_EXT_device_type`: the driver's answer, else what sysfs shows, else what amdgpu's ioctl says.

use common::drm::{DeviceType, Node};
use common::egl::tokens::DEVICE_TYPE_EXT;
use common::egl::{Int, Token};
use common::system::is_amd_apu;

use super::Device;

pub const EXTENSION: &str = "EGL_EXT_device_type";

impl Device {
    /// This may start or open the GPU.
    pub fn device_type(&self) -> Option<DeviceType> {
        let ask = || {
            let reported = self.handle_with(EXTENSION).and_then(|handle| {
                let value = self.ask(|| self.driver.device_attrib(handle, DEVICE_TYPE_EXT).ok())?;
                DeviceType::from_token(Token(value as Int))
            });
            reported.or_else(|| self.evident_type()).or_else(|| {
                let node = self.amdgpu_node()?;
                Some(match self.ask(|| is_amd_apu(&node.path))? {
                    true => DeviceType::Integrated,
                    false => DeviceType::Discrete,
                })
            })
        };
        *self.answers.device_type.get_or_init(ask)
    }

    /// Whether the shim could answer `EGL_DEVICE_TYPE_EXT` itself. This opens no GPU to find out.
    pub(super) fn has_type(&self) -> bool {
        self.evident_type().is_some() || self.amdgpu_node().is_some()
    }

    fn evident_type(&self) -> Option<DeviceType> {
        match self.hardware() {
            Some(hardware) => hardware.device_type(),
            None => (self.is_software() && !self.may_be_d3d12()).then_some(DeviceType::Cpu),
        }
    }

    fn amdgpu_node(&self) -> Option<&Node> {
        let hardware = self.hardware().filter(|it| it.kernel_driver == "amdgpu")?;
        hardware
            .own_nodes()
            .find(|node| node.may_open && node.is_drm())
    }
}
