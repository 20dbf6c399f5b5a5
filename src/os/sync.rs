//! Shared state that survives `fork`.
//!
//! A child inherits every lock as it was, but none of the threads that would release them. So one lock
//! guards all of the shim's data, and `fork` takes it first. It is held only for moments: never across
//! a call to the driver, the loader or the trace, and never twice.
//!
//! No thread-local in the shim has a destructor, since EGL may be called from other destructors.

use std::cell::{Cell, UnsafeCell};
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

static DATA: Mutex<()> = Mutex::new(());
static FORKS: AtomicU32 = AtomicU32::new(0);
static TURN_TAKEN: AtomicBool = AtomicBool::new(false);
static TURN_OVER: Condvar = Condvar::new();

thread_local! {
    static FORKING: Cell<Option<ManuallyDrop<MutexGuard<'static, ()>>>> = const { Cell::new(None) };
    static FORK_DEPTH: Cell<u8> = const { Cell::new(0) };
    static MY_TURN: Cell<bool> = const { Cell::new(false) };
}

/// `None` within `fork`, where this thread has the lock already and other handlers may call EGL.
fn lock() -> Option<MutexGuard<'static, ()>> {
    (FORK_DEPTH.get() == 0).then(|| DATA.lock().unwrap_or_else(PoisonError::into_inner))
}

/// Data that threads share.
pub struct Shared<T>(UnsafeCell<T>);

// SAFETY: the value is reached only under `DATA`, as in a `Mutex`.
unsafe impl<T: Send> Sync for Shared<T> {}

impl<T> Shared<T> {
    pub const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let _data = lock();
        // SAFETY: the lock is held, and cannot be taken again until this reference is gone.
        work(unsafe { &mut *self.0.get() })
    }
}

/// A value that is set once. Threads that race each compute it and the first to finish wins, so none
/// waits for another that may itself be waiting for the loader.
pub struct Once<T>(OnceLock<T>);

impl<T> Once<T> {
    pub const fn new() -> Self {
        Self(OnceLock::new())
    }

    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }

    pub fn get_or_init(&self, compute: impl FnOnce() -> T) -> &T {
        self.get_or_announce(compute, |_| ())
    }

    /// As `get_or_init`. The thread that wins also calls `announce`.
    pub fn get_or_announce(&self, compute: impl FnOnce() -> T, announce: impl FnOnce(&T)) -> &T {
        if let Some(value) = self.0.get() {
            return value;
        }
        let mut ours = Some(compute());
        let data = lock();
        let value = self.0.get_or_init(|| ours.take().expect("taken only here"));
        drop(data);
        if ours.is_none() {
            announce(value);
        }
        value
    }
}

/// Runs `work` while no other thread initialises, terminates or probes a display. It may nest.
///
/// The driver loads libraries meanwhile, and a thread that waits here may hold the loader's lock, being
/// in a constructor. Such a deadlock cannot be seen coming, so a thread goes ahead once no turn has
/// ended for a long time. That is sound, because a turn orders calls and guards no memory.
pub fn in_turn<T>(work: impl FnOnce() -> T) -> T {
    const PATIENCE: Duration = Duration::from_secs(5);

    struct Turn;
    impl Drop for Turn {
        fn drop(&mut self) {
            let _data = lock();
            MY_TURN.set(false);
            TURN_TAKEN.store(false, Relaxed);
            TURN_OVER.notify_all();
        }
    }

    let Some(mut data) = (!MY_TURN.get()).then(lock).flatten() else {
        return work();
    };
    MY_TURN.set(true);
    while TURN_TAKEN.swap(true, Relaxed) {
        let wait;
        (data, wait) = TURN_OVER
            .wait_timeout(data, PATIENCE)
            .unwrap_or_else(PoisonError::into_inner);
        if wait.timed_out() {
            break;
        }
    }
    drop(data);
    let _turn = Turn;
    work()
}

/// Changes in a forked child, which is how state that belongs to one process notices.
pub fn generation() -> u32 {
    FORKS.load(Relaxed)
}

/// Makes `fork` wait for the lock.
///
/// It is called at load, so that no fork is ever unguarded, and again at the first use of EGL. The last
/// handler to be registered runs first, and ours must run before an allocator's: the lock's holder allocates.
pub fn guard_forks() {
    extern "C" fn before() {
        if let Some(data) = lock() {
            FORKING.set(Some(ManuallyDrop::new(data)));
        }
        FORK_DEPTH.set(FORK_DEPTH.get() + 1);
    }
    extern "C" fn after() {
        FORK_DEPTH.set(FORK_DEPTH.get() - 1);
        if FORK_DEPTH.get() == 0 {
            drop(FORKING.take().map(ManuallyDrop::into_inner));
        }
    }
    extern "C" fn in_child() {
        FORKS.fetch_add(1, Relaxed);
        TURN_TAKEN.store(MY_TURN.get(), Relaxed);
        super::environ::undo_in_child();
        after();
    }
    if FORK_DEPTH.get() > 0 {
        return;
    }
    // SAFETY: the handlers are plain functions of a library that is never unloaded.
    unsafe { libc::pthread_atfork(Some(before), Some(after), Some(in_child)) };
}
