//! Keeps a library loaded for as long as another is bound to it.
//!
//! glibc does that itself (`add_dependency`) when it binds a symbol to a library that is not among the
//! `DT_NEEDED`. It knows nothing of a GOT slot that the shim has written, so the shim takes a reference
//! with `dlopen`: a *hold*. The *user* has the slot, and the *owner* has the definition.

use std::ffi::CString;
use std::sync::Arc;

use super::elf::{Id, Object};
use super::{list, start, unloading};
use crate::driver::actor::{Actor, acting_as};
use crate::os::loader::{Address, Library};
use crate::os::sync::{Once, Shared};

struct Hold {
    /// `None` keeps the owner for good: the user is never unloaded, or `unloading::watch` cannot see it go.
    user: Option<Id>,
    owner: Id,
    path: CString,
    /// The root of the `dlopen` in progress. The reference is not taken until that library's `_init`.
    awaited: Once<Id>,
    reference: Once<Option<Library>>,
}

static HOLDS: Shared<Vec<Arc<Hold>>> = Shared::new(Vec::new());

/// `user` is being given an address in another object. `take_references` or `postpone` must follow.
pub fn add(user: Option<Object<'_>>, address: Address) {
    let user = user.filter(|&it| !start::includes(it));
    list::with_all(|all| {
        if let Some(owner) = all.containing(address.get())
            && !start::includes(owner)
            && !user.is_some_and(|it| all.needs(it, owner))
        {
            let watched = user.filter(|&it| unloading::watch(it, release));
            push(watched.map(Object::id), owner);
        }
    });
}

pub fn add_for_good(owner: Object<'_>) {
    push(None, owner);
}

fn push(user: Option<Id>, owner: Object<'_>) {
    let hold = Arc::new(Hold {
        user,
        owner: owner.id(),
        path: owner.path().into(),
        awaited: Once::new(),
        reference: Once::new(),
    });
    HOLDS.with(|all| {
        if !all
            .iter()
            .any(|it| (it.user, it.owner) == (user, hold.owner))
        {
            all.push(hold);
        }
    });
}

fn pending(awaited: Option<Id>) -> Vec<Arc<Hold>> {
    let is_pending =
        |it: &&Arc<Hold>| it.reference.get().is_none() && it.awaited.get().copied() == awaited;
    HOLDS.read(|all| all.iter().filter(is_pending).cloned().collect())
}

/// `dlopen`, even with `RTLD_NOLOAD`, runs a library's constructors if they have not run yet. So the holds
/// that have just been added wait for the root of the `dlopen` in progress, whose `_init` runs last.
pub fn postpone(root: Id) {
    pending(None).iter().for_each(|it| it.awaited.set(root));
}

/// Whether `take_references` would have anything to do.
pub fn are_pending(root: Option<Id>) -> bool {
    !pending(root).is_empty()
}

/// Calls `dlopen` for the holds that wait for `root`, or with `None`, for those just added. The latter
/// can still run the owner's constructors early, if a constructor calls `dlsym` or makes a first EGL
/// call, or the root has no `_init`. EGL calls from the owner's constructors count as the program's.
pub fn take_references(root: Option<Id>) {
    for hold in pending(root) {
        let open = || acting_as(Actor::Program, || Library::loaded(&hold.path));
        hold.reference.get_or_init(open);
    }
}

/// Dropping a hold calls `dlclose` within the user's own `dlclose`. glibc defers it until the user has gone.
fn release(user: Id) {
    HOLDS.with(|all| all.retain(|it| it.user != Some(user)));
}
