//! Tells a forked child from its parent.
//!
//! A child inherits every lock as it was, but none of the threads that would release them. `fork`
//! waits for nothing of the shim's. Instead, whatever belongs to one process is marked with its
//! id, and a child passes over what has another's mark.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::{descriptor, environ, glibc};

static PROCESS: AtomicU32 = AtomicU32::new(0);

/// The id of this process, without a system call.
pub fn process() -> u32 {
    match PROCESS.load(Relaxed) {
        0 => ask_process(),
        known => known,
    }
}

/// As `process`, for a thread that is about to wait. It may be in a fork handler that runs before ours.
pub fn ask_process() -> u32 {
    let id = std::process::id();
    PROCESS.store(id, Relaxed);
    id
}

/// This must be done at load. Before 2.36, glibc makes it wait for another thread's fork handlers.
pub fn register_handler() {
    /// The allocator may still be locked here.
    extern "C" fn in_child() {
        PROCESS.store(0, Relaxed);
        environ::undo_in_child();
        descriptor::close_in_child();
    }
    if let Some(register) = glibc::REGISTER_ATFORK {
        // SAFETY: the handler is a plain function of a library that is never unloaded.
        unsafe { register(None, None, Some(in_child), 0) };
    }
}
