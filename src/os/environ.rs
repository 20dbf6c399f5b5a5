//! Overrides part of the environment for a moment.
//!
//! `setenv` may free the array under another thread's `getenv`. So an override swaps `environ` for a
//! copy. Copies are never freed, and are used again so that they do not pile up.

use std::ffi::{CStr, OsString, c_char};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use common::system::{c_string, raw_variable};

use super::fork;
use super::lock::{self, Resource};
use super::sync::Shared;

unsafe extern "C" {
    /// `char **`, which has the layout of this type.
    safe static environ: AtomicUsize;
}

/// The names that an override covers, and the entries that it adds.
type Change = (Vec<&'static str>, Vec<usize>);

/// The overrides that are in force. There is more than one only if a thread's wait in `lock` has timed out.
#[derive(Clone)]
struct Swap {
    process: u32,
    active: Vec<Change>,
    /// The program's array, and its entries when it was swapped out.
    original: usize,
    original_entries: Vec<usize>,
    /// The copy that is in its place, and the entries that the copy was given.
    copy: usize,
    copy_entries: Vec<usize>,
}

static SWAP: Shared<Option<Swap>> = Shared::new(None);
/// `Swap::copy` and `Swap::original`, for `undo_in_child`. They are set before `environ` is.
static LAST_COPY: AtomicUsize = AtomicUsize::new(usize::MAX);
static LAST_ORIGINAL: AtomicUsize = AtomicUsize::new(0);
static COPIES: Shared<Vec<&'static [AtomicUsize]>> = Shared::new(Vec::new());
static ENTRIES: Shared<Vec<&'static CStr>> = Shared::new(Vec::new());

/// A variable, and the value that it should have, or `None` if it should be unset.
pub type Override = (&'static str, Option<String>);

/// Runs `work` with these overrides and no other thread's. Threads whose overrides change nothing, or
/// that have none, do not wait for each other.
pub fn overriding<T>(variables: &[Override], work: impl FnOnce() -> T) -> T {
    let is_needless = || {
        variables
            .iter()
            .all(|(name, value)| raw_variable(name) == value.as_ref().map(OsString::from))
    };
    let as_it_is = || if is_needless() { Ok(work()) } else { Err(work) };
    match with_stable_environment(as_it_is) {
        Ok(result) => result,
        Err(work) => lock::exclusive(Resource::Environment, || swapped(variables, work)),
    }
}

/// Runs `work` while no other thread's overrides are in force.
pub fn with_stable_environment<T>(work: impl FnOnce() -> T) -> T {
    lock::shared(Resource::Environment, work)
}

fn swapped<T>(variables: &[Override], work: impl FnOnce() -> T) -> T {
    let names: Vec<&str> = variables.iter().map(|(name, _)| *name).collect();
    let added = variables
        .iter()
        .filter_map(|(name, value)| Some(entry(name, value.as_deref()?)));
    let ours = (names, added.collect());
    change_overrides(|active| active.push(ours.clone()));
    let result = work();
    change_overrides(|active| {
        let index = active.iter().position(|other| *other == ours);
        drop(index.map(|index| active.remove(index)));
    });
    result
}

/// Applies `change` to the list of overrides, and points `environ` at the program's entries with those on top.
fn change_overrides(change: impl FnOnce(&mut Vec<Change>)) {
    SWAP.with(|state| {
        let (array, now) = (environ.load(SeqCst), entries());
        let current = state.take().filter(|swap| swap.process == fork::process());
        let mut swap = current.unwrap_or_else(|| Swap {
            process: fork::process(),
            active: Vec::new(),
            original: array,
            original_entries: now.clone(),
            copy: array,
            copy_entries: now.clone(),
        });
        if (array, &now) != (swap.copy, &swap.copy_entries) {
            // The driver or another thread has called `setenv` or `unsetenv` meanwhile. Keep that change.
            let is_overridden =
                |entry: &usize| swap.active.iter().any(|(names, _)| is_named(*entry, names));
            let displaced = swap.original_entries.iter().copied().filter(is_overridden);
            let kept = now.iter().copied().filter(|entry| !is_overridden(entry));
            swap.original_entries = kept.chain(displaced).collect();
            swap.original = permanent_copy(&swap.original_entries);
        }

        change(&mut swap.active);
        if swap.active.is_empty() {
            environ.store(swap.original, SeqCst);
            return LAST_COPY.store(usize::MAX, SeqCst);
        }
        swap.copy_entries = swap.original_entries.clone();
        for (names, added) in &swap.active {
            swap.copy_entries.retain(|&entry| !is_named(entry, names));
            swap.copy_entries.extend(added);
        }
        swap.copy = permanent_copy(&swap.copy_entries);
        LAST_ORIGINAL.store(swap.original, SeqCst);
        LAST_COPY.store(swap.copy, SeqCst);
        environ.store(swap.copy, SeqCst);
        *state = Some(swap);
    });
}

/// For the atfork child handler. A child that is forked during an override has no thread that would end it.
pub(super) fn undo_in_child() {
    if environ.load(SeqCst) == LAST_COPY.swap(usize::MAX, SeqCst) {
        environ.store(LAST_ORIGINAL.load(SeqCst), SeqCst);
    }
}

fn is_named(entry: usize, names: &[&str]) -> bool {
    // SAFETY: every entry of `environ` is a terminated string, and `setenv` frees none.
    let entry = unsafe { CStr::from_ptr(entry as *const c_char) }.to_bytes();
    let name = entry.split(|&byte| byte == b'=').next().unwrap_or_default();
    names.iter().any(|known| known.as_bytes() == name)
}

fn entries() -> Vec<usize> {
    let array = environ.load(SeqCst) as *const usize;
    if array.is_null() {
        return Vec::new();
    }
    // SAFETY: `environ` is an array of pointers that ends with NULL, where this stops.
    (0..)
        .map(|index| unsafe { *array.add(index) })
        .take_while(|&entry| entry != 0)
        .collect()
}

fn entry(name: &str, value: &str) -> usize {
    let wanted = c_string(format!("{name}={value}").as_bytes());
    ENTRIES.with(|known| {
        let entry = known
            .iter()
            .copied()
            .find(|entry| **entry == *wanted)
            .unwrap_or_else(|| {
                known.push(Box::leak(wanted.into_boxed_c_str()));
                known[known.len() - 1]
            });
        entry.as_ptr() as usize
    })
}

/// The elements are atomic because `setenv` and `unsetenv` write to whichever array is current.
fn permanent_copy(entries: &[usize]) -> usize {
    let wanted = || entries.iter().copied().chain([0]);
    COPIES.with(|known| {
        let is_wanted =
            |copy: &&[AtomicUsize]| copy.iter().map(|entry| entry.load(SeqCst)).eq(wanted());
        let copy = known.iter().copied().find(is_wanted).unwrap_or_else(|| {
            known.push(wanted().map(AtomicUsize::new).collect::<Vec<_>>().leak());
            known[known.len() - 1]
        });
        copy.as_ptr() as usize
    })
}
