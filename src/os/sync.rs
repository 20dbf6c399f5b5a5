//! State that threads share. A child that is forked at any moment finds it whole and unlocked.
//!
//! A closure that runs under one of these locks must be brief, and must not call the driver, the loader
//! or the trace. To order calls to the driver, see `lock`.
//!
//! No thread-local in the shim has a destructor, since EGL may be called from other destructors.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::{self, null_mut};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, Ordering::*};
use std::thread;
use std::time::Duration;

use once_cell::race::OnceBox;

use super::fork;
pub use super::handle_map::HandleMap;

/// Spins until `attempt` succeeds. A lock that queues its waiters would leave a forked child with a
/// queue of threads that do not exist in it.
pub(super) fn retry<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let mut yields = 0..16;
    loop {
        if let Some(done) = attempt() {
            return done;
        }
        fork::ask_process();
        match yields.next() {
            Some(_) => thread::yield_now(),
            // Yielding does not let a thread of lower priority run.
            None => thread::sleep(Duration::from_micros(50)),
        }
    }
}

/// A value under a spinlock. A change is made to a copy, which is swapped in atomically: `fork` never sees half of it.
#[derive(Default)]
pub struct Shared<T> {
    /// The pid of the process that has the lock, or 0. A forked child takes over a lock that has its parent's pid.
    holder: AtomicU32,
    initial: T,
    /// From `Box::into_raw`, or NULL. There is no `Drop` to free the last value, since a `Shared` lives for good.
    changed: AtomicPtr<T>,
}

struct Held<'a>(&'a AtomicU32);

impl Drop for Held<'_> {
    fn drop(&mut self) {
        self.0.store(0, Release);
    }
}

impl<T> Shared<T> {
    pub const fn new(value: T) -> Self {
        Self {
            holder: AtomicU32::new(0),
            initial: value,
            changed: AtomicPtr::new(null_mut()),
        }
    }

    pub fn read<R>(&self, look: impl FnOnce(&T) -> R) -> R {
        let _held = retry(|| {
            let process = fork::process();
            (self.holder.swap(process, Acquire) != process).then(|| Held(&self.holder))
        });
        // SAFETY: a value is only freed once it has been replaced, which takes the lock.
        look(unsafe { self.changed.load(Acquire).as_ref() }.unwrap_or(&self.initial))
    }
}

impl<T: Clone> Shared<T> {
    pub fn get(&self) -> T {
        self.read(T::clone)
    }

    pub fn with<R>(&self, change: impl FnOnce(&mut T) -> R) -> R {
        let (result, replaced) = self.read(|value| {
            let mut copy = Box::new(value.clone());
            let result = change(&mut copy);
            (result, self.changed.swap(Box::into_raw(copy), AcqRel))
        });
        if !replaced.is_null() {
            // SAFETY: it came from `Box::into_raw`, and no thread can reach it any more.
            drop(unsafe { Box::from_raw(replaced) });
        }
        result
    }
}

/// A value that is set once. Threads that race each compute it and the first to finish wins, so
/// none waits for another, which may itself be waiting for `dl_load_lock`.
pub struct Once<T>(OnceBox<T>);

impl<T> Default for Once<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Once<T> {
    pub const fn new() -> Self {
        Self(OnceBox::new())
    }

    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }

    /// Does nothing if there is a value already.
    pub fn set(&self, value: T) {
        self.get_or_init(|| value);
    }

    pub fn get_or_init(&self, compute: impl FnOnce() -> T) -> &T {
        self.get_or_announce(compute, |_| ())
    }

    /// As `get_or_init`. The thread that wins also calls `announce`.
    pub fn get_or_announce(&self, compute: impl FnOnce() -> T, announce: impl FnOnce(&T)) -> &T {
        if let Some(value) = self.get() {
            return value;
        }
        let has_won = self.0.set(Box::new(compute())).is_ok();
        let value = self.get().expect("it has just been set");
        if has_won {
            announce(value);
        }
        value
    }
}

/// A reference that can be replaced, and that is read without a lock.
pub struct Latest<T: 'static>(AtomicPtr<T>, PhantomData<&'static T>);

impl<T> Latest<T> {
    pub const fn new() -> Self {
        Self(AtomicPtr::new(null_mut()), PhantomData)
    }

    pub fn get(&self) -> Option<&'static T> {
        // SAFETY: it is NULL, or a reference that `set` was given.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    pub fn set(&self, value: &'static T) {
        self.0.store(ptr::from_ref(value).cast_mut(), Release);
    }
}

/// Leaks values to make them `'static`. The first is stored inline, for use before `malloc` works.
pub struct Kept<T> {
    is_taken: AtomicBool,
    storage: UnsafeCell<MaybeUninit<T>>,
    /// NULL, or `storage` once that has been written.
    first: AtomicPtr<T>,
}

// SAFETY: one thread writes `storage`, once, and others reach it only through `first`.
unsafe impl<T: Send + Sync> Sync for Kept<T> {}

impl<T> Kept<T> {
    pub const fn new() -> Self {
        Self {
            is_taken: AtomicBool::new(false),
            storage: UnsafeCell::new(MaybeUninit::uninit()),
            first: AtomicPtr::new(null_mut()),
        }
    }

    pub fn first(&self) -> Option<&T> {
        // SAFETY: it is NULL, or points to a value that never changes.
        unsafe { self.first.load(Acquire).as_ref() }
    }

    pub fn keep(&'static self, value: T) -> &'static T {
        if self.is_taken.swap(true, Relaxed) {
            return Box::leak(Box::new(value));
        }
        // SAFETY: only this thread has got here, and no other can read `storage` yet.
        let kept: &T = unsafe { (*self.storage.get()).write(value) };
        self.first.store(ptr::from_ref(kept).cast_mut(), Release);
        kept
    }
}
