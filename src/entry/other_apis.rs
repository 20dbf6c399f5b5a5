//! Notices a program that renders through GLX or Vulkan, where no selector or trace can reach.
//!
//! libGLX and the Vulkan loader each `dlsym` one well-known entry point in a vendor library or ICD that
//! they are about to use. A program that only links them causes no such lookup.

use std::ffi::CStr;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use common::settings::Settings;

use crate::os::fork;
use crate::os::settings::settings;
use crate::trace::notice::Notice;
use crate::trace::{self, events};

struct Api {
    name: &'static str,
    entry_point: &'static CStr,
    /// How its users choose a GPU.
    variables: &'static str,
}

const APIS: [Api; 2] = [
    Api {
        name: "GLX",
        entry_point: c"__glx_Main",
        variables: "DRI_PRIME or __NV_PRIME_RENDER_OFFLOAD",
    },
    Api {
        name: "Vulkan",
        entry_point: c"vk_icdGetInstanceProcAddr",
        variables: "MESA_VK_DEVICE_SELECT or VK_ICD_FILENAMES",
    },
];

/// For each API, the pid that used it, so that a forked child does not repeat the notice.
static USED_BY: [AtomicU32; APIS.len()] = [const { AtomicU32::new(0) }; APIS.len()];
/// The pid of a process that loaded the shim too late for its `dlsym` hook, as Python's `enable` does.
static WITHOUT_HOOK: AtomicU32 = AtomicU32::new(0);
static HAS_USED_EGL: AtomicBool = AtomicBool::new(false);

/// The `dlsym` hook has seen this name. It may be called before the allocator works.
pub fn note_lookup(name: &CStr) {
    if let Some(index) = APIS.iter().position(|api| api.entry_point == name) {
        USED_BY[index].store(fork::process(), Relaxed);
    }
}

pub fn note_no_hook() {
    WITHOUT_HOOK.store(fork::process(), Relaxed);
}

/// The program has made an EGL context. A display would not prove use of EGL: GTK 4 gets one, then turns to GLX.
pub fn note_egl() {
    HAS_USED_EGL.store(true, Relaxed);
}

pub fn may_have_been_used() -> bool {
    let mut users = USED_BY
        .iter()
        .chain([&WITHOUT_HOOK])
        .map(|it| it.load(Relaxed));
    users.any(|process| process != 0 && process == fork::process())
}

/// GLX comes first, since it may itself run on Vulkan, as with Zink.
fn used(has_glx_vendor: fn() -> bool) -> Option<&'static Api> {
    let is_this_process = |process: &AtomicU32| process.load(Relaxed) == fork::process();
    // libGLX never unloads a vendor library (`libGLX_*`), so that can be found without the `dlsym` hook.
    if is_this_process(&WITHOUT_HOOK) && has_glx_vendor() {
        return Some(&APIS[0]);
    }
    USED_BY
        .iter()
        .position(is_this_process)
        .map(|index| &APIS[index])
}

pub fn report(has_glx_vendor: fn() -> bool) {
    // Not `settings()` yet: that warns of misspelt values, and with no selector or trace nothing may be printed.
    let asked = Settings::read();
    if HAS_USED_EGL.load(Relaxed)
        || (asked.selection.selectors.is_none() && asked.level().is_none())
    {
        return;
    }
    let Some(api) = used(has_glx_vendor).filter(|_| !settings().disabled) else {
        return;
    };
    trace::start();
    let (
        program,
        Api {
            name, variables, ..
        },
    ) = (events::program(), api);
    Notice::NotEgl(name).give(format!(
        "{program} used {name} and not EGL, so the shim did not reach it; \
         have it use EGL, or choose its GPU with {variables}"
    ));
}
