//! What is known of a device, whichever `Source` it comes from. It is plain data.

use std::path::PathBuf;

use common::drm::{Hardware, Machine, Role, sole};
use common::egl::tokens::*;
use common::egl::{DeviceHandle, Display, Extensions, Native, Request};

use super::strings::SOFTWARE;
use crate::driver::quirks::{is_nvidia_device, needs_nvidia_driver};
use crate::driver::{Capabilities, Renderer};

#[derive(Debug)]
pub struct Description {
    pub source: Source,
    pub backing: Backing,
    pub kind: Kind,
    /// With `Kind::Unknown` this is a guess, which is wrong if a probe finds a software renderer.
    pub hardware: Option<Hardware>,
    /// What rendered on it when it was found.
    pub renderer: Option<Renderer>,
    pub probing: Probing,
}

/// Whether the shim may initialise a device's display before the program does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Probing {
    Allowed,
    /// The driver might call `exit`, so the device is probed only when a selector needs the answer.
    ForSelectors,
    Never,
}

#[derive(Debug)]
pub enum Source {
    /// An `EGLDeviceEXT` of the driver's, with its `EGL_EXTENSIONS`.
    Driver {
        handle: DeviceHandle,
        extensions: Extensions,
    },
    /// The driver lists no devices, and `discovery` found this one.
    Discovery,
    /// The shim made the device for a display that the program has initialised.
    Display,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// A GPU, even if its driver should fall back to the CPU.
    Gpu,
    Software,
    Unknown,
}

/// Which of the driver's displays serves as a device's headless display.
#[derive(Clone, Debug, PartialEq)]
pub enum Backing {
    DevicePlatform(DeviceHandle),
    /// GBM, on the first of these DRM nodes that opens. Empty if they are yet to be probed: see `Device::gbm_nodes`.
    Gbm(Vec<PathBuf>),
    Surfaceless,
    DefaultDisplay,
    /// The program's display that the device was made from.
    Existing(Display),
}

impl Backing {
    /// The displays that the driver opens when it is told no device, best first.
    pub fn deviceless(capabilities: &Capabilities) -> &'static [Self] {
        if capabilities.has_platform(PLATFORM_SURFACELESS_MESA) {
            &[Self::Surfaceless, Self::DefaultDisplay]
        } else {
            &[Self::DefaultDisplay]
        }
    }

    /// The request for this display. `None` for `Gbm`, which needs a `gbm_device` first, and for `Existing`.
    pub fn request(&self) -> Option<Request> {
        let (platform, native) = match self {
            Self::DevicePlatform(handle) => (Some(PLATFORM_DEVICE_EXT), Native(handle.0)),
            Self::Surfaceless => (Some(PLATFORM_SURFACELESS_MESA), Native::NONE),
            Self::DefaultDisplay => (None, Native::NONE),
            Self::Gbm(_) | Self::Existing(_) => return None,
        };
        Some(Request::new(platform, native))
    }

    pub fn describe(&self) -> &'static str {
        match self {
            Self::Surfaceless => "the driver's surfaceless display",
            Self::DefaultDisplay => "the driver's default display",
            _ => "a display of the program's",
        }
    }
}

impl Description {
    /// A device of the driver's. `names_node` is whether the driver gave the path of a node for it.
    pub fn listed(
        handle: DeviceHandle,
        extensions: Extensions,
        hardware: Option<Hardware>,
        names_node: bool,
        capabilities: &Capabilities,
    ) -> Self {
        let has_node = hardware
            .as_ref()
            .is_some_and(|it| it.nodes().next().is_some());
        let backing = if capabilities.has_platform(PLATFORM_DEVICE_EXT) {
            Backing::DevicePlatform(handle)
        } else if capabilities.has_platform(PLATFORM_GBM_KHR) && has_node {
            Backing::Gbm(Vec::new())
        } else {
            Backing::deviceless(capabilities)[0].clone()
        };
        let kind = if extensions.has(SOFTWARE) {
            Kind::Software
        } else if names_node
            || extensions.has("EGL_EXT_device_drm")
            || is_nvidia_device(&extensions)
        {
            Kind::Gpu
        } else {
            Kind::Unknown
        };
        Self {
            source: Source::Driver { handle, extensions },
            backing,
            kind,
            hardware,
            renderer: None,
            probing: Probing::Allowed,
        }
    }

