//! The libEGLs that are loaded, and the sets of the shim's functions that lead to them.

use std::ffi::CStr;

use common::egl::Function;

use super::elf::{Id, Object};
use super::start::{self, IDENTITY, is_libegl};
use super::{holds, list, system, unloading};
use crate::driver::library::{Addresses, LibEgl, Reason};
use crate::entry::functions;
use crate::entry::sets::{self, Loaded, Route, Set};
use crate::os::loader::Address;
use crate::os::sync::{Kept, Shared};

/// The first libEGL that came with the program. It is not in `OTHERS`, since `malloc` may not work yet.
static FIRST: Kept<Loaded> = Kept::new();
/// The other libEGLs, oldest first.
static OTHERS: Shared<Vec<(Id, &'static Loaded)>> = Shared::new(Vec::new());

fn find_known(is_wanted: impl Fn(&LibEgl) -> bool) -> Option<&'static Loaded> {
    let is_wanted = |loaded: &&Loaded| loaded.library.as_ref().is_ok_and(&is_wanted);
    let among_others = || OTHERS.read(|all| all.iter().map(|it| it.1).find(is_wanted));
    FIRST.first().filter(is_wanted).or_else(among_others)
}

/// The libEGL that defines `function` at `address`. A libEGL with no `_init` is first recorded here.
pub fn defining(function: Function, address: Address) -> Option<&'static Loaded> {
    find_known(|it| it.functions.get(function) == Some(address)).or_else(|| {
        let owner = list::find(|it| it.contains(address.get()).then(|| note(it)))?;
        owner.filter(|it| it.function(function) == Some(address))
    })
}

pub fn any_contains(address: Address) -> bool {
    find_known(|it| it.span.contains(&address.get())).is_some()
}

/// Records the object, if it is a libEGL. An object before the shim in link order is an interposer, such as apitrace.
pub fn note(object: Object<'_>) -> Option<&'static Loaded> {
    if !is_libegl(object) || start::is_in_front(object) {
        return None;
    }
    if let Some(known) = find_known(|it| it.span == object.span()) {
        return Some(known);
    }
    let loaded = Loaded::new(Ok(read(object)));
    if start::includes(object) && FIRST.first().is_none() {
        return Some(FIRST.keep(loaded));
    }
    let loaded: &Loaded = Box::leak(Box::new(loaded));
    OTHERS.with(|all| all.push((object.id(), loaded)));
    if !start::includes(object) && !unloading::watch(object, forget) {
        // Its unloading cannot be seen, so keep it loaded: the addresses of its functions would dangle.
        holds::add_for_good(object);
    }
    Some(loaded)
}

/// Reads all that the shim needs of a libEGL, so that no later call has to ask the loader.
fn read(object: Object<'_>) -> LibEgl {
    let path = match start::includes(object) {
        // SAFETY: an object that came with the program is never unloaded.
        true => unsafe { object.detach() }.path(),
        false => Box::leak(object.path().into()),
    };
    let mut libegl = LibEgl::new(path, object.span(), &start::names().in_front);
    let mut add = |object: Object<'_>| {
        let dynamic = object.dynamic();
        libegl.fill(|name: &CStr| {
            let definition = dynamic?.definition(name)?;
            let is_pointer = definition.is_variable && Function::named(name).is_some();
            (!is_pointer).then_some(definition.address)
        });
    };
    add(object);
    for name in object.needed() {
        list::find(|it| list::fits(it, name).then(|| add(it)));
    }
    libegl
}

fn forget(object: Id) {
    // Destructors run at exit too, when other threads may still be drawing.
    if !unloading::is_exiting() {
        let gone: Vec<_> = OTHERS.with(|all| all.extract_if(.., |it| it.0 == object).collect());
        gone.iter().for_each(|(_, loaded)| loaded.close());
    }
}

/// The set for calls through a GOT slot or an export, which pass through the overlays.
pub fn linked(libegl: &'static Loaded, reason: Reason) -> Option<&'static Set> {
    let overlays = &start::names().overlays;
    let targets = libegl
        .functions()
        .map(|function, own| overlays.get(function).unwrap_or(own));
    set_for(libegl, targets, reason)
}

/// The set that leads straight to the libEGL's own functions.
pub fn direct(libegl: &'static Loaded, reason: Reason) -> Option<&'static Set> {
    set_for(libegl, libegl.functions(), reason)
}

/// The set whose calls go to `targets`. `None` if all the sets are taken.
pub fn set_for(
    libegl: &'static Loaded,
    targets: Addresses,
    reason: Reason,
) -> Option<&'static Set> {
    let is_direct = targets == libegl.functions();
    let direct = if is_direct {
        None
    } else {
        Some(direct(libegl, reason)?)
    };
    let route = Route {
        libegl,
        targets,
        direct,
        reason,
        replacement: system::replacement,
    };
    sets::find_or_claim(route, functions::prepare)
}

/// The libEGL that a lookup of `IDENTITY` has found.
pub fn with_identity(identity: Option<Address>) -> Option<&'static Loaded> {
    defining(IDENTITY, identity?)
}
