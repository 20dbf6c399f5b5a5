//! The `dlsym` hook. Most programs open libEGL and look functions up on its handle, which preloading alone
//! does not touch.
//!
//! The hook calls `route` only to learn where to go, and then jumps there with the program's return address in place,
//! which glibc needs for `RTLD_NEXT`. The program's own `dlsym` takes `dl_load_lock`, so the lookups made here may too.

use std::cell::Cell;
use std::ffi::{CStr, c_char};
use std::hint::black_box;

use common::egl::Function;

use super::elf::Object;
use super::scope::{Meaning, Scope, behind_handle, first_definition};
use super::start::{self, IDENTITY, is_libegl};
use super::{holds, libegl, library, list, system};
use crate::driver::actor::{Actor, actor, as_shim};
use crate::driver::library::{Addresses, Reason};
use crate::entry::other_apis;
use crate::entry::sets::{self, Loaded};
use crate::os::loader::{self, Address, Dlsym, Handle, is_in_shim};
use crate::os::settings::{is_second_copy, settings};

crate::os::arch::dlsym_hook!(route: route, next: loader::NEXT_DLSYM);

thread_local! {
    /// What `substitute` is about to return.
    static SUBSTITUTE: Cell<usize> = const { Cell::new(0) };
}

enum Answer {
    /// Let the next `dlsym` answer: a later preload's hook, or libc's.
    PassOn,
    Address(Address),
    /// The lookup fails, as it would without the shim.
    Nothing,
}

/// Returns the `dlsym` that the hook jumps to. Allocators and sanitizers call `dlsym` before libc
/// works, so a name's prefix is compared by hand, without `strlen` or `memcmp`.
unsafe extern "C" fn route(handle: Handle, name: *const c_char, caller: Address) -> Dlsym {
    let starts_with = |start: &[u8]| {
        // SAFETY: the name is terminated, and the comparison stops at the first byte that differs.
        let is_same =
            |(index, byte): (usize, &u8)| unsafe { *name.cast::<u8>().add(index) } == *byte;
        !name.is_null() && start.iter().enumerate().all(is_same)
    };
    // SAFETY: the name is terminated.
    let whole = || unsafe { CStr::from_ptr(name) };
    start::find_musls_dlsym();
    if starts_with(b"egl") {
        return route_egl(handle, whole(), caller).unwrap_or_else(loader::next_dlsym);
    }
    if (starts_with(b"__glx_") || starts_with(b"vk_icd")) && actor() == Actor::Program {
        other_apis::note_lookup(whole());
    }
    loader::next_dlsym()
}

#[cold]
#[inline(never)]
fn route_egl(handle: Handle, name: &CStr, caller: Address) -> Option<Dlsym> {
    super::set_up();
    let function =
        Function::named(name).filter(|_| actor() == Actor::Program && !is_second_copy())?;
    let mut answer = Answer::PassOn;
    as_shim(&mut || {
        answer = look_up(handle, function, caller).unwrap_or(Answer::PassOn);
        holds::take_references(None);
    });
    match answer {
        Answer::PassOn => None,
        Answer::Address(address) => {
            SUBSTITUTE.set(address.get());
            Some(substitute)
        }
        Answer::Nothing => Some(look_up_past_shim),
    }
}

unsafe extern "C" fn substitute(_: Handle, _: *const c_char) -> usize {
    SUBSTITUTE.get()
}

unsafe extern "C" fn look_up_past_shim(_: Handle, name: *const c_char) -> usize {
    // SAFETY: `route` has read this name. `black_box` prevents a tail call, so that `RTLD_NEXT` starts after the shim.
    black_box(unsafe { loader::libc_dlsym()(Handle::NEXT, name) })
}

fn look_up(handle: Handle, function: Function, caller: Address) -> Option<Answer> {
    // SAFETY: the caller is waiting for this call to return.
    let caller_object = || unsafe { list::containing(caller.get()) };
    let definition = match handle {
        Handle::DEFAULT => return in_global_scope(caller_object(), function),
        Handle::NEXT => match caller_object()? {
            caller if start::is_in_front(caller) => return in_global_scope(None, function),
            caller => Some(next_definition(caller, function)?),
        },
        _ if handle == Handle::program() => return in_global_scope(None, function),
        _ => behind_handle(handle, function),
    };
    let libegl = match definition {
        Some(address) => libegl::defining(function, address),
        None if function.is_exported() => libegl::with_identity(behind_handle(handle, IDENTITY)),
        None => None,
    };
    // A libEGL that wraps another must get the real function from `dlsym`. The shim's function would call back into it.
    let is_served = |_: &&Loaded| !settings().disabled && !libegl::any_contains(caller);
    if let Some(ours) = libegl
        .filter(is_served)
        .and_then(|it| wrap(it, handle, function))
    {
        return Some(Answer::Address(ours));
    }
    // On a stand-in's handle the loader would find the shim's export, so answer with the definition.
    let finds_export = handle != Handle::NEXT && finds_export(handle, function);
    (finds_export && libegl.is_some()).then(|| definition.map_or(Answer::Nothing, Answer::Address))
}

