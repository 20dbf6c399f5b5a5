//! Which libEGL a linked call is for: the one that the loader would have bound its caller to.
//!
//! The answer is kept for each calling library, and for speed also for each page that calls come
//! from. A caller that links no libEGL, as after a tail call or from another preload, is judged by
//! the display that it passes, or else by the libEGL that its thread used last.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::*};

use super::wrapper::{self, SLOTS, Wrapper};
use super::{dispatch, functions};
use crate::driver::library::Found;
use crate::egl::{Display, Function, Handling};
use crate::os::loader::Address;
use crate::os::object::{Object, unload_count};
use crate::os::sync::Shared;
use crate::os::{errno, set_errno};

pub const PAGE_BITS: u32 = 12;

/// Found by the low byte of a page's number. An entry is the page's address, plus the index in
/// `functions::ADDRESSES` of its wrapper's first function.
pub static PAGES: [AtomicUsize; 256] = [const { AtomicUsize::new(0) }; 256];
const _: () = assert!(SLOTS * Function::COUNT <= 1 << PAGE_BITS);

static CALLERS: Shared<Vec<(Object, Link)>> = Shared::new(Vec::new());

thread_local!(static LAST_USED: Cell<usize> = const { Cell::new(0) });

#[derive(Clone, Copy)]
enum Link {
    To(&'static Wrapper),
    /// A libEGL beyond the last slot.
    Unwrapped(Found),
    Nothing,
}

/// Every user of EGL starts with a function that the shim serves. Those skip `PAGES`, and so notice
/// when a library has been unloaded, and another may have its addresses.
pub const fn is_hot(function: Function) -> bool {
    !matches!(function.handling(), Handling::Serve)
}

pub fn note_used(wrapper: &Wrapper) {
    LAST_USED.set(wrapper.slot);
}

pub fn forget_callers() {
    drop(CALLERS.with(std::mem::take));
    PAGES.iter().for_each(|entry| entry.store(0, Release));
}

fn page_entry(caller: Address) -> (&'static AtomicUsize, usize) {
    let number = caller.get() >> PAGE_BITS;
    (&PAGES[number % PAGES.len()], number << PAGE_BITS)
}

/// The slot that calls from this address went to before.
fn recall(caller: Address) -> Option<usize> {
    let (entry, page) = page_entry(caller);
    let index = entry.load(Acquire) ^ page;
    (index < 1 << PAGE_BITS).then_some(index / Function::COUNT)
}

fn remember(caller: Address, wrapper: &Wrapper) {
    let (entry, page) = page_entry(caller);
    entry.store(page + wrapper.slot * Function::COUNT, Release);
}

/// The address to jump to. `first` is the call's first argument, whatever its type.
pub extern "C" fn route(first: Display, caller: Option<Address>, function: usize) -> usize {
    let function = Function::ALL[function];
    if is_hot(function)
        && let Some(slot) = caller.and_then(recall)
    {
        return functions::address(slot, function);
    }
    resolve(first, caller, function)
}

#[cold]
fn resolve(first: Display, caller: Option<Address>, function: Function) -> usize {
    /// After a panic, the call fails.
    extern "C" fn fail() -> usize {
        0
    }
    let (saved, mut target) = (errno(), fail as *const () as usize);
    dispatch::contained(&mut || target = find_target(first, caller, function));
    set_errno(saved);
    target
}

fn find_target(first: Display, caller: Option<Address>, function: Function) -> usize {
    static UNLOADS: AtomicU64 = AtomicU64::new(0);
    let unloads = unload_count();
    if UNLOADS.swap(unloads, Relaxed) != unloads {
        forget_callers();
    }

    let link = caller.map_or(Link::Nothing, link_of);
    let wrapper = match link {
        Link::To(wrapper) => wrapper,
        Link::Unwrapped(found) => match found.symbol(function.symbol()) {
            Some(address) => return address.get(),
            None => wrapper::first(),
        },
        Link::Nothing if wrapper::all().count() > 1 => {
            let by_display = function.takes_display().then_some(first);
            return functions::address(guess(by_display).slot, function);
        }
        Link::Nothing => wrapper::first(),
    };
    if let Some(caller) = caller.filter(|_| !matches!(link, Link::Unwrapped(_))) {
        remember(caller, wrapper);
    }
    functions::address(wrapper.slot, function)
}

fn link_of(caller: Address) -> Link {
    let known = CALLERS.with(|callers| {
        callers
            .iter()
            .find(|(object, _)| object.contains(caller))
            .map(|(_, link)| *link)
    });
    if let Some(link) = known {
        return link;
    }
    let Some(object) = Object::containing(caller) else {
        return Link::Nothing;
    };
    let link = match Found::linked_by(&object) {
        Some(found) => wrapper::of(found).map_or(Link::Unwrapped(found), Link::To),
        None => Link::Nothing,
    };
    CALLERS.with(|callers| callers.push((object, link)));
    link
}

/// Two copies of libglvnd hand out the same displays, so the thread's last has the first claim.
fn guess(display: Option<Display>) -> &'static Wrapper {
    let last = wrapper::in_slot(LAST_USED.get());
    let mut candidates = [last].into_iter().chain(wrapper::all());
    display
        .and_then(|display| candidates.find(|it| it.displays.is_known(display)))
        .unwrap_or(last)
}
