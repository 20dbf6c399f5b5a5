//! The exports that the Python package calls. It turns the shim on in a process that is running.

use super::dlsym_slots;
use crate::driver::actor::as_shim;
use crate::os::settings;

#[unsafe(no_mangle)]
extern "C" fn egl_shim_has_started() -> bool {
    settings::are_read()
}

#[unsafe(no_mangle)]
extern "C" fn egl_shim_has_chosen() -> bool {
    settings::is_selection_fixed()
}

/// A stand-in does not reach a libEGL that is opened by its path, as conda's `find_library` has it.
#[unsafe(no_mangle)]
extern "C" fn egl_shim_hook_dlsym() {
    as_shim(&mut dlsym_slots::hook_all);
}
