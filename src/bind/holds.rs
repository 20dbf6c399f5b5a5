//! Keeps a library loaded for as long as another is bound to it.
//!
//! glibc does that itself when it binds a slot to a library that is not among the `DT_NEEDED`. It knows
//! nothing of a slot that the shim has written, so the shim takes a reference with `dlopen`.

use std::ffi::CString;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::elf::{Id, Object};
use super::{list, start, unloading};
use crate::driver::actor::{Actor, acting_as};
use crate::os::loader::{Address, Library};
use crate::os::sync::{Once, Shared};

struct Hold {
    /// `None` keeps the owner for good: the user stays, or its unloading could not be heard.
    user: Option<Id>,
    owner: Id,
    path: CString,
    reference: Once<Option<Library>>,
}

static HOLDS: Shared<Vec<Arc<Hold>>> = Shared::new(Vec::new());
/// Whether some hold has no reference yet.
static IS_PENDING: AtomicBool = AtomicBool::new(false);

/// `user` is being given an address in another object. `take_references` must follow.
pub fn add(user: Option<Object<'_>>, address: Address) {
    let user = user.filter(|&it| !start::has(it));
    list::with_all(|all| {
        if let Some(owner) = all.containing(address.get())
            && !start::has(owner)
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
    IS_PENDING.store(true, Relaxed);
}

pub fn is_pending() -> bool {
    IS_PENDING.load(Relaxed)
}

/// This is a step of its own, since `dlopen` of a library that has not started starts it. That can
/// still happen, if a constructor makes a lookup or the root of the `dlopen` has no `_init`. The owner
/// then starts before its user, and its constructors' calls are the program's.
pub fn take_references() {
    if IS_PENDING.swap(false, Relaxed) {
        for hold in HOLDS.get() {
            let open = || acting_as(Actor::Program, || Library::loaded(&hold.path));
            hold.reference.get_or_init(open);
        }
    }
}

/// This `dlclose` is nested in the user's. glibc unloads the owner only once the user has gone.
fn release(user: Id) {
    HOLDS.with(|all| all.retain(|it| it.user != Some(user)));
}
