//! What runs in the children of `survey`: an ordinary EGL program, with the shim preloaded.
#![allow(unsafe_code)]

mod calls;
mod request;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context as _, Result, ensure};
use common::drm::DeviceType;
use common::egl::tokens::*;
use common::egl::{DeviceHandle, Display, Int, List, Native, Text, Token};
use common::system::c_string;
use serde::{Deserialize, Serialize};

use crate::system;
use calls::*;
pub use request::Request;

/// What `survey` has a child do.
#[derive(clap::Subcommand)]
pub enum Task {
    List,
    /// Draw on the device that is selected.
    Render,
    /// Ask for this, and draw.
    Replay {
        #[arg(value_parser = |json: &str| serde_json::from_str::<Request>(json))]
        request: Request,
    },
    /// Ask CUDA for the addresses of its GPUs.
    CudaOrder,
    /// Load these in turn.
    Load {
        libraries: Vec<OsString>,
    },
}

impl Task {
    /// The arguments of `egl-shim child` that clap parses back into this task.
    pub fn arguments(self) -> Vec<OsString> {
        match self {
            Self::List => vec!["list".into()],
            Self::CudaOrder => vec!["cuda-order".into()],
            Self::Render => vec!["render".into()],
            Self::Replay { request } => vec![
                "replay".into(),
                serde_json::json!(request).to_string().into(),
            ],
            Self::Load { libraries } => [vec!["load".into(), "--".into()], libraries].concat(),
        }
    }
}

/// A child's result. It goes in a file, since the driver may print anything on standard output and error.
#[derive(Default, Deserialize, Serialize)]
pub struct Answer {
    pub error: Option<String>,
    pub is_libglvnd: bool,
    pub name: Option<String>,
    pub device_type: Option<String>,
    pub cuda: Option<usize>,
    pub cuda_order: Vec<String>,
    /// The device's `EGL_EXTENSIONS`.
    pub extensions: Option<String>,
    pub renderer: Option<String>,
    /// The hash of the device that drew.
    pub device: Option<String>,
    /// What the display lacks, if it refused a config, an API or a context. It follows "The program's display".
    pub lack: Option<String>,
    /// Mesa initialised the device, and gave no context on it.
    pub is_compute_only: bool,
    /// Where the loader found the last library.
    pub path: Option<String>,
    pub strings: Strings,
    /// The GPUs' nodes that were open once it had drawn.
    pub open_nodes: Vec<String>,
}

/// `eglQueryString` and `glGetString` results, by token name, such as `EGL_VENDOR`.
pub type Strings = BTreeMap<String, String>;

pub fn perform(task: &Task) -> Result<ExitCode> {
    let file =
        std::env::var_os(common::settings::CHILD_ANSWER).context("this is not for direct use")?;
    let needs_shim = !matches!(task, Task::CudaOrder);
    ensure!(
        system::has_shim() || !needs_shim,
        "the shim could not be preloaded"
    );
    // A file that is not empty tells the parent that the child started, so a later crash is the driver's.
    std::fs::write(&file, "\n")?;
    system::die_of_faults();
    system::die_with_parent();
    let mut answer = Answer::default();
    let outcome = match task {
        Task::List => list(&mut answer),
        Task::Render => render(&mut answer),
        Task::Replay { request } => request.perform(&mut answer),
        Task::CudaOrder => cuda_order(&mut answer),
        Task::Load { libraries } => load(libraries, &mut answer),
    };
    answer.error = outcome.err().map(|error| error.to_string());
    std::fs::write(file, serde_json::to_vec(&answer)?)?;
    system::exit_at_once()
}

fn load(libraries: &[OsString], answer: &mut Answer) -> Result<()> {
    for library in libraries {
        let path: PathBuf = system::load(library).map_err(anyhow::Error::msg)?;
        answer.path = Some(path.display().to_string());
    }
    Ok(())
}

fn cuda_order(answer: &mut Answer) -> Result<()> {
    system::load("libcuda.so.1").map_err(anyhow::Error::msg)?;
    let (mut count, mut device, mut address) = (0, 0, [0u8; 32]);
    // SAFETY: each pointer is to a local, and the address has the room that is given.
    unsafe {
        cuInit(0)?;
        cuDeviceGetCount(&mut count)?;
        for ordinal in 0..count {
            cuDeviceGet(&mut device, ordinal)?;
            cuDeviceGetPCIBusId(address.as_mut_ptr(), address.len() as Int, device)?;
            answer
                .cuda_order
                .push(c_string(&address).to_string_lossy().into());
        }
    }
    Ok(())
}

/// The parent reads the devices from the trace. To query them here might initialise a driver that crashes.
fn list(answer: &mut Answer) -> Result<()> {
    answer.strings = egl_strings(Display::NONE, &[EXTENSIONS, VERSION]);
    let version = answer.strings.get("EGL_VERSION");
    answer.is_libglvnd = version.is_some_and(|it| it.contains("libglvnd"));
    devices().map(drop)
}

fn render(answer: &mut Answer) -> Result<()> {
    let device = *devices()?.first().context("it is no longer listed")?;
    // SAFETY: the device was listed.
    let query = |name: Token| text(unsafe { eglQueryDeviceStringEXT(device, name) });
    answer.name = query(RENDERER_EXT);
    answer.extensions = query(EXTENSIONS);
    let attribute = |name: Token| {
        let value = Cell::new(0);
        // SAFETY: as above.
        unsafe { eglQueryDeviceAttribEXT(device, name, Some(&value)) }.ok()?;
        Some(value.get())
    };
    let device_type =
        attribute(DEVICE_TYPE_EXT).and_then(|it| DeviceType::from_token(Token(it as Int)));
    answer.device_type = device_type.map(|it| it.word().into());
    if answer
        .extensions
        .as_ref()
        .is_some_and(|it| it.contains("EGL_NV_device_cuda"))
    {
        answer.cuda = attribute(CUDA_DEVICE_NV).map(|it| it as usize);
    }
    // SAFETY: a device is this platform's native display.
    let display =
        unsafe { eglGetPlatformDisplayEXT(PLATFORM_DEVICE_EXT, Native(device.0), List::NULL) }?;
    let outcome = Request::first_device().draw(display, answer);
    answer.is_compute_only = outcome.is_err() && request::is_compute_only(display);
    outcome
}

fn egl_strings(display: Display, names: &[Token]) -> Strings {
    // SAFETY: it takes no pointer.
    let query = |name: Token| text(unsafe { eglQueryString(display, name) });
    let named = |&name: &Token| Some((name.to_string(), query(name)?));
    names.iter().filter_map(named).collect()
}

fn text(returned: Result<Text<'_>>) -> Option<String> {
    returned.ok()?.to_lossy()
}

fn devices() -> Result<Vec<DeviceHandle>> {
    const ROOM: Int = 1024;
    let (mut devices, count) = (vec![DeviceHandle::NONE; ROOM as usize], Cell::new(0));
    // SAFETY: there is room for that many.
    unsafe { eglQueryDevicesEXT(ROOM, devices.as_mut_ptr(), Some(&count)) }?;
    devices.truncate(count.get() as usize);
    Ok(devices)
}
