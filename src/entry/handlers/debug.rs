//! `EGL_KHR_debug`, where the driver has it. The program's callback hears of the shim's errors, and
//! nothing of the calls that the shim makes for itself.
//!
//! A callback may throw a C++ exception, which must not meet a Rust frame that has anything to
//! drop. So messages from within a call that the shim serves wait until that call is over.

use std::cell::Cell;
use std::ffi::CStr;
use std::mem::{ManuallyDrop, transmute};
use std::sync::atomic::Ordering::SeqCst;

use common::egl::tokens::*;
use common::egl::*;

use crate::driver::actor::{Actor, actor};
use crate::entry::call::Call;
use crate::entry::call_trace::Argument;
use crate::entry::sets::{self, SETS, for_set};
use crate::entry::wrapper::Wrapper;
use crate::os;

/// A C string in a fixed buffer, so that it has no `Drop`. Longer text is cut.
#[derive(Clone, Copy)]
struct Inline<const SIZE: usize>(Option<[u8; SIZE]>);

impl<const SIZE: usize> Inline<SIZE> {
    fn new(text: Option<&[u8]>) -> Self {
        Self(text.map(|text| {
            let (mut bytes, length) = ([0; SIZE], text.len().min(SIZE - 1));
            bytes[..length].copy_from_slice(&text[..length]);
            bytes
        }))
    }

    fn text(&self) -> Text<'_> {
        let text = self
            .0
            .as_ref()
            .and_then(|bytes| CStr::from_bytes_until_nul(bytes).ok());
        text.map_or(Text::NULL, Text::from)
    }
}

#[derive(Clone, Copy)]
struct Message {
    callback: DebugCallback,
    code: Token,
    command: Inline<64>,
    kind: Token,
    thread: Pointer,
    object: Pointer,
    text: Inline<2048>,
}

thread_local! {
    static THREAD_LABELS: [Cell<Pointer>; SETS] = const { [const { Cell::new(Pointer::NONE) }; SETS] };
    static WAITING: Cell<ManuallyDrop<Vec<Message>>> = const { Cell::new(ManuallyDrop::new(Vec::new())) };
}

fn with_waiting<T>(work: impl FnOnce(&mut Vec<Message>) -> T) -> T {
    let mut waiting = ManuallyDrop::into_inner(WAITING.take());
    let result = work(&mut waiting);
    if !waiting.is_empty() {
        WAITING.set(ManuallyDrop::new(waiting));
    }
    result
}

/// Drops the messages left by a call whose callback threw. Without the shim they would never have been sent.
pub fn drop_undelivered() {
    with_waiting(Vec::clear);
}

/// Gives the callback the messages of the call that has just been served.
#[inline(never)]
pub fn deliver() {
    #[inline(never)]
    fn next() -> Option<Message> {
        if actor() != Actor::Program {
            return None;
        }
        with_waiting(|waiting| (!waiting.is_empty()).then(|| waiting.remove(0)))
    }
    while let Some(it) = next() {
        let errno = os::errno();
        // SAFETY: these are the arguments of a debug message, and the strings outlive the call.
        unsafe {
            (it.callback)(
                it.code,
                it.command.text(),
                it.kind,
                it.thread,
                it.object,
                it.text.text(),
            )
        };
        os::set_errno(errno);
    }
}

fn programs_callback(wrapper: &Wrapper) -> Option<DebugCallback> {
    // SAFETY: it is NULL or what the program gave as its callback.
    unsafe { transmute::<usize, Option<DebugCallback>>(wrapper.debug_callback.load(SeqCst)) }
}

