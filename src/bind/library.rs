//! Binds one object: rewrites each GOT slot or data pointer that it has for an EGL symbol.

use common::egl::Function;

use super::elf::Object;
use super::got::{self, Slot};
use super::scope::Scope;
use super::symbols::Symbols;
use super::{deepbind, dlsym_slots, holds, libegl, list, start};
use crate::driver::actor::as_shim;
use crate::driver::library::Reason;
use crate::entry::sets;
use crate::os::loader::{Address, is_in_shim};

fn exported_function(slot: Slot<'_>) -> Option<Function> {
    Function::named(slot.reference.name()).filter(|it| it.is_exported())
}

/// Binds a library that `dlopen` has loaded, from its `_init`. All of that `dlopen`'s libraries are
/// relocated, this library's dependencies have run their constructors, and this thread holds `dl_load_lock`.
pub fn bind_at_init(library: Object<'_>) {
    let mut uses_egl = library.dynamic().is_some_and(start::may_define_egl);
    for slot in got::slots(library, Symbols::Imported, b"de") {
        uses_egl |= exported_function(slot).is_some();
        if slot.reference.name() == c"dlsym" {
            dlsym_slots::hook_one(slot);
        }
    }
    if !uses_egl && !holds::are_pending(Some(library.id())) {
        return;
    }
    as_shim(&mut || {
        libegl::note(library);
        if uses_egl {
            bind(library, &Scope::of(library));
        }
        if holds::are_pending(None) {
            schedule_holds(library);
        }
        holds::take_references(Some(library.id()));
    });
}

fn schedule_holds(library: Object<'_>) {
    let root = list::with_all(|all| {
        let root = all.root_of(library);
        calls_gmon_start(root).then_some(root.id())
    });
    match root {
        Some(root) => holds::postpone(root),
        // A root with no `_init` never calls `__gmon_start__`, so this is the last chance.
        None => holds::take_references(None),
    }
}

pub fn calls_gmon_start(library: Object<'_>) -> bool {
    got::slots_for(library, c"__gmon_start__").any(|slot| is_in_shim(slot.get()))
}

pub fn points_at_export(slot: Slot<'_>, function: Function) -> bool {
    is_in_shim(slot.get()) && !sets::is_function(function, slot.get())
}

pub fn bind(object: Object<'_>, scope: &Scope) {
    for slot in got::slots(object, Symbols::All, b"e") {
        let Some(function) = exported_function(slot) else {
            continue;
        };
        let value = if slot.is_copy() {
            copied_value(slot, function)
        } else if slot.is_lazy() && is_left_lazy(object, slot, scope, function) {
            None
        } else if slot.is_lazy() || points_at_export(slot, function) {
            answer(Some(object), scope, function)
        } else {
            wrap_deepbound(object, slot, function)
        };
        if let Some(value) = value {
            // SAFETY: it is what the loader would have put there, or a function that leads to that.
            unsafe { slot.set(value.get()) };
        }
    }
}

/// The address to give `user` for a symbol. The defining library is kept loaded for as long as `user` is.
pub fn answer(user: Option<Object<'_>>, scope: &Scope, function: Function) -> Option<Address> {
    let meaning = scope.meaning(function)?;
    // A libEGL's calls to itself are not the program's, and nor are an overlay's.
    let is_own = |address: &Address| user.is_some_and(|it| it.contains(address.get()));
    if let Some(own) = meaning.definition.filter(is_own) {
        return Some(own);
    }
    if !matches!(scope, Scope::AtStart) {
        holds::add(user, meaning.owner);
    }
    meaning.address()
}

/// Whether to leave a lazy GOT slot to the loader. Its symbol may be defined before the shim. Or the global and
/// local scopes may differ, and a lazy slot does not show whether `RTLD_DEEPBIND` puts the local one first.
fn is_left_lazy(object: Object<'_>, slot: Slot<'_>, scope: &Scope, function: Function) -> bool {
    if Scope::in_front(function).is_some() {
        return true;
    }
    match (scope.global(function), scope.local(function)) {
        (Some(global), Some(local)) if global != local => {
            deepbind::note_undecided(object, slot, function, local);
            true
        }
        _ => false,
    }
}

/// Under `RTLD_DEEPBIND`, the loader binds a GOT slot straight to a libEGL, and keeps that loaded: no hold is needed.
fn wrap_deepbound(object: Object<'_>, slot: Slot<'_>, function: Function) -> Option<Address> {
    let bound = Address::new(slot.get())?;
    let needs_no_wrapping =
        start::includes(object) || object.contains(bound.get()) || is_in_shim(bound.get());
    if needs_no_wrapping || Scope::in_front(function) == Some(bound) {
        return None;
    }
    let set = libegl::direct(libegl::defining(function, bound)?, Reason::Linked)?;
    Some(set.function(function))
}

/// A COPY relocation has filled the program's copy of a variable from our export, whose `st_size` is 0,
/// and so left it empty. Returns the value of the variable that the export hides.
fn copied_value(slot: Slot<'_>, function: Function) -> Option<Address> {
    let original = start::names()
        .behind
        .get(function)
        .filter(|_| slot.get() == 0)?;
    // SAFETY: it is the variable that the loader would have copied, a pointer to a function.
    Address::new(unsafe { (original.get() as *const usize).read_unaligned() })
}
