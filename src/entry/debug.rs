//! `EGL_KHR_debug`, where the driver has it. The program's callback hears of the shim's errors, and
//! nothing of the calls that the shim makes for itself.

use std::cell::Cell;
use std::mem::transmute;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::call_trace::Argument;
use super::dispatch::Call;
use crate::display::{record, update};
use crate::driver::Driver;
use crate::driver::actor::{Actor, acting_as, actor};
use crate::egl::tokens::*;
use crate::egl::*;
use crate::os::c_string;

/// The program's callback. The driver has `relay` in its place.
static CALLBACK: AtomicUsize = AtomicUsize::new(0);

thread_local!(static THREAD_LABEL: Cell<Pointer> = const { Cell::new(Pointer::NONE) });

unsafe extern "C" fn relay(
    code: Token,
    command: Text<'_>,
    kind: Token,
    thread: Pointer,
    object: Pointer,
    text: Text<'_>,
) {
    // SAFETY: it is NULL or what the program gave as its callback.
    let callback = unsafe { transmute::<usize, Option<DebugCallback>>(CALLBACK.load(SeqCst)) };
    if let Some(callback) = callback.filter(|_| actor() != Actor::Shim) {
        // SAFETY: these are the arguments of a debug message.
        acting_as(Actor::Program, || unsafe {
            callback(code, command, kind, thread, object, text)
        });
    }
}

pub fn control(
    call: &Call<'_, Token>,
    callback: Option<DebugCallback>,
    attribs: List<'_, Attrib>,
) -> Result<Token> {
    let relayed = callback.map(|_| relay as DebugCallback);
    // SAFETY: it is the program's list, and another callback.
    let status =
        call.forward_as(|driver| unsafe { driver.eglDebugMessageControlKHR(relayed, attribs) })?;
    if status == SUCCESS {
        CALLBACK.store(callback.map_or(0, |callback| callback as usize), SeqCst);
    }
    Ok(status)
}

pub fn query(call: &Call<'_, Boolean>, name: Token, value: Out<'_, Attrib>) -> Result<Boolean> {
    let result = call.forward()?;
    let is_relay = |value: &&Cell<Attrib>| value.get() == relay as *const () as Attrib;
    if let Some(value) = value
        .filter(|_| result != FALSE && name == DEBUG_CALLBACK_KHR)
        .filter(is_relay)
    {
        value.set(CALLBACK.load(SeqCst) as Attrib);
    }
    Ok(result)
}

pub fn label(
    call: &Call<'_, Token>,
    display: Display,
    kind: Token,
    _: Pointer,
    label: Pointer,
) -> Result<Token> {
    let status = call.forward()?;
    match (status, kind) {
        (SUCCESS, OBJECT_THREAD_KHR) => THREAD_LABEL.set(label),
        (SUCCESS, OBJECT_DISPLAY_KHR) => update(display, |record| record.label = label),
        _ => {}
    }
    Ok(status)
}

/// Tells the callback of an error of the shim's. The driver is asked which callback that is, since a
/// program can set one through the driver's own export.
pub fn report(driver: &Driver, function: Function, error: &Error, arguments: &[Argument<'_>]) {
    let kind = if error.code == BAD_ALLOC {
        DEBUG_MSG_CRITICAL_KHR
    } else {
        DEBUG_MSG_ERROR_KHR
    };
    // SAFETY: it is NULL or a callback that was given to the driver.
    let callback = unsafe {
        transmute::<Attrib, Option<DebugCallback>>(
            driver.debug_attrib(DEBUG_CALLBACK_KHR).unwrap_or(0),
        )
    };
    let Some(callback) =
        callback.filter(|_| error.code != SUCCESS && driver.debug_attrib(kind) != Some(0))
    else {
        return;
    };
    let display = arguments.first().and_then(|argument| argument.1.display());
    let object = display.map_or(Pointer::NONE, |display| record(display).label);
    let text = c_string(error.reason.as_bytes());
    // SAFETY: these are the arguments of a debug message, and the strings outlive the call.
    acting_as(Actor::Program, || unsafe {
        callback(
            error.code,
            function.symbol().into(),
            kind,
            THREAD_LABEL.get(),
            object,
            text.as_c_str().into(),
        );
    });
}
