//! The C boundary. `exports` and `dlsym` are the ways in, `dispatch` is the one way through, and the
//! other files are the handlers that the function table names.
#![allow(unsafe_code)]

mod call_trace;
mod contexts;
mod debug;
mod devices;
mod dispatch;
mod displays;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "arm"))]
mod dlsym;
mod egl15;
mod error;
mod exports;
mod lookup;
mod pbuffers;
mod results;
mod statistics;
mod windows;

use crate::driver::{Driver, Library};
use crate::os::loader::Handle;
use crate::os::output::warn;
use crate::os::sync::{self, Once};
use crate::trace::{self, events};

static VENDOR: Once<Driver> = Once::new();

/// The driver, found at the first need. `opened` is as for `Library::find`.
fn driver(opened: Option<Handle>) -> &'static Driver {
    let start = || {
        trace::start();
        Driver::new(Library::find(opened))
    };
    VENDOR.get_or_announce(start, |driver| match &driver.library {
        Ok(library) => {
            sync::guard_forks();
            events::library(&library.path, library.reason);
        }
        Err(cause) => warn(format_args!("{cause}")),
    })
}

/// All that happens in a program that never uses EGL.
extern "C" fn at_load() {
    sync::guard_forks();
}

/// Runs after the program's `atexit` handlers, and calls no driver.
extern "C" fn at_exit() {
    if VENDOR.get().is_some() {
        dispatch::contained(&mut statistics::summarize);
    }
}

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = at_load;

#[used]
#[unsafe(link_section = ".fini_array")]
static AT_EXIT: extern "C" fn() = at_exit;