/// What the driver has in place of the program's callback.
unsafe extern "C-unwind" fn relay<const SET: usize>(
    code: Token,
    command: Text<'_>,
    kind: Token,
    thread: Pointer,
    object: Pointer,
    text: Text<'_>,
) {
    #[inline(never)]
    fn postpone(message: &Message) {
        with_waiting(|waiting| waiting.push(*message));
    }
    let Some(callback) = programs_callback(sets::get(SET).wrapper()) else {
        return;
    };
    match actor() {
        // SAFETY: these are the arguments of a debug message.
        Actor::Program => unsafe { callback(code, command, kind, thread, object, text) },
        Actor::Driver => postpone(&Message {
            callback,
            code,
            command: Inline::new(command.get().map(CStr::to_bytes)),
            kind,
            thread,
            object,
            text: Inline::new(text.get().map(CStr::to_bytes)),
        }),
        Actor::Shim => {}
    }
}

fn relay_of(wrapper: &Wrapper) -> DebugCallback {
    for_set!(wrapper.number, relay)
}

pub fn control(
    call: &Call<'_, Token>,
    callback: Option<DebugCallback>,
    attribs: List<'_, Attrib>,
) -> Result<Token> {
    let relay = callback.map(|_| relay_of(call.wrapper));
    // SAFETY: it is the program's list, and another callback.
    let status =
        call.forward_as(|driver| unsafe { driver.eglDebugMessageControlKHR(relay, attribs) })?;
    if status == SUCCESS {
        let address = callback.map_or(0, |callback| callback as usize);
        call.wrapper.debug_callback.store(address, SeqCst);
    }
    Ok(status)
}

/// The callback that the driver has, with the program's own in place of the relay.
fn unrelayed(wrapper: &Wrapper, in_driver: Attrib) -> Attrib {
    if in_driver == relay_of(wrapper) as usize as Attrib {
        wrapper.debug_callback.load(SeqCst) as Attrib
    } else {
        in_driver
    }
}

pub fn query(call: &Call<'_, Boolean>, name: Token, value: Out<'_, Attrib>) -> Result<Boolean> {
    let result = call.forward()?;
    if let Some(value) = value.filter(|_| result != FALSE && name == DEBUG_CALLBACK_KHR) {
        value.set(unrelayed(call.wrapper, value.get()));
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
        (SUCCESS, OBJECT_THREAD_KHR) => {
            THREAD_LABELS.with(|all| all[call.wrapper.number].set(label))
        }
        (SUCCESS, OBJECT_DISPLAY_KHR) => call.wrapper.displays.set_label(display, label),
        _ => {}
    }
    Ok(status)
}

pub fn forget_thread_label(wrapper: &Wrapper) {
    THREAD_LABELS.with(|all| all[wrapper.number].set(Pointer::NONE));
}

/// Queues a debug message for one of the shim's own errors. `eglQueryDebugKHR` is asked for the
/// callback, since a program can set one through the driver's own export, unseen by the shim.
pub fn report(wrapper: &Wrapper, function: Function, error: &Error, arguments: &[Argument<'_>]) {
    let kind = if error.code == BAD_ALLOC {
        DEBUG_MSG_CRITICAL_KHR
    } else {
        DEBUG_MSG_ERROR_KHR
    };
    let address = unrelayed(
        wrapper,
        wrapper.driver.debug_attrib(DEBUG_CALLBACK_KHR).unwrap_or(0),
    );
    // SAFETY: it is NULL or a callback that the program gave.
    let Some(callback) = (unsafe { transmute::<Attrib, Option<DebugCallback>>(address) }) else {
        return;
    };
    if error.code == SUCCESS || wrapper.driver.debug_attrib(kind) == Some(0) {
        return;
    }
    let display = arguments.first().and_then(|argument| argument.1.display());
    let message = Message {
        callback,
        code: error.code,
        command: Inline::new(Some(function.name().as_bytes())),
        kind,
        thread: THREAD_LABELS.with(|all| all[wrapper.number].get()),
        object: display.map_or(Pointer::NONE, |it| wrapper.displays.record(it).label),
        text: Inline::new(Some(error.reason.as_bytes())),
    };
    with_waiting(|waiting| waiting.push(message));
}
