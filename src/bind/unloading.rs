//! Detects that an object is being unloaded, without keeping it loaded.
//!
//! The destructor that `crtbeginS.o` adds to a library calls `__cxa_finalize`. The shim points that
//! GOT slot at `finalize`. So listeners run while `dlclose` still holds `dl_load_lock`, and before
//! another library can be mapped at the same addresses.

use std::ops::Range;
use std::ptr::fn_addr_eq;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::elf::{Id, Object};
use super::got;
use crate::driver::actor::as_shim;
use crate::os::sync::Shared;

#[derive(Clone)]
struct Watch {
    object: Id,
    span: Range<usize>,
    listener: fn(Id),
}

static WATCHES: Shared<Vec<Watch>> = Shared::new(Vec::new());
static IS_EXITING: AtomicBool = AtomicBool::new(false);

unsafe extern "C-unwind" {
    fn __cxa_finalize(dso_handle: usize);
}

/// The library's C++ destructors run within this call and may throw, so this frame must have nothing to drop.
unsafe extern "C-unwind" fn finalize(dso_handle: usize) {
    // SAFETY: it is the call that the library meant to make.
    unsafe { __cxa_finalize(dso_handle) };
    as_shim(&mut || {
        // A library's `__dso_handle` is an address in its own data.
        let is_this_library = |watch: &mut Watch| watch.span.contains(&dso_handle);
        for watch in WATCHES.with(|all| Vec::from_iter(all.extract_if(.., is_this_library))) {
            (watch.listener)(watch.object);
        }
    });
}

/// Has `listener` called once, when the object is unloaded or the process exits. Returns false for a
/// library that was linked without `crtbeginS.o`: it has no GOT slot for `__cxa_finalize`.
pub fn watch(object: Object<'_>, listener: fn(Id)) -> bool {
    let hook = finalize as *const () as usize;
    // SAFETY: `finalize` does all that `__cxa_finalize` does.
    let divert = |slot: got::Slot<'_>| slot.get() == hook || unsafe { slot.set(hook) };
    let mut slots = got::slots_for(object, c"__cxa_finalize").peekable();
    if slots.peek().is_none() || !slots.all(divert) {
        return false;
    }
    let (span, object) = (object.span(), object.id());
    WATCHES.with(|all| {
        all.retain(|it| it.object != object || !fn_addr_eq(it.listener, listener));
        all.push(Watch {
            object,
            span,
            listener,
        });
    });
    true
}

pub fn note_exit() {
    IS_EXITING.store(true, Relaxed);
}

pub fn is_exiting() -> bool {
    IS_EXITING.load(Relaxed)
}
