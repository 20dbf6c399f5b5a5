//! What is known of a device, from each of the places that one can come from.

use std::path::{Path, PathBuf};

use super::Uuid;
use crate::driver::{Capabilities, Driver, Renderer};
use crate::drm::{self, Hardware, Machine, Role, sole};
use crate::egl::tokens::*;
use crate::egl::{DeviceHandle, Display, Extensions};

/// What a device's headless display stands on.
#[derive(Clone, Debug, PartialEq)]
pub enum Backing {
    /// The driver's device platform.
    Platform(DeviceHandle),
    /// GBM, on the first of these nodes that opens. With none, they are yet to be probed.
    Gbm(Vec<PathBuf>),
    Surfaceless,
    Default,
    /// The program's display that the device was made from.
    Display(Display),
}

impl Backing {
    pub fn describe(&self) -> &'static str {
        match self {
            Self::Surfaceless => "the driver's surfaceless display",
            Self::Default => "the driver's default display",
            _ => "a display of the program's",
        }
    }

    /// The displays that the driver opens when it is told no device, best first.
    pub fn shared(capabilities: &Capabilities) -> &'static [Self] {
        let both = &[Self::Surfaceless, Self::Default];
        if capabilities.has_platform(PLATFORM_SURFACELESS_MESA) {
            both
        } else {
            &both[1..]
        }
    }
}

/// The driver's own answers about a device that it lists.
#[derive(Debug)]
pub struct Listed {
    pub handle: DeviceHandle,
    pub extensions: Extensions,
    pub name: Option<String>,
    pub uuid: Option<Uuid>,
    node: Option<String>,
}

impl Listed {
    pub fn ask(driver: &Driver, handle: DeviceHandle) -> Self {
        let extensions = driver.device_extensions(handle);
        let name = extensions
            .has("EGL_EXT_device_query_name")
            .then(|| driver.device_text(handle, RENDERER_EXT));
        let uuid = extensions
            .has("EGL_EXT_device_persistent_id")
            .then(|| driver.device_uuid(handle));
        let node = driver.device_node(handle, &extensions);
        Self {
            handle,
            name: name.flatten(),
            uuid: uuid.flatten().map(Uuid),
            node,
            extensions,
        }
    }

    pub fn is_nvidias(&self) -> bool {
        self.extensions.has("EGL_NV_device_cuda")
    }

    pub fn is_software(&self) -> bool {
        self.extensions.has("EGL_MESA_device_software")
    }

    /// `is_alone`: the driver lists no other device that could be on the machine's only GPU.
    fn hardware(&self, machine: &Machine, is_alone: bool) -> Option<Hardware> {
        let by_node = || owner(machine, self.node.as_deref()?);
        let by_uuid = || {
            let bus = drm::nvidia_address(&self.uuid.filter(|_| self.is_nvidias())?.to_string())?;
            let known = machine
                .hardware
                .iter()
                .find(|hardware| hardware.bus == bus)
                .cloned();
            known.or(Some(Hardware::new(bus, "nvidia".into(), Role::Gpu)))
        };
        let could_be =
            |gpu: &&Hardware| self.node.is_none() && (gpu.driver == "nvidia" || !self.is_nvidias());
        let by_elimination = || {
            machine
                .sole_gpu()
                .filter(|_| is_alone)
                .filter(could_be)
                .cloned()
        };
        (!self.is_software())
            .then(|| by_node().cloned().or_else(by_uuid).or_else(by_elimination))
            .flatten()
    }
}

fn owner<'a>(machine: &'a Machine, node: &str) -> Option<&'a Hardware> {
    machine.owner(drm::device_number(Path::new(node))?)
}

#[derive(Debug)]
pub struct Description {
    /// What the hash and the UUID are made from.
    pub identity: String,
    pub listed: Option<Listed>,
    pub backing: Backing,
    /// Where `is_software` is `None`, this holds unless a probe finds a software renderer.
    pub hardware: Option<Hardware>,
    pub is_software: Option<bool>,
    pub renderer: Option<Renderer>,
    /// Whether it is safe to initialise its display before the program does.
    pub may_probe: bool,
    /// Whether it was found under a display of the program's, and not by looking for devices.
    pub is_adopted: bool,
    /// Why it is a device, for the trace.
    pub reason: String,
}

