//! On whose behalf this thread is running.

use std::cell::Cell;

#[derive(Clone, Copy, PartialEq)]
pub enum Actor {
    /// The thread is outside the shim.
    Program,
    /// The thread is in the shim, or in a driver call that the shim makes for its own purposes. The program's
    /// `EGL_KHR_debug` callback must not hear of those calls.
    Shim,
    /// The thread is in the driver, serving the program's own call.
    Driver,
}

thread_local!(static ACTOR: Cell<Actor> = const { Cell::new(Actor::Program) });

pub fn actor() -> Actor {
    ACTOR.get()
}

pub fn set_actor(actor: Actor) {
    ACTOR.set(actor);
}

/// Runs the shim's own code inside the program. Returns whether it ended without a panic.
pub fn as_shim(work: &mut dyn FnMut()) -> bool {
    crate::os::contained(&mut || acting_as(Actor::Shim, &mut *work))
}

pub fn acting_as<T>(actor: Actor, work: impl FnOnce() -> T) -> T {
    struct Restore(Actor);
    impl Drop for Restore {
        fn drop(&mut self) {
            ACTOR.set(self.0);
        }
    }
    let _restore = Restore(ACTOR.replace(actor));
    work()
}