    /// Hardware that the driver was seen to render on, through GBM.
    pub fn on_gbm(hardware: &Hardware, nodes: Vec<PathBuf>, renderer: Renderer) -> Self {
        Self {
            kind: Kind::Gpu,
            ..Self::on_display(Backing::Gbm(nodes), Some(hardware), Some(renderer))
        }
    }

    /// A device that is whatever one of the driver's displays is on.
    pub fn on_display(
        backing: Backing,
        hardware: Option<&Hardware>,
        renderer: Option<Renderer>,
    ) -> Self {
        Self {
            source: Source::Discovery,
            backing,
            kind: match &renderer {
                Some(renderer) if renderer.is_software => Kind::Software,
                Some(_) => Kind::Gpu,
                None => Kind::Unknown,
            },
            hardware: hardware.cloned(),
            renderer,
            probing: Probing::Allowed,
        }
    }

    /// The device under a display of the program's. With a `gpu` it is `Kind::Gpu`, even if the renderer is software.
    pub fn on_program_display(
        backing: Backing,
        gpu: Option<&Hardware>,
        renderer: Renderer,
    ) -> Self {
        let plain = Self::on_display(backing, gpu, Some(renderer));
        Self {
            source: Source::Display,
            kind: if gpu.is_some() { Kind::Gpu } else { plain.kind },
            ..plain
        }
    }

    /// The GPU that a renderer is on, if that can be told. `open` has the `st_rdev` of the process's open nodes.
    pub fn gpu_of<'a>(
        renderer: &Renderer,
        machine: &'a Machine,
        open: &[u64],
    ) -> Option<&'a Hardware> {
        if renderer.is_software {
            return None;
        }
        let is_open = |gpu: &&Hardware| open.iter().any(|&number| gpu.has_node(number));
        (machine.owner_of_any(&renderer.device_nodes))
            .or(machine.sole_gpu())
            .or_else(|| sole(machine.with_role(Role::Gpu).filter(is_open)))
    }

    /// Whether this is one of the driver's own devices, and its `EGL_EXTENSIONS` has this name.
    pub fn driver_has(&self, extension: &str) -> bool {
        matches!(&self.source, Source::Driver { extensions, .. } if extensions.has(extension))
    }

    pub fn is_nvidia(&self) -> bool {
        matches!(&self.source, Source::Driver { extensions, .. } if is_nvidia_device(extensions))
    }

    /// Whether a vendor other than NVIDIA lists a GPU that is on NVIDIA's kernel driver. Mesa lists every render node,
    /// even those of nvidia-drm, which it cannot drive.
    pub fn is_foreign(&self) -> bool {
        let is_on_nvidia = self.hardware.as_ref().is_some_and(needs_nvidia_driver);
        is_on_nvidia && matches!(self.source, Source::Driver { .. }) && !self.is_nvidia()
    }

    pub fn has_node(&self, number: u64) -> bool {
        self.hardware
            .as_ref()
            .is_some_and(|hardware| hardware.has_node(number))
    }

    /// Why it is a device, for the trace.
    pub(super) fn reason(&self) -> String {
        match (&self.source, &self.backing, &self.renderer) {
            (Source::Driver { .. }, ..) => "listed by the driver".into(),
            (Source::Discovery, Backing::Gbm(nodes), Some(renderer)) => {
                let how = if renderer.is_software {
                    ", in software"
                } else {
                    ""
                };
                format!(
                    "the driver renders through GBM on {}{how}",
                    nodes[0].display()
                )
            }
            (_, backing, _) => format!("made from {}", backing.describe()),
        }
    }

    /// A name for when neither the driver nor the hardware gives one.
    pub(super) fn generic_name(&self) -> &'static str {
        match (self.kind, &self.backing) {
            (Kind::Software, _) => "Software renderer",
            (_, Backing::Surfaceless) => "Surfaceless display",
            (_, Backing::DefaultDisplay) => "Default display",
            _ => "Unnamed device",
        }
    }
}
