//! What runs in the children of `survey`: an ordinary EGL program, with the shim preloaded.
#![allow(unsafe_code)]

use std::ffi::{CStr, OsString, c_char, c_void};
use std::mem::transmute;
use std::process::ExitCode;
use std::ptr::{null, null_mut};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use crate::system;

/// What `survey` has a child do.
#[derive(clap::Subcommand)]
pub enum Task {
    List,
    Render { hash: String },
    Load { library: OsString },
}

/// The variable that names the file for the `Answer`. The driver may print anything on the usual streams.
pub const ANSWER_FILE: &str = "EGL_SHIM_CHILD_ANSWER";

#[derive(Default, Deserialize, Serialize)]
pub struct Answer {
    pub error: Option<String>,
    pub is_libglvnd: bool,
    pub name: Option<String>,
    pub is_software: Option<bool>,
    pub renderer: Option<String>,
}

type Handle = *mut c_void;

const NONE: i32 = 0x3038;
const VERSION: i32 = 0x3054;
const EXTENSIONS: i32 = 0x3055;
const RENDERER_EXT: i32 = 0x335F;
const DEVICE_HASH_MESA: i32 = 0x31E0;
const PLATFORM_DEVICE_EXT: i32 = 0x313F;
/// A pbuffer with 8 bits of red, for OpenGL ES 2.
const CONFIG: [i32; 7] = [0x3033, 1, 0x3024, 8, 0x3040, 4, NONE];
const CONTEXT: [i32; 3] = [0x3098, 2, NONE];
const PBUFFER: [i32; 5] = [0x3057, 4, 0x3056, 4, NONE];
const GL_COLOR_BUFFER_BIT: u32 = 0x4000;
const GL_UNSIGNED_BYTE: u32 = 0x1401;
const GL_RGBA: u32 = 0x1908;
const GL_RENDERER: u32 = 0x1F01;

/// Calls an EGL or GL function by name, with the types that its header gives.
macro_rules! call {
    ($name:ident($($argument:expr => $type:ty),*) -> $returns:ty) => {{
        let address = address(concat!(stringify!($name), "\0"))?;
        // SAFETY: each use states the function's signature, and passes pointers to enough live memory.
        unsafe { transmute::<Handle, unsafe extern "C" fn($($type),*) -> $returns>(address)($($argument),*) }
    }};
}

fn address(name: &str) -> Result<Handle> {
    let name = CStr::from_bytes_with_nul(name.as_bytes())?;
    let is_gl = name.to_bytes().starts_with(b"gl");
    let mut address = if is_gl {
        call!(eglGetProcAddress(name.as_ptr() => *const c_char) -> Handle)
    } else {
        null_mut()
    };
    if is_gl && address.is_null() {
        // Before EGL 1.5, `eglGetProcAddress` need not know GL's core functions. libEGL may have them itself.
        let _ = system::load("libGLESv2.so.2");
    }
    if address.is_null() {
        address = system::symbol(name);
    }
    ensure!(!address.is_null(), "there is no {}", name.to_string_lossy());
    Ok(address)
}

fn text(text: *const c_char) -> Option<String> {
    // SAFETY: EGL and GL return NULL or a terminated string.
    (!text.is_null()).then(|| {
        unsafe { CStr::from_ptr(text) }
            .to_string_lossy()
            .into_owned()
    })
}

pub fn perform(task: &Task) -> Result<ExitCode> {
    system::die_of_faults();
    system::die_with_parent();
    let mut answer = Answer::default();
    let outcome = match task {
        Task::List => list(&mut answer),
        Task::Render { hash } => render(hash, &mut answer),
        Task::Load { library } => system::load(library).map_err(anyhow::Error::msg),
    };
    answer.error = outcome.err().map(|error| error.to_string());
    std::fs::write(
        std::env::var_os(ANSWER_FILE).context("this is not for direct use")?,
        serde_json::to_vec(&answer)?,
    )?;
    system::exit_at_once()
}