impl Description {
    /// A device of the driver's. Nothing is initialised.
    pub fn listed(
        listed: Listed,
        capabilities: &Capabilities,
        machine: &Machine,
        is_alone: bool,
    ) -> Self {
        let hardware = listed.hardware(machine, is_alone);
        let has_node = hardware
            .as_ref()
            .is_some_and(|hardware| hardware.nodes().next().is_some());
        let backing = if capabilities.has_platform(PLATFORM_DEVICE_EXT) {
            Backing::Platform(listed.handle)
        } else if capabilities.has_platform(PLATFORM_GBM_KHR) && has_node {
            Backing::Gbm(Vec::new())
        } else {
            Backing::shared(capabilities)[0].clone()
        };
        let is_gpu = listed.is_nvidias()
            || listed.node.is_some()
            || listed.extensions.has("EGL_EXT_device_drm");
        let identity = match (listed.is_nvidias(), listed.uuid, &hardware) {
            // Mesa lists NVIDIA's cards too, and containers often get them without their DRM nodes.
            (true, Some(uuid), _) => format!("nvidia/{uuid}"),
            (true, None, Some(hardware)) => format!("nvidia/{}", hardware.bus.identity()),
            (false, _, Some(hardware)) => hardware.bus.identity(),
            _ if listed.is_software() => "software".into(),
            (_, Some(uuid), None) => format!("uuid/{uuid}"),
            (_, None, None) => "display".into(),
        };
        let is_software = (listed.is_software() || is_gpu).then_some(listed.is_software());
        let reason = "listed by the driver".into();
        Self {
            identity,
            listed: Some(listed),
            backing,
            hardware,
            is_software,
            renderer: None,
            may_probe: true,
            is_adopted: false,
            reason,
        }
    }

    /// Hardware that the driver was seen to render on, through GBM.
    pub fn on_nodes(hardware: &Hardware, nodes: Vec<PathBuf>, renderer: Renderer) -> Self {
        let how = if renderer.is_software {
            ", in software"
        } else {
            ""
        };
        let reason = format!(
            "the driver renders through GBM on {}{how}",
            nodes[0].display()
        );
        let description = Self::on_display(Backing::Gbm(nodes), Some(hardware), Some(renderer));
        Self {
            is_software: Some(false),
            reason,
            ..description
        }
    }

    /// A device that is whatever one of the driver's displays is on.
    pub fn on_display(
        backing: Backing,
        hardware: Option<&Hardware>,
        renderer: Option<Renderer>,
    ) -> Self {
        let reason = format!("made from {}", backing.describe());
        Self {
            identity: hardware.map_or("display".into(), |hardware| hardware.bus.identity()),
            listed: None,
            backing,
            hardware: hardware.cloned(),
            is_software: renderer.as_ref().map(|renderer| renderer.is_software),
            renderer,
            may_probe: true,
            is_adopted: false,
            reason,
        }
    }

    /// The GPU that a renderer is on, if that can be told. `open` lists the nodes that the process has open.
    pub fn gpu_of<'a>(
        renderer: &Renderer,
        machine: &'a Machine,
        open: &[u64],
    ) -> Option<&'a Hardware> {
        let is_open = |gpu: &&Hardware| gpu.nodes().any(|node| open.contains(&node.number));
        let named = renderer
            .device_node
            .as_deref()
            .and_then(|node| owner(machine, node));
        let gpu = named
            .or(machine.sole_gpu())
            .or_else(|| sole(machine.with_role(Role::Gpu).filter(is_open)));
        gpu.filter(|_| !renderer.is_software)
    }

    pub fn is_nvidias(&self) -> bool {
        self.listed.as_ref().is_some_and(Listed::is_nvidias)
    }

    /// Mesa lists every render node, even where NVIDIA's kernel driver leaves it nothing to drive.
    pub fn is_foreign(&self) -> bool {
        let on_nvidia = self
            .hardware
            .as_ref()
            .is_some_and(|hardware| hardware.driver == "nvidia");
        on_nvidia && self.listed.is_some() && !self.is_nvidias()
    }

    pub fn has_node(&self, number: u64) -> bool {
        self.hardware
            .iter()
            .flat_map(Hardware::nodes)
            .any(|node| node.number == number)
    }

    /// A name for when neither the driver nor the hardware gives one.
    pub(super) fn plain_name(&self) -> &'static str {
        match (&self.backing, self.is_software) {
            (_, Some(true)) => "Software renderer",
            (Backing::Surfaceless, _) => "Surfaceless display",
            (Backing::Default, _) => "Default display",
            _ => "Unnamed device",
        }
    }
}
