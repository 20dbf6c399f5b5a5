//! The one way through the shim, from C arguments to a C value and an error.
//!
//! Most calls take a shortcut: two loads and a jump to the driver. A function gets its shortcut at its
//! first call, unless it is served or traced. All shortcuts are closed while something needs attention.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use super::call_trace::{self, Argument, Show};
use super::{debug, error};
use crate::display::pbuffers::are_any_supplied;
use crate::driver::Driver;
use crate::driver::actor::{Actor, acting_as, actor};
use crate::egl::tokens::{BAD_ALLOC, NOT_INITIALIZED, SUCCESS};
use crate::egl::*;
use crate::os::loader::Address;
use crate::os::sync::Once;
use crate::os::{self, output::warn};
use crate::settings::{TraceLevel, settings};

static SHORTCUTS: [AtomicUsize; Function::COUNT] = [const { AtomicUsize::new(0) }; Function::COUNT];

/// How many reasons there are to see every call: one for each thread with an unread error of ours, which
/// its next call must drop, and one if the shim supplies pbuffers.
pub static ATTENTION: AtomicUsize = AtomicUsize::new(0);

#[inline(always)]
pub fn shortcut(function: Function) -> Option<Address> {
    Address::new(SHORTCUTS[function as usize].load(Relaxed))
        .filter(|_| ATTENTION.load(Relaxed) == 0)
}

/// Whether the shortcut is closed only for the sake of other threads. One may never read its error.
fn may_pass(function: Function) -> bool {
    SHORTCUTS[function as usize].load(Relaxed) != 0 && !error::is_unread() && !are_any_supplied()
}

/// A row of the function table, with the arguments of one call.
pub struct Route<'a, R> {
    pub function: Function,
    pub is_served: bool,
    pub arguments: &'a [Argument<'a>],
    pub ways: &'a dyn Ways<R>,
}

