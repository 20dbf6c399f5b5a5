//! Gives a libEGL its wrapper, and takes that away when the libEGL is unloaded.

use super::pages;
use crate::device::local_rank;
use crate::driver::library::{Found, Reason};
use crate::driver::links::Links;
use crate::driver::{Driver, LibEgl};
use crate::entry::functions;
use crate::entry::wrapper::{self, SLOTS, Wrapper};
use crate::os::loader::Handle;
use crate::os::object::Object;
use crate::os::output::warn;
use crate::os::settings::settings;
use crate::os::unloading;
use crate::trace::notice::Notice;
use crate::trace::{self, events};

/// The wrapper of this libEGL, if it has one.
pub fn existing(found: &Found) -> Option<&'static Wrapper> {
    wrapper::of(Some(found.object()))
}

/// The wrapper of this libEGL, or of the one that `EGL_SHIM_VENDOR` puts in the place of all.
/// `None` if there are too many. `opened_by` is the handle, if the program is looking it up.
pub fn wrap(found: &Found, opened_by: Option<Handle>) -> Option<&'static Wrapper> {
    if settings().libegl.is_some() {
        return Some(default());
    }
    existing(found).or_else(|| add(Ok(LibEgl::new(found.clone(), opened_by))))
}

/// The wrapper for a caller that links no libEGL.
pub fn default() -> &'static Wrapper {
    let find = || match &settings().libegl {
        Some(path) => LibEgl::at(path),
        None => LibEgl::system(),
    };
    let first = wrapper::open().first().copied();
    first
        .or_else(|| add(find()))
        .unwrap_or_else(|| wrapper::in_slot(0))
}

fn add(library: Result<LibEgl, String>) -> Option<&'static Wrapper> {
    trace::start();
    if let Ok(LibEgl { found, .. }) = &library
        && found.reason != Reason::AtStart
        && !unloading::watch(found.object(), close)
    {
        // Its functions could otherwise go away unnoticed.
        std::mem::forget(found.hold());
    }
    match wrapper::add(Driver::new(library), functions::prepare) {
        Ok((wrapper, ordinal)) => {
            announce(wrapper, ordinal);
            Some(wrapper)
        }
        // Another thread has wrapped the same library, or the library's own constructor has.
        Err(Some(wrapper)) => Some(wrapper),
        Err(None) => {
            if settings().selectors.is_some() {
                Notice::Refused.give(format!(
                    "the process has more than {SLOTS} libEGLs, and the selector reaches no more"
                ));
            }
            None
        }
    }
}

fn announce(wrapper: &Wrapper, ordinal: usize) {
    pages::forget_all();
    match &wrapper.driver.library {
        Ok(library) if trace::is_on() => {
            let reason = library.found.reason.describe();
            events::library(&library.path, reason, ordinal, local_rank().ok());
        }
        Ok(_) => {}
        Err(cause) => warn(format_args!("{cause}")),
    }
}

fn close(libegl: Object) {
    Links::forget();
    if let Some(wrapper) = wrapper::of(Some(libegl)) {
        wrapper.close();
    }
    pages::forget_all();
}