fn devices() -> Result<Vec<Handle>> {
    let (mut devices, mut count) = (vec![null_mut(); 1024], 0);
    let listed = call!(eglQueryDevicesEXT(1024 => i32, devices.as_mut_ptr() => *mut Handle, &mut count => *mut i32) -> u32);
    ensure!(listed != 0, "eglQueryDevicesEXT failed");
    devices.truncate(count as usize);
    Ok(devices)
}

/// The trace has the rest. Asking for more might initialise a driver that crashes.
fn list(answer: &mut Answer) -> Result<()> {
    let query = |name: i32| {
        Ok::<_, anyhow::Error>(text(
            call!(eglQueryString(null_mut() => Handle, name => i32) -> *const c_char),
        ))
    };
    query(EXTENSIONS)?;
    answer.is_libglvnd = query(VERSION)?.is_some_and(|version| version.contains("libglvnd"));
    devices().map(drop)
}

fn find(hash: &str) -> Result<Handle> {
    for device in devices()? {
        let mut own = 0;
        call!(eglQueryDeviceAttribEXT(device => Handle, DEVICE_HASH_MESA => i32, &mut own => *mut isize) -> u32);
        if format!("{own:#010x}") == hash {
            return Ok(device);
        }
    }
    bail!("it is no longer listed")
}

fn render(hash: &str, answer: &mut Answer) -> Result<()> {
    let device = find(hash)?;
    let query = |name: i32| {
        Ok::<_, anyhow::Error>(text(
            call!(eglQueryDeviceStringEXT(device => Handle, name => i32) -> *const c_char),
        ))
    };
    answer.name = query(RENDERER_EXT)?;
    answer.is_software = query(EXTENSIONS)?.map(|names| names.contains("EGL_MESA_device_software"));

    let display = call!(eglGetPlatformDisplayEXT(PLATFORM_DEVICE_EXT => i32, device => Handle, null() => *const i32) -> Handle);
    ensure!(!display.is_null(), "it has no display");
    let started = call!(eglInitialize(display => Handle, null_mut() => *mut i32, null_mut() => *mut i32) -> u32);
    ensure!(started != 0, "eglInitialize failed");
    let (mut config, mut count) = (null_mut(), 0);
    call!(eglChooseConfig(display => Handle, CONFIG.as_ptr() => *const i32, &mut config => *mut Handle, 1 => i32,
        &mut count => *mut i32) -> u32);
    ensure!(count > 0, "it has no pbuffer config for OpenGL ES 2");
    let context = call!(eglCreateContext(display => Handle, config => Handle, null_mut() => Handle,
        CONTEXT.as_ptr() => *const i32) -> Handle);
    ensure!(!context.is_null(), "eglCreateContext failed");
    let surface = call!(eglCreatePbufferSurface(display => Handle, config => Handle, PBUFFER.as_ptr() => *const i32) -> Handle);
    ensure!(!surface.is_null(), "eglCreatePbufferSurface failed");
    let bound = call!(eglMakeCurrent(display => Handle, surface => Handle, surface => Handle, context => Handle) -> u32);
    ensure!(bound != 0, "eglMakeCurrent failed");

    answer.renderer = text(call!(glGetString(GL_RENDERER => u32) -> *const c_char));
    let mut pixel = [0u8; 4];
    call!(glClearColor(1.0 => f32, 0.0 => f32, 1.0 => f32, 1.0 => f32) -> ());
    call!(glClear(GL_COLOR_BUFFER_BIT => u32) -> ());
    call!(glReadPixels(1 => i32, 1 => i32, 1 => i32, 1 => i32, GL_RGBA => u32, GL_UNSIGNED_BYTE => u32,
        pixel.as_mut_ptr() => *mut u8) -> ());
    ensure!(pixel[..3] == [255, 0, 255], "it drew the wrong pixels");
    Ok(())
}