/// The two things that can be done with a call's arguments. One vtable is smaller than two of `dyn Fn`.
pub trait Ways<R> {
    fn raw(&self, driver: &Driver) -> Option<R>;
    fn handle(&self, call: &Call<'_, R>) -> Result<R>;
}

impl<R, Raw: Fn(&Driver) -> Option<R>, Handler: Fn(&Call<'_, R>) -> Result<R>> Ways<R>
    for (Raw, Handler)
{
    fn raw(&self, driver: &Driver) -> Option<R> {
        self.0(driver)
    }

    fn handle(&self, call: &Call<'_, R>) -> Result<R> {
        self.1(call)
    }
}

/// What a handler gets. It checks its arguments in the specification's order, and returns a `Result`.
pub struct Call<'a, R> {
    pub driver: &'static Driver,
    pub function: Function,
    /// The error of ours that the thread's previous call left.
    pub earlier: Option<error::Unread>,
    ways: &'a dyn Ways<R>,
    errno: &'a Cell<i32>,
    is_forwarded: Cell<bool>,
}

impl<R> Call<'_, R> {
    /// Makes the program's call unchanged. If the driver fails it, the result is `Ok` with the failure value,
    /// and the error stays in the driver. The handler must then call the driver no more.
    #[inline(never)]
    pub fn forward(&self) -> Result<R> {
        self.forward_as(|driver| self.ways.raw(driver))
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

/// Runs the shim's own code inside the program. Returns whether it ended without a panic.
pub fn contained(work: &mut dyn FnMut()) -> bool {
    static HOOK: Once<()> = Once::new();
    let guarded = || {
        // The library has its own copy of `std`, so this is not the program's hook.
        HOOK.get_or_announce(
            || (),
            |()| panic::set_hook(Box::new(|panic| warn(format_args!("a bug: {panic}")))),
        );
        acting_as(Actor::Shim, work);
    };
    os::uncancellable(|| panic::catch_unwind(AssertUnwindSafe(guarded)).is_ok())
}

pub fn serve<R: Return + Show>(route: &Route<'_, R>) -> R {
    if may_pass(route.function) {
        return route.ways.raw(super::driver(None)).unwrap_or(R::FAILURE);
    }
    let errno = Cell::new(os::errno());
    // A driver's call to one of its own exports lands here too.
    let is_nested = actor() != Actor::Program;
    let mut value = None;
    let is_whole = contained(&mut || {
        let driver = super::driver(None);
        value = if is_nested {
            route.ways.raw(driver)
        } else {
            Some(attend(driver, route, &errno))
        };
    });
    if !is_whole {
        error::leave(error::Unread {
            code: BAD_ALLOC,
            planted: SUCCESS,
        });
    }
    os::set_errno(errno.get());
    value.unwrap_or(R::FAILURE)
}

fn attend<R: Return + Show>(driver: &'static Driver, route: &Route<'_, R>, errno: &Cell<i32>) -> R {
    let function = route.function;
    let is_left_alone = settings().disabled && function != Function::eglGetProcAddress;
    let (earlier, start) = begin(driver, function, is_left_alone || !route.is_served);
    let call = Call {
        driver,
        function,
        earlier,
        ways: route.ways,
        errno,
        is_forwarded: Cell::new(false),
    };
    let result = require_driver(driver, function).and_then(|()| {
        if is_left_alone {
            call.forward()
        } else {
            route.ways.handle(&call)
        }
    });

    let value = *result.as_ref().unwrap_or(&R::FAILURE);
    let ending = match result {
        Err(error) => Ending::Refused(error),
        Ok(_) if !call.is_forwarded.get() => Ending::Served,
        Ok(_) => Ending::Forwarded {
            has_failed: value == R::FAILURE,
        },
    };
    end(driver, function, route.arguments, &value, ending, start);
    value
}

/// With no driver every call fails, except the two that a program needs in order to find that out.
fn require_driver(driver: &Driver, function: Function) -> Result<()> {
    match &driver.library {
        Err(cause)
            if !matches!(
                function,
                Function::eglGetError | Function::eglGetProcAddress
            ) =>
        {
            Err(NOT_INITIALIZED.because(cause))
        }
        _ => Ok(()),
    }
}

/// Drops the thread's earlier error, opens the shortcut, and starts the clock if every call is traced.
fn begin(
    driver: &Driver,
    function: Function,
    may_jump: bool,
) -> (Option<error::Unread>, Option<Instant>) {
    let (earlier, shortcut, trace) = (
        error::take(),
        &SHORTCUTS[function as usize],
        settings().trace,
    );
    if earlier.is_some() && function != Function::eglGetError {
        driver.take_error();
    }
    if may_jump && trace.is_none() && shortcut.load(Relaxed) == 0 {
        shortcut.store(driver.address(function).map_or(0, Address::get), Relaxed);
    }
    (
        earlier,
        (trace == Some(TraceLevel::Calls)).then(Instant::now),
    )
}

enum Ending {
    Served,
    Refused(Error),
    Forwarded { has_failed: bool },
}

/// Sets the thread's error, and traces the call.
fn end(
    driver: &Driver,
    function: Function,
    arguments: &[Argument<'_>],
    value: &dyn Show,
    ending: Ending,
    start: Option<Instant>,
) {
    let (duration, is_traced) = (
        start.map(|start| start.elapsed()),
        settings().trace.is_some(),
    );
    let (code, reason) = match &ending {
        Ending::Served => {
            driver.take_error();
            (SUCCESS, None)
        }
        Ending::Refused(error) => {
            debug::report(driver, function, error, arguments);
            (error.code, Some(error.reason.as_str()))
        }
        // Reading the driver's error clears it, so the shim has to take it over.
        Ending::Forwarded { has_failed: true } if is_traced => (driver.take_error(), None),
        Ending::Forwarded { .. } => (SUCCESS, None),
    };
    if code != SUCCESS {
        error::leave(error::Unread {
            code,
            planted: driver.plant_error(),
        });
    }
    if is_traced {
        call_trace::trace(function, arguments, value, code, reason, duration);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        let call = |function, handler: fn(&Call<'_, Token>) -> Result<Token>| {
            serve(&Route {
                function,
                is_served: true,
                arguments: &[],
                ways: &(|_: &Driver| None, handler),
            })
        };
        assert_eq!(
            call(Function::eglGetProcAddress, |_| panic!("on purpose")),
            Token::FAILURE
        );
        assert_eq!(call(Function::eglGetError, error::get), BAD_ALLOC);
        assert_eq!(call(Function::eglGetError, error::get), SUCCESS);
    }
}
