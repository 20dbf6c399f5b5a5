//! Points `dlsym`'s GOT slots at the hook, where the loader has bound them past it: under
//! `RTLD_DEEPBIND`, and in a process that loaded the shim after libc, as Python's `enable` does.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::got::{self, Slot};
use super::list;
use crate::os::loader::{self, Handle, is_in_shim};

static IS_WANTED_EVERYWHERE: AtomicBool = AtomicBool::new(false);

/// The address of our `dlsym` hook. `None` if another preload hooks `dlsym` too, since that hook may
/// rely on an `RTLD_DEEPBIND` library to reach libc's `dlsym`.
fn hook() -> Option<usize> {
    // `-Bsymbolic` binds this to the shim's own `dlsym`, on the processors where the shim defines one.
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

/// Hooks the `dlsym` GOT slot of a library that is in its `_init`.
pub fn hook_one(slot: Slot<'_>) {
    if leads_to_libc(slot)
        && let Some(hook) = hook()
    {
        // SAFETY: the hook does all that `dlsym` does.
        unsafe { slot.set(hook) };
    }
}

/// Hooks `dlsym` in every loaded object, and has `hook_one` do so in each library that starts later.
pub fn hook_all() {
    IS_WANTED_EVERYWHERE.store(true, Relaxed);
    let mut loaded = Vec::new();
    list::for_each(|object| loaded.push(object.id()));
    // `hook` calls `dlsym`, which takes `dl_load_lock`. After that, no thread is still relocating an
    // object in `loaded`.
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
