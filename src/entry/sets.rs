//! The sets of the shim's C functions, and where each leads.
//!
//! C functions cannot capture, so a libEGL has a set of its own. With an overlay it has two: a linked
//! call passes through the overlay, and a pointer from `eglGetProcAddress` does not.
//!
//! A set is claimed while libraries are bound, which can be before `malloc` works or the program has
//! set its variables. So its `Wrapper` is made only when it is first used.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use common::egl::{Function, Handling};

use super::wrapper::{self, Wrapper};
use crate::driver::library::{Addresses, LibEgl, Reason};
use crate::os::loader::Address;
use crate::os::settings::is_selecting;
use crate::os::sync::{Kept, Latest, Once, Shared};
use crate::trace::notice::Notice;

pub const SETS: usize = 8;

type Table = [[AtomicUsize; Function::COUNT]; SETS];

/// Each set's C functions.
static ADDRESSES: Table = [const { [const { AtomicUsize::new(0) }; Function::COUNT] }; SETS];
/// For each set and function, the address that a call may jump to without `dispatch`, or 0.
static SHORTCUTS: Table = [const { [const { AtomicUsize::new(0) }; Function::COUNT] }; SETS];
static CLAIMED: [Latest<Set>; SETS] = [const { Latest::new() }; SETS];

/// The instance for set `$number` of a function that is generic over the set.
macro_rules! for_set {
    ($number:expr, $function:ident) => {{
        const { assert!($crate::entry::sets::SETS == 8) };
        match $number {
            0 => $function::<0>,
            1 => $function::<1>,
            2 => $function::<2>,
            3 => $function::<3>,
            4 => $function::<4>,
            5 => $function::<5>,
            6 => $function::<6>,
            _ => $function::<7>,
        }
    }};
}
pub(super) use for_set;

/// One libEGL, from its loading to its unloading.
pub struct Loaded {
    /// The error says why no libEGL could be loaded. Then there are no functions.
    pub library: Result<LibEgl, String>,
    wrapper: Once<Wrapper>,
    is_closed: AtomicBool,
}

impl Loaded {
    pub fn new(library: Result<LibEgl, String>) -> Self {
        Self {
            library,
            wrapper: Once::new(),
            is_closed: AtomicBool::new(false),
        }
    }

    pub fn functions(&self) -> Addresses {
        self.library
            .as_ref()
            .map_or(Addresses::NONE, |it| it.functions)
    }

    pub fn function(&self, function: Function) -> Option<Address> {
        self.library.as_ref().ok()?.functions.get(function)
    }

    /// The libEGL is being unloaded. Its sets become free for another libEGL.
    pub fn close(&self) {
        self.wrapper.get().inspect(|it| it.close());
        self.is_closed.store(true, Relaxed);
    }
}

/// Where a set's calls go.
#[derive(Clone, Copy)]
pub struct Route {
    pub libegl: &'static Loaded,
    /// What the caller would have reached without the shim: the libEGL's functions, or an overlay's.
    pub targets: Addresses,
    /// The same libEGL's set that bypasses the overlays. `None` if this is that set.
    pub direct: Option<&'static Set>,
    pub reason: Reason,
    /// Gives the libEGL that `EGL_SHIM_VENDOR` puts in the place of all others.
    pub replacement: fn() -> Option<&'static Loaded>,
}

pub struct Set {
    pub number: usize,
    route: Route,
    /// The route after `EGL_SHIM_VENDOR` has been applied, and its wrapper. Both are made at first use.
    used: Once<(Route, &'static Wrapper)>,
}

/// `number` must be that of a set whose functions have been handed out.
pub fn get(number: usize) -> &'static Set {
    CLAIMED[number].get().expect("the set has been claimed")
}

pub fn was_any_claimed() -> bool {
    CLAIMED[0].get().is_some()
}

fn in_use() -> impl Iterator<Item = &'static Set> {
    let claimed = CLAIMED.iter().filter_map(Latest::get);
    claimed.filter(|it| !it.route.libegl.is_closed.load(Relaxed))
}

pub fn any_leads_to(libegl: &Loaded) -> bool {
    in_use().any(|it| std::ptr::eq(it.route.libegl, libegl))
}

