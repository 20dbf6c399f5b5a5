//! The objects that came with the program: the executable, the preloads and their `DT_NEEDED`. They are never
//! unloaded and are all in the global scope, so their EGL symbols are read once, from their ELF hash tables.
//!
//! This runs before the constructors of other libraries, the allocator's among them. So it allocates
//! nothing, and makes no `dlsym` that is meant to fail: glibc would allocate the message.

use std::ffi::CStr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use common::egl::Function;

use super::elf::Object;
use super::list;
use super::symbols::{Definition, Dynamic, gnu_hash};
use crate::driver::library::Addresses;
use crate::entry::other_apis;
use crate::os::loader::{self, Address, Handle};
use crate::os::settings;
use crate::os::sync::Kept;

const NAME_HASHES: [u32; Function::COUNT] = {
    let (mut hashes, mut index) = ([0; Function::COUNT], 0);
    while index < Function::COUNT {
        hashes[index] = gnu_hash(Function::ALL[index].symbol());
        index += 1;
    }
    hashes
};
const OWN_EXPORT: &CStr = c"egl_shim_has_started";

/// How many objects came with the program. It is 0 if the shim did not: then nothing is known to stay.
static COUNT: AtomicUsize = AtomicUsize::new(0);
static SHIM_INDEX: AtomicUsize = AtomicUsize::new(0);
/// `list::additions` when `survey` ran.
static ADDITIONS: AtomicUsize = AtomicUsize::new(0);
static NAMES: Kept<Names> = Kept::new();

/// The first definition of each EGL symbol in the global scope, before the shim and after it.
pub struct Names {
    /// Definitions before the shim in link order, which the loader binds in preference to our exports.
    pub in_front: Addresses,
    /// Definitions after the shim: what the loader would bind if the shim were not there.
    pub behind: Addresses,
    /// The functions of `behind` that are in a library other than a libEGL, such as MangoHud.
    pub overlays: Addresses,
    pub has_second_shim: bool,
}

const NO_NAMES: Names = Names {
    in_front: Addresses::NONE,
    behind: Addresses::NONE,
    overlays: Addresses::NONE,
    has_second_shim: false,
};

pub fn names() -> &'static Names {
    NAMES.first().unwrap_or(&NO_NAMES)
}

/// False if `dlopen` has loaded the shim, for the drop-in or for Python's `enable`.
pub fn includes_shim() -> bool {
    COUNT.load(Relaxed) != 0
}

/// Whether the object came with the program.
pub fn includes(object: Object<'_>) -> bool {
    object.index < COUNT.load(Relaxed)
}

pub fn is_in_front(object: Object<'_>) -> bool {
    includes_shim() && object.index < SHIM_INDEX.load(Relaxed)
}

pub fn is_nothing_loaded_since() -> bool {
    list::additions() == ADDITIONS.load(Relaxed)
}

/// Whether the object is a copy of the shim, of any release.
pub fn is_a_shim(object: Object<'_>) -> bool {
    let has = |name: &CStr| object.defines(name).is_some_and(|it| !it.is_variable);
    // The first release had no `egl_shim_*` export. No driver or tracer exports both of the other two symbols.
    has(OWN_EXPORT) || (has(c"dlsym") && has(c"eglQueryDeviceBinaryEXT"))
}

/// The function that identifies a libEGL. An interposer that wraps only part of EGL never defines it.
/// Its address tells libEGLs apart under any file name, and through a stub library such as Rockchip's.
pub const IDENTITY: Function = Function::eglWaitNative;

pub fn is_libegl(object: Object<'_>) -> bool {
    let identity = object.defines(IDENTITY.symbol());
    identity.is_some_and(|it| !it.is_variable) && !is_a_shim(object)
}

