//! Points `dlsym`'s GOT slots at the hook, where the loader has bound them past it: under
//! `RTLD_DEEPBIND`, and in a process that loaded the shim after libc, as Python's `enable` does.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::got::{self, Slot};
use super::list;
use crate::os::loader::{self, Handle, is_in_shim};

static IS_WANTED_EVERYWHERE: AtomicBool = AtomicBool::new(false);

/// `None` if another preload hooks `dlsym`. That hook may rely on such a library to reach libc's.
fn hook() -> Option<usize> {
    // `-Bsymbolic` makes this the shim's own, on a processor where it has one.
    let ours = libc::dlsym as *const () as usize;
    let (libcs, global) = (
        loader::libc_dlsym() as usize,
        Handle::program().symbol(c"dlsym")?.get(),
    );
    let is_wanted = global == ours || (global == libcs && IS_WANTED_EVERYWHERE.load(Relaxed));
    (is_wanted && is_in_shim(ours) && loader::next_dlsym() as usize == libcs).then_some(ours)
}

fn leads_to_libc(slot: Slot<'_>) -> bool {
    slot.is_lazy() || slot.get() == loader::libc_dlsym() as usize
}

/// For a library that is starting.
pub fn hook_one(slot: Slot<'_>) {
    if leads_to_libc(slot)
        && let Some(hook) = hook()
    {
        // SAFETY: the hook does all that `dlsym` does.
        unsafe { slot.set(hook) };
    }
}

/// For all that are loaded, and from now on for each that starts.
pub fn hook_all() {
    IS_WANTED_EVERYWHERE.store(true, Relaxed);
    let mut loaded = Vec::new();
    list::for_each(|object| loaded.push(object.id()));
    // This takes the loader's lock, so afterwards no other thread is still relocating one of those.
    let Some(hook) = hook() else { return };
    list::for_each(|object| {
        if loaded.contains(&object.id()) {
            for slot in got::slots_for(object, c"dlsym").filter(|&slot| leads_to_libc(slot)) {
                // SAFETY: the hook does all that `dlsym` does.
                unsafe { slot.set(hook) };
            }
        }
    });
}
