//! What is known of the machine, as plain data. `doctor --json` prints it.

mod hardware;
mod libraries;
mod program;

use std::collections::BTreeMap;
use std::path::Path;

use common::egl::is_software_name;
use common::environment::{LIBRARY_PATH, PRELOAD};
use common::settings::{self, Misspelt};
use serde::Serialize;

use crate::child::{self, Strings};
use crate::run::apptainer::Apptainer;
use crate::survey::environment::{Bundle, Environment, Shadow};
use crate::survey::{Casualty, Device};

pub use hardware::{Denial, Gpu, Node, Nvidia, PciGpu, System, TreeGpu};
pub use libraries::{Candidate, Libraries, Load, LoaderError, Unusable, VendorFile};
pub use program::{DEVELOPMENT_LINKS, MissingLibrary, Process, Program, RenderedOn, Request};

#[derive(Default, Serialize)]
pub struct Facts {
    pub shim: String,
    pub system: System,
    /// The environment of `Program::worst_off`, or else doctor's own. The other facts were gathered in it.
    #[serde(rename = "setting")]
    pub environment: Environment,
    /// What doctor started the program with. Where `environment` differs, a launcher or the program changed it.
    pub given: Environment,
    pub misspelt: Vec<Misspelt>,
    pub is_disabled: bool,
    /// Whether the user's own commands have the shim, without doctor.
    pub is_preloaded: bool,
    pub container: Option<Container>,
    pub libraries: Libraries,
    pub gpus: Vec<Gpu>,
    /// GPUs on the PCI bus for which `/dev/dri` has no node.
    pub gpus_without_nodes: Vec<PciGpu>,
    /// The name of a GPU whose PCI class is that of a compute accelerator.
    pub accelerator: Option<String>,
    pub disabled_gpu: Option<TreeGpu>,
    pub nvidia: Nvidia,
    #[serde(skip)]
    pub devices: Vec<Device>,
    /// The `eglQueryString` and `GL_VERSION` strings of each device that initialised, by its index.
    pub drivers: BTreeMap<usize, Strings>,
    pub listing_error: Option<String>,
    pub casualties: Vec<Casualty>,
    /// The shim's message, if `EGL_SHIM_DEVICE` matches no device in a process that needs one.
    pub unmet: Option<String>,
    /// The drivers' warnings.
    pub said: Vec<String>,
    /// The result of replaying each of the program's requests, or with no program, device 0 and the default display.
    pub replays: Vec<Attempt>,
    /// Whether `replays` match what the program got. If not, a trial says nothing about the program.
    pub is_reproduced: bool,
    pub culprit: Option<Culprit>,
    pub program: Option<Program>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Container {
    /// Also Kubernetes, even on CRI-O. NVIDIA's container hook reads `NVIDIA_DRIVER_CAPABILITIES` for these.
    Docker,
    /// One that gets its GPUs through the Container Device Interface, as Podman's do.
    Cdi,
    Apptainer(Apptainer),
    Flatpak,
}

/// The smallest part of the environment whose removal makes the replays do better.
#[derive(Serialize)]
pub struct Culprit {
    pub differences: Vec<Difference>,
    /// The replays without those differences.
    pub attempts: Vec<Attempt>,
    /// The vendor files (ICD JSON) that the system's libglvnd reads without those differences.
    pub vendor_files: Vec<String>,
}

/// Something that a process has and the plain machine has not.
#[derive(Clone, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Difference {
    Variable {
        name: String,
        instead: Option<String>,
    },
    /// One shadowing library, or libglvnd's libraries, which work only as a set.
    Libraries(Vec<Shadow>),
    /// All that the program brings along.
    Bundle,
}

#[derive(Clone, Default, PartialEq, Serialize)]
pub struct Attempt {
    pub request: child::Request,
    pub result: Rendering,
    /// `GL_RENDERER`, or the error.
    pub detail: String,
    /// What the display lacks, if `eglChooseConfig`, `eglBindAPI` or `eglCreateContext` failed.
    pub lack: Option<String>,
    /// The hash of the device that rendered. Cards of one model have one `GL_RENDERER`.
    pub device: Option<String>,
    pub open_nodes: Vec<String>,
}

