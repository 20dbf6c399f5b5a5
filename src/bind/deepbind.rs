//! Libraries that are opened with `RTLD_DEEPBIND`, whose local scope comes before the shim.

use common::egl::Function;

use super::elf::{Id, Object};
use super::got::{self, Slot};
use super::symbols::Symbols;
use super::{libegl, list, unloading};
use crate::os::loader::Address;
use crate::os::settings::is_selecting;
use crate::os::sync::Shared;
use crate::trace;
use crate::trace::notice::Notice;

/// A lazy GOT slot that the loader may yet bind to a libEGL's own function, bypassing the shim.
#[derive(Clone)]
struct Undecided {
    library: Id,
    slot: usize,
    local: Address,
}

static UNDECIDED: Shared<Vec<Undecided>> = Shared::new(Vec::new());

pub fn note_undecided(library: Object<'_>, slot: Slot<'_>, function: Function, local: Address) {
    let is_in_other_libegl =
        !library.contains(local.get()) && libegl::defining(function, local).is_some();
    if is_in_other_libegl && unloading::watch(library, warn_if_bypassed) {
        let (library, slot) = (library.id(), slot.reference.slot);
        UNDECIDED.with(|all| {
            all.push(Undecided {
                library,
                slot,
                local,
            })
        });
    }
}

fn warn_if_bypassed(library: Id) {
    let undecided: Vec<_> =
        UNDECIDED.with(|all| all.extract_if(.., |it| it.library == library).collect());
    let went_past = |slot: Slot<'_>| {
        let bound = (slot.reference.slot, slot.get());
        undecided
            .iter()
            .any(|it| (it.slot, it.local.get()) == bound)
    };
    let missed = list::find(|object| {
        let is_missed =
            object.id() == library && got::slots(object, Symbols::All, b"e").any(went_past);
        is_missed.then(|| object.path().to_string_lossy().into_owned())
    });
    if let Some(path) = missed.filter(|_| is_selecting()) {
        trace::start();
        Notice::NotReached.give(format!(
            "{path} called a libEGL past the shim, as it was opened with RTLD_DEEPBIND and RTLD_LAZY; \
             set LD_BIND_NOW=1 for the selector to reach it"
        ));
    }
}
