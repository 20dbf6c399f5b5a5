//! Takes a call from its C arguments, through its handler, to a C return value and an EGL error.
//!
//! Most calls take a shortcut: a few loads and a jump to the driver. A function gets its shortcut
//! at its first call, unless it is served or traced.

use std::cell::Cell;
use std::time::Instant;

use common::egl::Function::*;
use common::egl::tokens::{BAD_ALLOC, NOT_INITIALIZED, SUCCESS};
use common::egl::*;
use common::settings::TraceLevel;

use super::call::{Call, Row};
use super::call_trace::{self, Argument, Show};
use super::handlers::debug;
use super::sets::{self, Set};
use super::unread::{self, Unread};
use super::wrapper::{self, Wrapper};
use crate::driver::Driver;
use crate::driver::actor::{Actor, actor, as_shim, set_actor};
use crate::os;
use crate::os::loader::Address;
use crate::os::settings::{is_selecting, settings};
use crate::trace;

/// Whether libglvnd may load its vendors at this call. A program's first EGL call is one of these.
fn may_load_vendors(function: Function) -> bool {
    match function {
        eglBindAPI => true,
        eglReleaseThread => false,
        _ => function.handling() == Handling::Serve,
    }
}

/// One call of the program's.
pub struct Invocation<'a, R> {
    pub function: Function,
    pub arguments: &'a [Argument<'a>],
    pub row: &'a dyn Row<R>,
}

/// How a call goes on.
#[derive(Clone, Copy)]
pub enum Way {
    /// The driver's function does it all.
    Jump(Address),
    /// The driver's function is called outside `as_shim`, so that `pthread_cancel` works while the
    /// thread blocks there. The handler then gets its result.
    CallThenHandle(Address),
    Handle,
    Fail,
}

#[derive(Clone, Copy)]
pub struct Begun {
    pub way: Way,
    earlier: Option<Unread>,
    start: Option<Instant>,
}

/// Neither this nor `finish` is inlined, so that their caller has no landing pad.
#[inline(never)]
pub fn begin(number: usize, function: Function) -> Begun {
    let mut begun = Begun {
        way: Way::Fail,
        earlier: None,
        start: None,
    };
    let set = sets::get(number);
    if let Some(address) = sets::shortcut(number, function)
        && !unread::is_in_this_thread(set.wrapper().number)
    {
        // The unread error that kept this call off the shortcut belongs to another thread, which may never read it.
        begun.way = Way::Jump(address);
    } else if actor() != Actor::Program {
        // A call from a driver or an overlay, within one that the shim has seen already.
        begun.way = set.target(function).map_or(Way::Fail, Way::Jump);
    } else if !as_shim(&mut || begun = prepare(set, function)) {
        unread::leave(set.wrapper().number, BAD_ALLOC, SUCCESS);
    } else if matches!(begun.way, Way::CallThenHandle(_)) {
        set_actor(Actor::Driver);
    }
    begun
}

/// Drops the thread's earlier error, and opens the function's shortcut.
fn prepare(set: &Set, function: Function) -> Begun {
    let wrapper = set.wrapper();
    let (driver, settings) = (wrapper.driver, settings());
    debug::drop_undelivered();
    if may_load_vendors(function) && is_selecting() {
        wrapper::start_watching();
        driver.choose_vendors();
    }
    let earlier = unread::take(wrapper.number);
    if earlier.is_some() && function != eglGetError {
        driver.take_error();
    }
    let may_jump = match settings.level() {
        None if settings.disabled => function != eglGetProcAddress,
        None => function.handling() != Handling::Serve,
        Some(TraceLevel::Devices) => function.is_infallible(),
        Some(TraceLevel::Calls) => false,
    };
    let target = || {
        set.target(function)
            .or_else(|| set.target(khr_equivalent(function)?))
    };
    if may_jump && let Some(address) = target() {
        set.open_shortcut(function, address);
    }
    let is_swap = matches!(
        function,
        eglSwapBuffers | eglSwapBuffersWithDamageKHR | eglSwapBuffersWithDamageEXT
    );
    let is_unchanged = function.handling() == Handling::Jump
        || (is_swap && !wrapper.displays.pbuffers.is_supplying());
    let way = match sets::shortcut(set.number, function) {
        Some(address) if earlier.is_none() => Way::Jump(address),
        _ if is_unchanged => target().map_or(Way::Handle, Way::CallThenHandle),
        _ => Way::Handle,
    };
    Begun {
        way,
        earlier,
        start: (settings.trace == Some(TraceLevel::Calls)).then(Instant::now),
    }
}