/// From worst to best.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Rendering {
    #[default]
    Nothing,
    Cpu,
    Gpu,
}

impl Facts {
    pub fn variable(&self, name: &str) -> Option<&str> {
        self.environment.variable(name)
    }

    /// The program, if one ran and `is_meant` holds for it.
    pub fn program_that(&self, is_meant: impl Fn(&Program) -> bool) -> Option<&Program> {
        self.program.as_ref().filter(|it| is_meant(it))
    }

    /// The last replay of this kind that fell short of a GPU, unless the program made no request at all.
    pub fn short_replay(&self, is_of_kind: impl Fn(&child::Request) -> bool) -> Option<&Attempt> {
        let mut short = self.replays.iter().filter(|it| it.result != Rendering::Gpu);
        let is_made = self.program_that(|it| it.requests.is_empty()).is_none();
        short.rfind(|it| is_made && is_of_kind(&it.request))
    }

    pub fn process(&self) -> Option<&Process> {
        self.program.as_ref()?.worst_off()
    }

    /// Who changed a variable after doctor had started the program.
    pub fn setter(&self, name: &str) -> Option<&'static str> {
        if self.environment.get(name) == self.given.get(name) {
            None
        } else if self.process()?.own_variables.iter().any(|own| own == name) {
            Some("the program")
        } else {
            Some("the program's launcher")
        }
    }

    /// `NAME=value`, and who set it.
    pub fn assignment(&self, name: &str) -> String {
        let value = match name {
            PRELOAD => Some(Vec::from_iter(self.environment.preloads()).join(":")),
            _ => self.environment.get(name).map(String::from),
        };
        match (value, self.setter(name)) {
            (Some(value), Some(setter)) => format!("{name}={value} (set by {setter})"),
            (Some(value), None) => format!("{name}={value}"),
            (None, setter) => format!("no {name} (unset by {})", setter.unwrap_or("your shell")),
        }
    }

    pub fn is_on_library_path(&self, library: &str) -> bool {
        let mut folders = self.environment.list(LIBRARY_PATH);
        folders.any(|folder| Path::new(library).parent() == Some(Path::new(folder)))
    }

    /// What led the loader to a library.
    pub fn origin(&self, library: &str) -> String {
        let mut rpath = self.environment.bundle.rpath.iter();
        let is_on_rpath = rpath.any(|it| library.starts_with(it));
        match self.setter(LIBRARY_PATH) {
            _ if is_on_rpath && self.process().is_none() => "the conda environment".into(),
            _ if is_on_rpath => "the program's RPATH".into(),
            Some(setter) if self.is_on_library_path(library) => {
                format!("{LIBRARY_PATH} (set by {setter})")
            }
            None if self.is_on_library_path(library) => LIBRARY_PATH.into(),
            _ if self.environment.bundle != Bundle::default() => "the program's own files".into(),
            _ => "the system".into(),
        }
    }

    /// Whether doctor is in a container that takes options for devices and groups, which a Flatpak does not.
    pub fn in_container(&self) -> bool {
        self.container.is_some_and(|it| it != Container::Flatpak)
    }

    /// The machine is beside the point for a program that got a GPU, did well without EGL, or ran in a container.
    pub fn is_machine_at_issue(&self) -> bool {
        self.program.as_ref().is_none_or(|program| {
            !program.is_on_gpu()
                && program.apptainer.is_none()
                && (program.has_used_egl() || !program.has_succeeded())
        })
    }

    pub fn has_selector(&self) -> bool {
        self.variable(settings::DEVICE).is_some()
    }

    pub fn can_render(&self) -> bool {
        let is_listed = |device: &Device| !device.unregistered || self.has_selector();
        self.devices.iter().any(|it| it.renders && is_listed(it))
            || self.program_that(Program::has_rendered).is_some()
    }

    pub fn working_gpus(&self) -> impl Iterator<Item = &Device> {
        self.devices.iter().filter(|it| it.is_working_gpu())
    }

    pub fn has_working_gpu(&self) -> bool {
        self.working_gpus().next().is_some()
    }

    pub fn has_gpu(&self) -> bool {
        !self.gpus.is_empty()
            || !self.gpus_without_nodes.is_empty()
            || self.accelerator.is_some()
            || self.disabled_gpu.is_some()
            || self.nvidia.module_version.is_some()
            || self.has_working_gpu()
            || self
                .program_that(|it| it.has_rendered_on(Rendering::Gpu))
                .is_some()
    }

    /// Whether a program ran, and made no context current.
    pub fn program_has_no_context(&self) -> bool {
        self.program_that(|it| !it.has_rendered()).is_some()
    }

    /// Whether there is a GPU that could be Mesa's to drive.
    pub fn has_gpu_for_mesa(&self) -> bool {
        self.gpus.iter().any(|gpu| gpu.driver != "nvidia")
    }

    /// Whether programs get less than this machine could give them.
    pub fn falls_short(&self) -> bool {
        match self.has_gpu() {
            true => self.replays.iter().any(|it| it.result != Rendering::Gpu),
            false => !self.can_render() || self.program_has_no_context(),
        }
    }

    /// Whether `attempts` beat the replays. Where there is a GPU and a libEGL, reaching only the CPU is no progress:
    /// that comes of giving up on the GPU's driver.
    pub fn is_progress(&self, attempts: &[Attempt]) -> bool {
        let on_gpu = |all: &[Attempt]| all.iter().filter(|it| it.result == Rendering::Gpu).count();
        let needs_gpu = self.has_gpu() && self.libraries.libegl.is_some();
        is_better(attempts, &self.replays)
            && (!needs_gpu || on_gpu(attempts) > on_gpu(&self.replays))
    }

    pub fn failed_device(&self) -> Option<&Device> {
        self.devices.iter().find(|it| it.has_failed())
    }

    /// The GPUs on which no device renders, as far as is known.
    pub fn idle_gpus(&self) -> impl Iterator<Item = &Gpu> {
        self.gpus.iter().filter(|gpu| {
            // Without both bus addresses, any device may be on this GPU, except that NVIDIA's GPU needs NVIDIA's.
            let may_be_on_it = |device: &Device| match (&device.bus, &gpu.bus) {
                (Some(device), Some(gpu)) => device == gpu,
                _ => gpu.driver != "nvidia" || is_nvidia(device),
            };
            let is_spared = |it: &Device| !it.tried && it.bus.is_some() && !gpu.is_denied();
            let mut sound = self
                .devices
                .iter()
                .filter(|it| it.is_working_gpu() || is_spared(it));
            !sound.any(may_be_on_it)
        })
    }
}

