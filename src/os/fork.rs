//! Tells a forked child from its parent.
//!
//! A child inherits every lock as it was, but none of the threads that would release them. The shim has
//! no `pthread_atfork` prepare handler, so `fork` never waits for it. Instead, locks and per-process
//! state are marked with a pid, and a child ignores those with another pid.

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

/// As `process`, but calls `getpid`. For a thread that is about to wait: it may be in an atfork child
/// handler that runs before ours, when the cached pid is still the parent's.
pub fn ask_process() -> u32 {
    let id = std::process::id();
    PROCESS.store(id, Relaxed);
    id
}

/// Call this at load. Before glibc 2.36, `pthread_atfork` blocks while another thread runs its fork handlers.
pub fn register_handler() {
    /// Must not allocate: the allocator's own atfork handler may not have unlocked it yet.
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