/// Scans the loaded objects, at its first call only. Returns true if this call has found an EGL symbol
/// defined. The first call is made while the loader runs constructors, so no other thread races it.
#[unsafe(link_section = "every_process")]
pub fn survey() -> bool {
    static HAS_BEGUN: AtomicBool = AtomicBool::new(false);
    if HAS_BEGUN.load(Relaxed) {
        return false;
    }
    HAS_BEGUN.store(true, Relaxed);
    find_musls_dlsym();
    let (mut count, mut shim, mut is_hook_hidden, mut has_names) = (0, None, false, false);
    list::for_each(|object| {
        count += 1;
        if object.contains(loader::own_address()) {
            shim = Some(object.index);
        } else if let Some(dynamic) = object.dynamic() {
            // Without `DT_GNU_HASH`, `may_define` is always true, so a hit is confirmed by name.
            let may_hook = shim.is_none() && dynamic.may_define(const { gnu_hash(c"dlsym") });
            is_hook_hidden |= may_hook && dynamic.definition(c"dlsym").is_some();
            has_names |= may_define_egl(dynamic) && has_definitions(object);
        }
    });
    let shim = shim.unwrap_or(0);
    if has_names && list::any(|object| object.index < shim && is_a_shim(object)) {
        settings::stand_aside();
    }
    // An object before the shim defines `dlsym`. If that object is libc, the shim was not preloaded, so
    // ask whether the shim is in the global scope.
    if is_hook_hidden {
        other_apis::note_no_hook();
        if Handle::program().symbol(OWN_EXPORT).is_none() {
            return false;
        }
    }
    SHIM_INDEX.store(shim, Relaxed);
    COUNT.store(count, Relaxed);
    ADDITIONS.store(list::additions(), Relaxed);
    if has_names {
        read_names(shim);
    }
    has_names
}

/// Finds musl's `dlsym`, in the object that also defines `dlinfo`. Call it before any lookup.
#[unsafe(link_section = "every_process")]
pub fn find_musls_dlsym() {
    loader::find_dlsym_without_versions(|| {
        let in_libc = |object: Object<'_>| object.defines(c"dlinfo").and(object.defines(c"dlsym"));
        Some(list::find(in_libc)?.address)
    });
}

#[unsafe(link_section = "every_process")]
pub fn may_define_egl(dynamic: Dynamic<'_>) -> bool {
    NAME_HASHES.iter().any(|&hash| dynamic.may_define(hash))
}

fn definitions(object: Object<'_>) -> impl Iterator<Item = (Function, Definition)> {
    let dynamic = object.dynamic();
    let names = Function::ALL.iter().zip(&NAME_HASHES);
    names.filter_map(move |(&function, &hash)| {
        let dynamic = dynamic.filter(|it| it.may_define(hash))?;
        Some((function, dynamic.definition(function.symbol())?))
    })
}

#[cold]
fn has_definitions(object: Object<'_>) -> bool {
    definitions(object).next().is_some()
}

#[cold]
fn read_names(shim: usize) {
    let (mut names, mut next) = (NO_NAMES, 0);
    let is_next = |object: Object<'_>, next: usize| {
        object.index >= next && object.index != shim && has_definitions(object)
    };
    // SAFETY: nothing is unloaded while the program starts.
    while let Some(object) = list::find(|it| is_next(it, next).then(|| unsafe { it.detach() })) {
        next = object.index + 1;
        if is_a_shim(object) {
            names.has_second_shim = true;
        } else if object.index < shim {
            definitions(object).for_each(|(name, it)| names.in_front.fill(name, it.address));
        } else if is_global(object) {
            names.add_behind(object);
        } else {
            // A constructor has opened this object with `RTLD_LOCAL`, before any `_init` could call the
            // shim. Neither it nor any later object came with the program.
            COUNT.store(object.index, Relaxed);
            break;
        }
    }
    NAMES.keep(names);
}

fn is_global(object: Object<'_>) -> bool {
    definitions(object).all(|(function, _)| Handle::NEXT.symbol(function.symbol()).is_some())
}

impl Names {
    fn add_behind(&mut self, object: Object<'_>) {
        let is_libegl = is_libegl(object);
        for (function, definition) in definitions(object) {
            if self.behind.get(function).is_none() && !is_libegl && !definition.is_variable {
                self.overlays.fill(function, definition.address);
            }
            self.behind.fill(function, definition.address);
        }
    }

    pub fn is_overlay(&self, function: Function, address: Address) -> bool {
        self.overlays.get(function) == Some(address)
    }
}
