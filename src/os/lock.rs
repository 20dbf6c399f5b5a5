//! Locks that are held across calls to a driver. They order calls, and guard no memory.
//!
//! A driver calls `dlopen` while it initialises, and a thread that waits here may hold `dl_load_lock`, if
//! it is in a constructor. That deadlock cannot be detected, so a thread that has waited for `PATIENCE`
//! goes ahead, unless the resource is a `Termination`. A forked child never waits for its parent's threads.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use super::sync::Shared;
use super::{fork, thread_id};

const PATIENCE: Duration = Duration::from_secs(5);

/// What can be locked, in lock order.
#[derive(Clone, Copy, PartialEq)]
pub enum Resource {
    /// A driver's device list, by its address, while it is being made.
    DeviceList(usize),
    /// A display, by its handle, while it is being initialised, examined or terminated.
    Display(usize),
    /// A display, while a probe decides on `eglTerminate` and calls it. Waiters have no timeout: the display
    /// would be terminated under the program, and the driver's own lock would make them wait all the same.
    Termination(usize),
    /// The environment, which drivers read and steering changes.
    Environment,
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Shared,
    Exclusive,
}

/// A thread's place in the queue, from when it asks for a resource until it is done with it.
struct Ticket {
    resource: Resource,
    mode: Mode,
    thread: u32,
    process: u32,
    is_done: Mutex<bool>,
    done: Condvar,
}

/// First come, first served.
static QUEUE: Shared<Vec<Arc<Ticket>>> = Shared::new(Vec::new());

/// Runs `work` while no other thread has the resource, or after the timeout. If this thread holds the
/// resource already, shared or exclusive, it just runs `work`.
pub fn exclusive<T>(resource: Resource, work: impl FnOnce() -> T) -> T {
    let _held = Held::acquire(resource, Mode::Exclusive);
    work()
}

/// Runs `work` while no other thread has the resource to itself. It may nest.
pub fn shared<T>(resource: Resource, work: impl FnOnce() -> T) -> T {
    let _held = Held::acquire(resource, Mode::Shared);
    work()
}

struct Held(Arc<Ticket>);

impl Held {
    /// `None` if this thread has the resource already.
    fn acquire(resource: Resource, mode: Mode) -> Option<Self> {
        let ours = Arc::new(Ticket {
            resource,
            mode,
            thread: thread_id(),
            process: fork::ask_process(),
            is_done: Mutex::new(false),
            done: Condvar::new(),
        });
        let ahead: Vec<Arc<Ticket>> = QUEUE.with(|queue| {
            queue.retain(|other| other.process == ours.process);
            let rivals = queue.iter().filter(|other| other.resource == resource);
            if rivals.clone().any(|other| other.thread == ours.thread) {
                return None;
            }
            let ahead = rivals.filter(|other| [mode, other.mode].contains(&Mode::Exclusive));
            let ahead = ahead.cloned().collect();
            queue.push(ours.clone());
            Some(ahead)
        })?;
        let patience = match resource {
            Resource::Termination(_) => Duration::MAX,
            _ => PATIENCE,
        };
        for other in ahead {
            let is_done = other.is_done.lock().unwrap_or_else(PoisonError::into_inner);
            drop(
                other
                    .done
                    .wait_timeout_while(is_done, patience, |is_done| !*is_done),
            );
        }
        Some(Self(ours))
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let Self(ours) = self;
        QUEUE.with(|queue| queue.retain(|other| !Arc::ptr_eq(other, ours)));
        // In a forked child, one of the parent's threads may have left the mutex locked.
        if ours.process == fork::process() {
            *ours.is_done.lock().unwrap_or_else(PoisonError::into_inner) = true;
            ours.done.notify_all();
        }
    }
}