/// The KHR function that an EGL 1.5 function was promoted from, if its signature is the same.
fn khr_equivalent(function: Function) -> Option<Function> {
    match function {
        _ if settings().disabled => None,
        eglDestroySync => Some(eglDestroySyncKHR),
        eglClientWaitSync => Some(eglClientWaitSyncKHR),
        eglWaitSync => Some(eglWaitSyncKHR),
        eglDestroyImage => Some(eglDestroyImageKHR),
        _ => None,
    }
}

/// Runs the handler, and sets the thread's error.
#[inline(never)]
pub fn finish<R: Return + Show>(number: usize, begun: Begun, invocation: &Invocation<'_, R>) -> R {
    set_actor(Actor::Program);
    let (errno, mut value) = (Cell::new(os::errno()), R::FAILURE);
    if !as_shim(&mut || value = handle(sets::get(number), begun, invocation, &errno)) {
        unread::leave(sets::get(number).wrapper().number, BAD_ALLOC, SUCCESS);
    }
    os::set_errno(errno.get());
    value
}

fn handle<R: Return + Show>(
    set: &'static Set,
    begun: Begun,
    invocation: &Invocation<'_, R>,
    errno: &Cell<i32>,
) -> R {
    let (function, wrapper) = (invocation.function, set.wrapper());
    let call = Call {
        set,
        wrapper,
        driver: wrapper.driver,
        function,
        earlier: begun.earlier,
        row: invocation.row,
        errno,
        is_forwarded: Cell::new(false),
    };
    let is_disabled = settings().disabled && !matches!(function, eglGetProcAddress | eglGetError);
    let result = match require_driver(call.driver, function) {
        Ok(()) if is_disabled => call.forward(),
        Ok(()) => invocation.row.handle(&call),
        Err(error) => Err(error),
    };

    let value = *result.as_ref().unwrap_or(&R::FAILURE);
    let ending = match result {
        Err(error) => Ending::Refused(error),
        Ok(_) if !call.is_forwarded.get() => Ending::Served,
        Ok(_) if value == R::FAILURE => Ending::FailedInDriver,
        Ok(_) => Ending::Forwarded,
    };
    end(
        wrapper,
        function,
        invocation.arguments,
        &value,
        ending,
        begun.start,
    );
    value
}

/// With no driver every call fails, except the two that a program needs in order to find that out.
fn require_driver(driver: &Driver, function: Function) -> Result<()> {
    match (driver.library, function) {
        (Ok(_), _) | (_, eglGetError | eglGetProcAddress) => Ok(()),
        (Err(cause), _) => Err(NOT_INITIALIZED.because(cause)),
    }
}

enum Ending {
    Served,
    Refused(Error),
    Forwarded,
    FailedInDriver,
}

/// Sets the thread's error, and traces the call.
fn end(
    wrapper: &'static Wrapper,
    function: Function,
    arguments: &[Argument<'_>],
    result: &dyn Show,
    ending: Ending,
    start: Option<Instant>,
) {
    let (driver, duration) = (wrapper.driver, start.map(|start| start.elapsed()));
    let (error, reason) = match &ending {
        Ending::Served => {
            driver.take_error();
            (SUCCESS, None)
        }
        Ending::Refused(error) => {
            debug::report(wrapper, function, error, arguments);
            (error.code, Some(error.reason.as_str()))
        }
        // The trace needs the driver's error, and `eglGetError` clears it, so the shim keeps it for the program.
        Ending::FailedInDriver if trace::is_on() => (driver.take_error(), None),
        Ending::FailedInDriver | Ending::Forwarded => (SUCCESS, None),
    };
    // The trace may ask the driver about a device, and so must come before the error is planted.
    if trace::is_on() {
        let outcome = call_trace::Outcome {
            result,
            error,
            reason,
            duration,
        };
        call_trace::trace(wrapper, function, arguments, &outcome);
    }
    if error != SUCCESS {
        unread::leave(wrapper.number, error, driver.plant_error());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::driver::library::{Addresses, Reason};
    use crate::entry::handlers::error;
    use crate::entry::sets::{Loaded, Route};

    #[test]
    fn a_panic_becomes_an_error() {
        let route = Route {
            libegl: Box::leak(Box::new(Loaded::new(Err("none".into())))),
            targets: Addresses::NONE,
            direct: None,
            reason: Reason::Default,
            replacement: || None,
        };
        let set = sets::find_or_claim(route, |_| ()).expect("a set is free");
        let call = |function, handler: fn(&Call<'_, Token>) -> Result<Token>| {
            let invocation = Invocation {
                function,
                arguments: &[],
                row: &(|_: &Set| None, handler),
            };
            finish(set.number, begin(set.number, function), &invocation)
        };
        assert_eq!(
            call(Function::eglGetProcAddress, |_| panic!("on purpose")),
            Token::FAILURE
        );
        assert_eq!(call(Function::eglGetError, error::get), BAD_ALLOC);
        assert_eq!(call(Function::eglGetError, error::get), SUCCESS);
    }
}
