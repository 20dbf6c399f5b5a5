//! What a handler is given.

use std::cell::Cell;

use common::egl::{Error, Function, Result};

use super::sets::Set;
use super::unread::Unread;
use super::wrapper::Wrapper;
use crate::driver::Driver;
use crate::driver::actor::{Actor, acting_as};
use crate::os;

/// A row of the function table, with the arguments of one call. It is one trait and not two closures,
/// since each vtable needs relocations, which every process pays for at its start.
pub trait Row<R> {
    /// Passes the arguments to the set's target, if the driver has that function.
    fn forward(&self, set: &Set) -> Option<R>;
    /// Passes them to the row's handler.
    fn handle(&self, call: &Call<'_, R>) -> Result<R>;
}

impl<R, F: Fn(&Set) -> Option<R>, H: Fn(&Call<'_, R>) -> Result<R>> Row<R> for (F, H) {
    fn forward(&self, set: &Set) -> Option<R> {
        self.0(set)
    }

    fn handle(&self, call: &Call<'_, R>) -> Result<R> {
        self.1(call)
    }
}

/// A handler checks its arguments in the specification's order, and returns a `Result`.
pub struct Call<'a, R> {
    /// The set that the call came through.
    pub set: &'static Set,
    pub wrapper: &'static Wrapper,
    pub driver: &'static Driver,
    pub function: Function,
    /// The shim's own error from the thread's previous call, if that is still unread.
    pub earlier: Option<Unread>,
    pub(super) row: &'a dyn Row<R>,
    /// The program's `errno`, which only the driver may change.
    pub(super) errno: &'a Cell<i32>,
    pub(super) is_forwarded: Cell<bool>,
}

impl<R> Call<'_, R> {
    /// Makes the program's call unchanged. If the driver fails it, the result is `Ok` with the
    /// failure value, and the error stays in the driver. The handler must then make no further driver call.
    #[inline(never)]
    pub fn forward(&self) -> Result<R> {
        self.forward_as(|_| self.row.forward(self.set))
    }

    /// As `forward`, with other arguments.
    pub fn forward_as(&self, raw: impl FnOnce(&Driver) -> Option<R>) -> Result<R> {
        os::set_errno(self.errno.get());
        let value = acting_as(Actor::Driver, || raw(self.driver));
        self.errno.set(os::errno());
        self.is_forwarded.set(true);
        value.ok_or_else(|| Error::missing(self.function))
    }

    pub fn driver_has_it(&self) -> bool {
        self.driver.has(self.function)
    }
}
