//! A device that the double lists.

use super::traits::word;

/// What goes wrong when the double starts a device.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// It does not start.
    Fail,
    /// There is no driver for it, so it starts on llvmpipe, in silence.
    Cpu,
    Crash,
    Exit,
    Hang,
    /// It draws on the first device, and EGL says that it is on this one.
    Lie,
    /// It starts, with noise on both outputs.
    Print,
    /// Any question about it crashes too.
    CrashWhenAsked,
    /// It does not start, and a question about its nodes crashes, as on a GPU of NVIDIA's that a cgroup denies.
    CrashForNodes,
}

/// Tokens of `EGL_EXT_device_type`.
#[derive(Clone, Copy, Debug)]
pub enum DeviceType {
    Integrated = 0x3592,
    Discrete = 0x3593,
}

/// By default it has no extension, and nothing is known of it.
#[derive(Clone, Debug, Default)]
pub struct Device {
    extensions: Vec<&'static str>,
    card: Option<String>,
    render_node: Option<String>,
    uuid: Option<u8>,
    cuda: Option<u32>,
    fault: Option<Fault>,
    prime_tag: Option<String>,
    device_type: Option<DeviceType>,
}

impl Device {
    /// It names this extension, and gives no node.
    pub fn naming(extension: &'static str) -> Self {
        Self::default().extension(extension)
    }

    pub fn software() -> Self {
        Self::naming("EGL_MESA_device_software")
    }

    /// It gives its card, and no render node.
    pub fn drm(card: usize) -> Self {
        Self::default().card(card)
    }

    pub fn gpu(card: usize, render_node: usize) -> Self {
        Self::drm(card).render_node(render_node)
    }

    /// As NVIDIA lists a GPU without `nvidia-drm`. Its UUID is this byte, repeated.
    pub fn nvidia(uuid: u8) -> Self {
        Self::naming("EGL_NV_device_cuda").identified(uuid)
    }

    pub fn extension(mut self, name: &'static str) -> Self {
        self.extensions.push(name);
        self
    }

    pub fn card(self, number: usize) -> Self {
        self.device_file(&format!("/dev/dri/card{number}"))
    }

    /// Its `EGL_DRM_DEVICE_FILE_EXT`, which on Jetson is no path.
    pub fn device_file(mut self, file: &str) -> Self {
        self.card = Some(file.into());
        self.extension("EGL_EXT_device_drm")
    }

    pub fn render_node(mut self, number: usize) -> Self {
        self.render_node = Some(format!("/dev/dri/renderD{number}"));
        self.extension("EGL_EXT_device_drm_render_node")
    }

    /// It has a name, and a UUID that is this byte, repeated.
    pub fn identified(mut self, uuid: u8) -> Self {
        self.uuid = Some(uuid);
        self.extension("EGL_EXT_device_query_name")
            .extension("EGL_EXT_device_persistent_id")
    }

    pub fn cuda(mut self, ordinal: u32) -> Self {
        self.cuda = Some(ordinal);
        self
    }

    pub fn typed(mut self, device_type: DeviceType) -> Self {
        self.device_type = Some(device_type);
        self.extension("EGL_EXT_device_type")
    }

    pub fn fault(mut self, fault: Fault) -> Self {
        self.fault = Some(fault);
        self
    }

    /// The value of `DRI_PRIME` that picks it.
    pub fn prime_tag(mut self, tag: &str) -> Self {
        self.prime_tag = Some(tag.into());
        self
    }

    /// Its entry in `DOUBLE_DEVICES`.
    pub(super) fn entry(self) -> String {
        let fields = [
            Some(self.extensions.join(" ")),
            self.card,
            self.render_node,
            self.uuid.map(|byte| format!("{byte:02x}")),
            self.cuda.map(|ordinal| ordinal.to_string()),
            self.fault.map(word),
            self.prime_tag,
            self.device_type.map(|it| (it as u32).to_string()),
        ];
        fields.map(Option::unwrap_or_default).join(",") + ";"
    }
}
