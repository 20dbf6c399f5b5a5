//! Reads the environment, and overrides part of it for a moment.
//!
//! `setenv` may free the array under another thread's `getenv`. So an override swaps `environ` for a
//! copy. Copies are never freed, and are used again so that they do not pile up.

use std::ffi::{CStr, OsStr, OsString, c_char};
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::lock::{self, Resource};
use super::sync::Shared;

unsafe extern "C" {
    /// `char **`, which has the layout of this type.
    safe static environ: AtomicUsize;
    fn secure_getenv(name: *const c_char) -> *const c_char;
}

/// While an override is in force: the program's array, and the copy.
static SWAPPED: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];
static COPIES: Shared<Vec<&'static [AtomicUsize]>> = Shared::new(Vec::new());
static ENTRIES: Shared<Vec<&'static CStr>> = Shared::new(Vec::new());

/// A variable as it is. It is always `None` in a setuid or capability-raised process.
pub fn raw(name: &str) -> Option<OsString> {
    let name = super::c_string(name.as_bytes());
    // SAFETY: the name is terminated, and so is the result unless it is NULL.
    let value = unsafe { CStr::from_ptr(secure_getenv(name.as_ptr()).as_ref()?) };
    Some(OsStr::from_bytes(value.to_bytes()).into())
}

/// A variable without its surrounding spaces. `None` if that leaves nothing.
pub fn variable(name: &str) -> Option<OsString> {
    let value = raw(name)?;
    let value = value.as_bytes().trim_ascii();
    (!value.is_empty()).then(|| OsStr::from_bytes(value).into())
}

pub fn text(name: &str) -> Option<String> {
    variable(name).map(|value| value.to_string_lossy().into_owned())
}

/// A variable, and the value that it should have, or `None` if it should be unset.
pub type Override = (&'static str, Option<String>);

/// Runs `work` with these overrides and no other thread's. Threads that change nothing, as those
/// that give none, do not wait for each other.
pub fn overriding<T>(variables: &[Override], work: impl FnOnce() -> T) -> T {
    let is_needless = || {
        variables
            .iter()
            .all(|(name, value)| raw(name) == value.as_ref().map(OsString::from))
    };
    let as_it_is = || if is_needless() { Ok(work()) } else { Err(work) };
    match lock::shared(Resource::Environment, as_it_is) {
        Ok(result) => result,
        Err(work) => lock::exclusive(Resource::Environment, || swapped(variables, work)),
    }
}

fn swapped<T>(variables: &[Override], work: impl FnOnce() -> T) -> T {
    let is_overridden = |entry: &usize| {
        // SAFETY: every entry of `environ` is a terminated string.
        let entry = unsafe { CStr::from_ptr(*entry as *const c_char) }.to_bytes();
        variables
            .iter()
            .any(|(name, _)| entry.split(|&byte| byte == b'=').next() == Some(name.as_bytes()))
    };
    let original = environ.load(SeqCst);
    let (displaced, mut during): (Vec<usize>, Vec<usize>) =
        entries().into_iter().partition(is_overridden);
    during.extend(
        variables
            .iter()
            .filter_map(|(name, value)| Some(entry(name, value.as_deref()?))),
    );
    let copy = permanent_copy(&during);

    SWAPPED[0].store(original, SeqCst);
    SWAPPED[1].store(copy, SeqCst);
    environ.store(copy, SeqCst);
    let result = work();
    let mut after = entries();
    if environ.load(SeqCst) == copy && after == during {
        environ.store(original, SeqCst);
    } else {
        // The driver or another thread changed something meanwhile, and that change must stay.
        after.retain(|entry| !is_overridden(entry));
        after.extend(displaced);
        environ.store(permanent_copy(&after), SeqCst);
    }
    SWAPPED[1].store(0, SeqCst);
    result
}

/// A child that is forked during an override has no thread that would end it.
pub(super) fn undo_in_child() {
    let copy = SWAPPED[1].swap(0, SeqCst);
    if copy != 0 && environ.load(SeqCst) == copy {
        environ.store(SWAPPED[0].load(SeqCst), SeqCst);
    }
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
    let wanted = super::c_string(format!("{name}={value}").as_bytes());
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
