//! The exports that the Python package calls, to turn the shim on in a process that is already running.

use std::ffi::c_char;

use common::system::c_string;

use super::dlsym_slots;
use crate::driver::actor::as_shim;
use crate::entry::wrapper;
use crate::os::settings;

#[unsafe(no_mangle)]
extern "C" fn egl_shim_has_started() -> bool {
    settings::are_read()
}

#[unsafe(no_mangle)]
extern "C" fn egl_shim_has_chosen() -> bool {
    settings::is_selection_fixed()
}

/// The stand-in misses a libEGL that is opened by its full path, which is what `find_library` returns under conda.
#[unsafe(no_mangle)]
extern "C" fn egl_shim_hook_dlsym() {
    as_shim(&mut dlsym_slots::hook_all);
}

/// Calls `field` with each name and value of the device that the process renders on, if there is one.
#[unsafe(no_mangle)]
extern "C" fn egl_shim_current_device(field: extern "C" fn(*const c_char, *const c_char)) {
    let mut row = Vec::new();
    as_shim(&mut || row = wrapper::current_device().map_or(Vec::new(), |it| it.row()));
    for (name, value) in row {
        field(
            c_string(name.as_bytes()).as_ptr(),
            c_string(value.as_bytes()).as_ptr(),
        );
    }
}
