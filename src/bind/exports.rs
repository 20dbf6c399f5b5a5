//! The exported EGL functions. A call reaches one only through a GOT slot that the shim has not
//! rewritten, or through a pointer from `dlsym`.

use std::sync::atomic::{AtomicUsize, Ordering::*};

use common::egl::*;
use common::function_table;

use super::elf::{Id, Object};
use super::got::{self, Slot};
use super::library::{answer, bind, calls_gmon_start, points_at_export};
use super::scope::{Scope, first_definition};
use super::start::{self, IDENTITY};
use super::{holds, libegl, list, system, unloading};
use crate::driver::actor::as_shim;
use crate::driver::library::Reason;
use crate::entry::sets::{self, Loaded};
use crate::os::arch;
use crate::os::loader::{self, Address, Library};
use crate::os::sync::Once;

/// Where each export jumps, once that is the same for every caller. Until then it is 0.
static SETTLED: [AtomicUsize; Function::COUNT] = [const { AtomicUsize::new(0) }; Function::COUNT];

macro_rules! export {
    (Wrapped $($rest:tt)*) => {};
    (Fallback $($rest:tt)*) => {};
    ($scope:ident $name:ident $arguments:tt -> $returns:ty) => {
        arch::export! {
            fn $name $arguments -> $returns,
            index: Function::$name as usize,
            route: route,
            settled: SETTLED
        }
    };
}

macro_rules! exports {
    ($($scope:ident $name:ident $arguments:tt -> $returns:ty $(, $when:ident $handler:path)?;)*) => {
        $(export! { $scope $name $arguments -> $returns })*
    };
}
function_table!(exports);

fn settle(function: Function, address: Address) {
    SETTLED[function as usize].store(address.get(), Release);
}

/// A symbol that is defined at startup means the same to every caller. `eglGetProcAddress` is left unsettled, so
/// that a library with no `_init` is bound before it stores the result in a variable with an EGL function's name.
pub fn settle_at_start() {
    for &function in Function::ALL.iter().filter(|it| it.is_exported()) {
        if function != Function::eglGetProcAddress
            && let Some(meaning) = Scope::AtStart.meaning(function)
            && meaning.definition.is_some()
            && let Some(address) = meaning.address()
        {
            settle(function, address);
        }
    }
}

/// Called by an export's stub, with its return address and its `Function` index. Returns the address to jump to.
extern "C" fn route(caller: Option<Address>, index: usize) -> usize {
    /// After a panic, or with no function to go to, the call fails.
    extern "C" fn fail() -> usize {
        0
    }
    super::set_up();
    let mut target = Address::new(SETTLED[index].load(Acquire));
    if target.is_none() {
        as_shim(&mut || {
            target = first_call(caller, Function::ALL[index]);
            holds::take_references(None);
        });
    }
    target.map_or(fail as *const () as usize, Address::get)
}

/// The caller has no `_init`, links no libEGL, or got the export from `dlsym`. This takes `dl_load_lock`.
fn first_call(caller: Option<Address>, function: Function) -> Option<Address> {
    // SAFETY: the caller is waiting for this call to return.
    let caller = caller.and_then(|it| unsafe { list::containing(it.get()) });
    if let Some(caller) = caller {
        if has_unbound_slot(caller, function) {
            return bind_for_call(caller, function);
        }
        // The caller saved the export's address before its GOT slot was rewritten, or another thread
        // has just rewritten the slot.
        let mut values = slots_of(caller, function).map(Slot::get);
        if let Some(bound) = values.find(|&it| sets::is_function(function, it)) {
            return Address::new(bound);
        }
    }
    let address = if let Some(libegl) = libegl_of_stand_in() {
        Some(libegl::linked(libegl, Reason::Linked)?.function(function))
    } else if let Some((library, _root)) = tail_caller(function) {
        return bind_for_call(library, function);
    } else {
        answer(None, &Scope::Global, function).or_else(|| from_any_libegl(function))
    };
    address.inspect(|&address| settle(function, address))
}

fn slots_of(object: Object<'_>, function: Function) -> impl Iterator<Item = Slot<'_>> {
    got::slots_for(object, function.symbol())
}

fn has_unbound_slot(object: Object<'_>, function: Function) -> bool {
    slots_of(object, function).any(|slot| points_at_export(slot, function))
}

fn bind_for_call(object: Object<'_>, function: Function) -> Option<Address> {
    // A GOT slot that was left lazy at `_init` needs no `dlsym` if the symbol was defined at startup.
    let is_known = calls_gmon_start(object) && Scope::AtStart.global(function).is_some();
    let scope = if is_known {
        Scope::AtStart
    } else {
        Scope::of(object)
    };
    let address = answer(Some(object), &scope, function).or_else(|| from_any_libegl(function))?;
    for slot in slots_of(object, function).filter(|&it| points_at_export(it, function)) {
        // SAFETY: it is what the loader would have bound, or a function of that name.
        unsafe { slot.set(address.get()) };
    }
    if !is_known {
        bind(object, &scope);
    }
    Some(address)
}

/// After a tail call, the return address is in the caller's caller. So guess: take the newest library
/// whose GOT slot still points at the export, with a `dlopen` reference that keeps it loaded. A library
/// that has an `_init` is the last choice, since it may be unbound only because it has not started yet.
fn tail_caller(function: Function) -> Option<(Object<'static>, Library)> {
    let (id, root) = list::with_all(|all| {
        let could_be = |&it: &Object<'_>| !start::includes(it) && has_unbound_slot(it, function);
        let library = all
            .iter()
            .filter(could_be)
            .max_by_key(|&it| !calls_gmon_start(it))?;
        Some((library.id(), all.root_of(library).path().to_owned()))
    })?;
    let root = Library::loaded(&root)?;
    // SAFETY: the root keeps its dependencies loaded, and is returned with the library.
    let library = list::find(|it| (it.id() == id).then(|| unsafe { it.detach() }))?;
    Some((library, root))
}

/// For a call that nothing ties to a libEGL. The first such call takes `EGL_SHIM_VENDOR`'s libEGL, the
/// newest loaded, or else the system's, and all later calls get the same.
fn from_any_libegl(function: Function) -> Option<Address> {
    static TAKEN: Once<(&Loaded, Reason)> = Once::new();
    let &(libegl, reason) =
        TAKEN.get_or_init(|| match system::replacement().or_else(system::newest) {
            Some(libegl) => (libegl, Reason::Linked),
            None => (system::default(), Reason::Default),
        });
    let wrapped = libegl::linked(libegl, reason).map(|set| set.function(function));
    wrapped.or(libegl.function(function))
}

/// The libEGL behind the stand-in that loaded the shim. Such a shim has no `dlsym` hook, so lookups on
/// the stand-in give the exports, which serve that libEGL for as long as it is loaded.
fn libegl_of_stand_in() -> Option<&'static Loaded> {
    if start::includes_shim() {
        return None;
    }
    let needs_shim = |&it: &Object<'_>| it.needed().any(|name| name == loader::OWN_SONAME);
    list::with_all(|all| {
        let mut stand_ins = all.iter().rev().filter(needs_shim);
        let identity = stand_ins.find_map(|it| first_definition(all.search_list(it), IDENTITY))?;
        let object = all.containing(identity.get())?;
        unloading::watch(object, unsettle);
        libegl::note(object)
    })
}

fn unsettle(_: Id) {
    if !unloading::is_exiting() {
        SETTLED.iter().for_each(|it| it.store(0, Release));
    }
}