/// Whether this is the address of the function in any set.
pub fn is_function(function: Function, address: usize) -> bool {
    address != 0
        && ADDRESSES
            .iter()
            .any(|set| set[function as usize].load(Relaxed) == address)
}

pub fn set_address(number: usize, function: Function, address: usize) {
    ADDRESSES[number][function as usize].store(address, Relaxed);
}

/// The set with this route, or `None` if all are taken. `prepare` fills in a new set's addresses.
pub fn find_or_claim(route: Route, prepare: fn(usize)) -> Option<&'static Set> {
    static CLAIMING: Shared<()> = Shared::new(());
    static FIRST: Kept<Set> = Kept::new();
    let has_route = |it: &&Set| {
        std::ptr::eq(it.route.libegl, route.libegl) && it.route.targets == route.targets
    };
    let claim = || {
        let number = (0..SETS).find(|&number| in_use().all(|it| it.number != number))?;
        prepare(number);
        SHORTCUTS[number].iter().for_each(|it| it.store(0, Relaxed));
        let used = Once::new();
        let set = FIRST.keep(Set {
            number,
            route,
            used,
        });
        CLAIMED[number].set(set);
        Some(set)
    };
    let set = CLAIMING.read(|()| in_use().find(has_route).or_else(claim));
    if set.is_none() && is_selecting() {
        Notice::Refused.give(format!(
            "the process has more than {SETS} libEGLs, and the selector reaches no more"
        ));
    }
    set
}

/// Where a call may jump. The caller must first check `unread`: a call has to clear its thread's earlier error.
#[inline(always)]
pub fn shortcut(number: usize, function: Function) -> Option<Address> {
    let is_watched = function.handling() == Handling::Watch && wrapper::is_watching();
    let address = Address::new(SHORTCUTS[number][function as usize].load(Relaxed))?;
    (!is_watched).then_some(address)
}

impl Set {
    /// The shim's C function.
    pub fn function(&self, function: Function) -> Address {
        let address = ADDRESSES[self.number][function as usize].load(Relaxed);
        Address::new(address).expect("a function that can be named is in every set")
    }

    /// What `eglGetProcAddress` returns. The libEGL's own `eglGetProcAddress` bypasses an overlay, which may be the
    /// caller and would recurse. So the result leads through an overlay only if `eglGetProcAddress` is overlaid too.
    pub fn proc_address(&self, function: Function) -> Address {
        let Route {
            libegl,
            targets,
            direct,
            ..
        } = &self.route;
        let is_overlaid = |it: Function| targets.get(it) != libegl.function(it);
        match direct {
            Some(direct) if is_overlaid(function) && !is_overlaid(Function::eglGetProcAddress) => {
                direct.function(function)
            }
            _ => self.function(function),
        }
    }

    pub fn wrapper(&self) -> &'static Wrapper {
        let start_using = || {
            let route = match (self.route.replacement)() {
                Some(libegl) => Route {
                    libegl,
                    targets: libegl.functions(),
                    reason: Reason::Variable,
                    ..self.route
                },
                None => self.route,
            };
            let Loaded {
                library, wrapper, ..
            } = route.libegl;
            let make = || Wrapper::new(self.number, library, &route.targets);
            let mut is_new = false;
            let wrapper = wrapper.get_or_announce(make, |_| is_new = true);
            if is_new {
                wrapper.open(route.reason);
            }
            (route, wrapper)
        };
        self.used.get_or_init(start_using).1
    }

    /// The function that a call is passed on to.
    pub fn target(&self, function: Function) -> Option<Address> {
        match self.used.get() {
            Some((route, wrapper)) => route
                .targets
                .get(function)
                .or_else(|| wrapper.driver.address(function)),
            None => self.route.targets.get(function),
        }
    }

    pub fn open_shortcut(&self, function: Function, address: Address) {
        let shortcut = &SHORTCUTS[self.number][function as usize];
        // Load first: an unconditional store would bounce this cache line between rendering threads.
        if shortcut.load(Relaxed) == 0 {
            shortcut.store(address.get(), Relaxed);
        }
    }
}