fn finds_export(handle: Handle, function: Function) -> bool {
    let found = handle.symbol(function.symbol());
    found.is_some_and(|it| is_in_shim(it.get()))
}

/// A lookup in the global scope. `RTLD_DEFAULT` goes on to `caller`'s local scope; the program's handle does not.
fn in_global_scope(caller: Option<Object<'_>>, function: Function) -> Option<Answer> {
    if !finds_export(Handle::program(), function) {
        return None;
    }
    let scope = caller.map_or(Scope::Global, Scope::of);
    let (global, local) = (scope.global(function), scope.local(function));
    if global
        .zip(local)
        .is_some_and(|(global, local)| global != local)
    {
        // Only the loader knows whether the caller was opened with `RTLD_DEEPBIND`.
        return None;
    }
    let address = match global.or(local) {
        definition if settings().disabled => definition,
        _ if caller.is_some() => library::answer(caller, &scope, function),
        // No hold: glibc keeps the defining library loaded only after a lookup with `RTLD_DEFAULT`.
        _ => scope.meaning(function).and_then(Meaning::address),
    };
    match address {
        Some(address) => Some(Answer::Address(address)),
        None if settings().disabled || has_only_another_gl() => Some(Answer::Nothing),
        // A call of the export will find a libEGL, or load the system's.
        None => None,
    }
}

/// Whether OSMesa or GLX is loaded, and no libEGL. MuJoCo and others use the first `*GetProcAddress`
/// that `dlsym` finds, and try `eglGetProcAddress` first, so our export would lead them to the wrong GL.
fn has_only_another_gl() -> bool {
    let names = [
        c"OSMesaGetProcAddress",
        c"glXGetProcAddress",
        c"glXGetProcAddressARB",
    ];
    list::any(|object| names.iter().any(|name| object.defines(name).is_some()))
        && !list::any(|object| is_libegl(object) && !start::is_in_front(object))
}

/// `dlsym(RTLD_NEXT)` from a plug-in that wraps this function. glibc starts from the return address, so
/// the shim cannot ask on the plug-in's behalf, and walks its search list. An overlay that came with
/// the program gets `None` here, and so the loader's answer, which is past the shim.
fn next_definition(caller: Object<'_>, function: Function) -> Option<Address> {
    if start::includes(caller) {
        return None;
    }
    list::with_all(|all| {
        let scope = all.search_list(all.root_of(caller)).into_iter();
        first_definition(
            scope.skip_while(|it| it.id() != caller.id()).skip(1),
            function,
        )
    })
}

/// The shim's function for a `dlsym` that has found this libEGL. `None` if the libEGL is private, or no set is free.
fn wrap(libegl: &'static Loaded, handle: Handle, function: Function) -> Option<Address> {
    let is_global = Scope::Global.global(IDENTITY) == libegl.function(IDENTITY);
    let library = libegl.library.as_ref().ok()?;
    if !is_global && !sets::any_leads_to(libegl) && system::is_private(library) {
        return None;
    }
    let reason = if is_global {
        Reason::Global
    } else {
        Reason::Opened
    };
    let set = libegl::set_for(libegl, via_next_hook(handle, libegl.functions()), reason)?;
    // Make the wrapper here, so that `EGL_SHIM_*` is read and the trace names the libEGL at the program's first lookup.
    set.wrapper();
    Some(set.function(function))
}

/// The libEGL's functions as a later preload's `dlsym` hook gives them. MangoHud's hook substitutes its own.
fn via_next_hook(handle: Handle, own: Addresses) -> Addresses {
    let has_hook = loader::next_dlsym() as usize != loader::libc_dlsym() as usize;
    // The hook of a second copy of the shim would answer with that copy's functions.
    if !has_hook || start::names().has_second_shim || handle == Handle::NEXT {
        return own;
    }
    own.map(|function, own| {
        let hooked = handle.hooked_symbol(function.symbol());
        hooked.filter(|it| !is_in_shim(it.get())).unwrap_or(own)
    })
}
