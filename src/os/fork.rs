//! Keeps the shim's state whole across `fork`.
//!
//! A child inherits every lock as it was, but none of the threads that would release them. So
//! whoever touches shared state does so behind a gate. Any number of threads may be behind it at
//! once, and `fork` waits until it has the gate to itself.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{PoisonError, RwLock, RwLockWriteGuard};

static GATE: RwLock<()> = RwLock::new(());
static GENERATION: AtomicU32 = AtomicU32::new(0);

type Closed = ManuallyDrop<RwLockWriteGuard<'static, ()>>;

thread_local! {
    /// How many times this thread is behind the gate. Other fork handlers may call EGL.
    static DEPTH: Cell<u32> = const { Cell::new(0) };
    static CLOSED: Cell<Option<Closed>> = const { Cell::new(None) };
}

/// Runs `work` while no other thread can fork. It must be brief, and must not call the driver.
pub fn excluded<T>(work: impl FnOnce() -> T) -> T {
    struct Leave;
    impl Drop for Leave {
        fn drop(&mut self) {
            DEPTH.set(DEPTH.get() - 1);
        }
    }
    let is_outermost = DEPTH.replace(DEPTH.get() + 1) == 0;
    let _leave = Leave;
    let _gate = is_outermost.then(|| GATE.read());
    work()
}

/// Changes in a forked child, which is how state that belongs to one process notices.
pub fn generation() -> u32 {
    GENERATION.load(Relaxed)
}

/// Makes `fork` wait for the gate.
///
/// The last handler to be registered runs first. Ours must run after the program's, whose locks may
/// be held around EGL calls, and so this is called at load. But it must run before the allocator's,
/// because threads behind the gate allocate.
pub fn register_handlers() {
    extern "C" fn before() {
        if DEPTH.replace(DEPTH.get() + 1) == 0 {
            let closed = GATE.write().unwrap_or_else(PoisonError::into_inner);
            CLOSED.set(Some(ManuallyDrop::new(closed)));
        }
    }
    extern "C" fn after() {
        if DEPTH.replace(DEPTH.get() - 1) == 1 {
            drop(CLOSED.take().map(ManuallyDrop::into_inner));
        }
    }
    extern "C" fn in_child() {
        GENERATION.fetch_add(1, Relaxed);
        super::environ::undo_in_child();
        after();
    }
    // An allocator registers its handlers when it is first used.
    drop(std::hint::black_box(Box::new(0u8)));
    // SAFETY: the handlers are plain functions of a library that is never unloaded.
    unsafe { libc::pthread_atfork(Some(before), Some(after), Some(in_child)) };
}
