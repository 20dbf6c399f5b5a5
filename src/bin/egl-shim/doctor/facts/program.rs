//! What is known of the program that `doctor -- PROGRAM` ran.

use serde::Serialize;

use super::{Attempt, Rendering};
use crate::child;
use crate::run::apptainer::Apptainer;
use crate::summary::search::NotFound;
use crate::survey::environment::Environment;
use crate::verdict::Use;

/// The unversioned `.so` links, which only development packages have, each with its Debian package.
pub const DEVELOPMENT_LINKS: [(&str, &str); 4] = [
    ("libEGL.so", "libegl-dev"),
    ("libGL.so", "libgl-dev"),
    ("libGLESv2.so", "libgles-dev"),
    ("libOpenGL.so", "libopengl-dev"),
];

/// A library that the program wanted, and the loader did not find.
#[derive(Default, Serialize)]
pub struct MissingLibrary {
    pub name: String,
    /// Its last line was ld.so's "cannot open shared object file". Otherwise the program only names the library.
    pub is_certain: bool,
    /// Folders where drivers are installed that have this library.
    pub folders: Vec<String>,
}

/// One run of the user's program, with its children.
#[derive(Default, Serialize)]
pub struct Program {
    /// The command line, quoted for a shell.
    pub command: String,
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    /// Such as "exited with status 1".
    pub ending: String,
    pub has_crashed: bool,
    /// Why the shim cannot be preloaded into it, or into a program that it starts.
    pub obstacle: Option<String>,
    pub apptainer: Option<Apptainer>,
    /// The processes that used EGL. Of several with the same executable and environment, only the first is kept.
    pub processes: Vec<Process>,
    pub libegls: Vec<String>,
    /// GLX or Vulkan.
    pub other_api: Option<String>,
    pub has_listed_devices: bool,
    pub requests: Vec<Request>,
    pub renderers: Vec<Attempt>,
    /// The failed call that most likely stopped it.
    pub failure: Option<String>,
    /// What the shim was probing when it died.
    pub fatal_probe: Option<String>,
    pub last_words: Option<String>,
    pub missing_library: Option<MissingLibrary>,
    /// The shim's message, if the selector matched nothing in one of its processes.
    pub unmet: Option<String>,
    /// The GPUs' nodes that a process had open when it rendered, or at its exit.
    pub open_nodes: Vec<String>,
    /// What it looked for among the devices in vain, as `report` has it.
    pub not_found: Vec<NotFound>,
    /// The extensions that it used, and that only the shim gave it.
    pub needed: Vec<&'static str>,
    /// Folders that its libraries came from, and that went when it ended, as an AppImage's do.
    pub gone: Vec<String>,
}

#[derive(Clone, Default, PartialEq, Serialize)]
pub struct Process {
    pub executable: String,
    pub loader: Option<String>,
    pub libc: Option<String>,
    pub libegl: Option<String>,
    /// Its libraries from outside libc's folder.
    #[serde(skip)]
    pub loaded: Vec<String>,
    #[serde(rename = "setting")]
    pub environment: Environment,
    /// The variables that it set itself.
    pub own_variables: Vec<String>,
    pub rank: Option<usize>,
    /// The variables by which a scheduler gave it GPUs.
    pub allocation: Option<String>,
    pub uses: Vec<RenderedOn>,
}

/// A device that a process rendered on.
#[derive(Clone, PartialEq, Serialize)]
pub struct RenderedOn {
    /// The process and the device, in words.
    pub who: String,
    #[serde(rename = "place")]
    pub whereabouts: String,
    pub hash: String,
    pub used: Use,
}

/// A request for an `EGLDisplay`, and for a config and a context on it.
#[derive(Clone, Default, PartialEq, Serialize)]
pub struct Request {
    /// An index into `processes`.
    pub process: usize,
    /// Such as `EGL_PLATFORM_DEVICE_EXT`, or `EGL_DEFAULT_DISPLAY`.
    pub platform: String,
    /// The index of the device that it named, or that a selector gave it.
    pub device: Option<usize>,
    pub wanted: child::Request,
    pub refusal: Option<String>,
    pub is_initialized: bool,
    /// `None` if the program abandoned the display before a call failed or a context was made current.
    pub got: Option<Rendering>,
}

impl Program {
    pub fn has_succeeded(&self) -> bool {
        self.status == Some(0)
    }

    pub fn has_used_egl(&self) -> bool {
        !self.libegls.is_empty()
    }

    pub fn has_rendered(&self) -> bool {
        !self.renderers.is_empty()
    }

    pub fn has_rendered_on(&self, result: Rendering) -> bool {
        self.renderers.iter().any(|it| it.result == result)
    }

    /// Whether it got a GPU, and none of its processes got less.
    pub fn is_on_gpu(&self) -> bool {
        self.has_rendered_on(Rendering::Gpu) && !self.has_rendered_on(Rendering::Cpu)
    }

    /// The process to explain: the one whose best request got least. Of equals, the last.
    pub fn worst_off(&self) -> Option<&Process> {
        let best = |index: &usize| {
            let requests = self.requests.iter().filter(|it| it.process == *index);
            // A process with no result counts as on a GPU, so that any that fell short is preferred.
            requests
                .filter_map(|it| it.got)
                .max()
                .unwrap_or(Rendering::Gpu)
        };
        self.processes
            .get((0..self.processes.len()).rev().min_by_key(best)?)
    }
}