pub fn is_nvidia(device: &Device) -> bool {
    device.has_cuda == Some(true) || device.kernel_driver.as_deref() == Some("nvidia")
}

pub fn is_no_worse(attempts: &[Attempt], others: &[Attempt]) -> bool {
    attempts
        .iter()
        .zip(others)
        .all(|(one, other)| one.result >= other.result)
}

pub fn is_better(attempts: &[Attempt], others: &[Attempt]) -> bool {
    is_no_worse(attempts, others) && !is_no_worse(others, attempts)
}

impl Attempt {
    pub fn on(renderer: String) -> Self {
        Self {
            result: if is_software_name(&renderer) {
                Rendering::Cpu
            } else {
                Rendering::Gpu
            },
            detail: renderer,
            ..Self::default()
        }
    }

    pub fn failed(error: String) -> Self {
        Self {
            detail: error,
            ..Self::default()
        }
    }

    pub fn sentence(&self) -> String {
        let subject = match (self.request.device, self.request.platform()) {
            (Some(index), _) => format!("A program's device {index}"),
            (None, Some(platform)) => format!("A display on {platform}"),
            (None, None) => "The default display".into(),
        };
        format!("{subject} {}.", self.predicate())
    }

    /// Goes after the subject of a sentence.
    pub fn predicate(&self) -> String {
        match self.result {
            Rendering::Nothing => format!("does not render: {}", self.detail),
            Rendering::Cpu => format!("renders on the CPU, with {}", self.detail),
            Rendering::Gpu => format!("renders on {}", self.detail),
        }
    }
}
