//! What a name would mean without the shim, as the loader answers it, and what to give in its place.

use common::egl::Function;

use super::elf::Object;
use super::start::{self, IDENTITY, is_a_shim};
use super::{libegl, list};
use crate::driver::library::Reason;
use crate::entry::sets::Loaded;
use crate::os::loader::{Address, Handle, Library, is_in_shim};

/// The lookup scope in which the loader resolves an object's symbols.
pub enum Scope {
    /// The objects that came with the program. Lookups here call neither `dlopen` nor `dlsym`.
    AtStart,
    Global,
    /// The global scope, and then the local scope of the library that `dlopen` named.
    Local(Library),
}

/// What one name leads to.
#[derive(Clone, Copy)]
pub struct Meaning {
    /// The function or variable itself. `None` if the shim supplies what a libEGL lacks.
    pub definition: Option<Address>,
    /// An address in the object that must stay loaded: the definition, or a libEGL's `IDENTITY` function.
    pub owner: Address,
    function: Function,
    reason: Reason,
}

impl Scope {
    /// Opens only the root (`root_of`). `dlopen` of a dependency, even with `RTLD_NOLOAD`, would run
    /// constructors early.
    pub fn of(object: Object<'_>) -> Self {
        if start::includes(object) {
            return Self::Global;
        }
        let root = list::with_all(|all| all.root_of(object).path().to_owned());
        Library::loaded(&root).map_or(Self::Global, Self::Local)
    }

    pub fn global(&self, function: Function) -> Option<Address> {
        let names = start::names();
        // `RTLD_NEXT` is the rest of the global scope only if the shim came with the program, and it
        // cannot see past the exports of a second copy of the shim.
        let may_ask =
            !matches!(self, Self::AtStart) && start::includes_shim() && !names.has_second_shim;
        match names.behind.get(function) {
            None if may_ask => Handle::NEXT.symbol(function.symbol()),
            known => known,
        }
    }

    pub fn local(&self, function: Function) -> Option<Address> {
        match self {
            Self::Local(root) => behind_handle(root.handle(), function),
            Self::AtStart | Self::Global => None,
        }
    }

    fn find(&self, function: Function) -> Option<(Address, Reason)> {
        match self.global(function) {
            Some(address) => Some((address, Reason::Global)),
            None => Some((self.local(function)?, Reason::Linked)),
        }
    }

    /// `None` if the scope has neither the name nor a libEGL.
    pub fn meaning(&self, function: Function) -> Option<Meaning> {
        let found = self.find(function);
        let (owner, reason) = match found {
            Some((address, _)) if !start::names().is_overlay(function, address) => found,
            _ => self.find(IDENTITY).or(found),
        }?;
        Some(Meaning {
            definition: found.map(|(address, _)| address),
            owner,
            function,
            reason,
        })
    }

    /// The global definition that the loader finds before it comes to the shim.
    pub fn in_front(function: Function) -> Option<Address> {
        if start::includes_shim() {
            return start::names().in_front.get(function);
        }
        let first = Handle::program().symbol(function.symbol());
        first.filter(|&address| !is_in_shim(address.get()))
    }
}

/// What `dlsym` of a real handle would give without the shim.
pub fn behind_handle(handle: Handle, function: Function) -> Option<Address> {
    let first = handle.symbol(function.symbol())?;
    if !is_in_shim(first.get()) {
        return Some(first);
    }
    // The stand-in's `DT_NEEDED` has the shim before the real libEGL, and `dlsym` stops at the shim's export.
    let section = handle.dynamic_section()?;
    list::with_all(|all| first_definition(all.search_list(all.containing(section)?), function))
}

pub fn first_definition<'a>(
    objects: impl IntoIterator<Item = Object<'a>>,
    function: Function,
) -> Option<Address> {
    let mut others = objects.into_iter().filter(|&it| !is_a_shim(it));
    Some(others.find_map(|it| it.defines(function.symbol()))?.address)
}

impl Meaning {
    /// The libEGL that the name leads to, directly or through an overlay.
    fn libegl(self) -> Option<&'static Loaded> {
        if self.definition == Some(self.owner) {
            return libegl::defining(self.function, self.owner);
        }
        // Treat the definition as an overlay only if the libEGL defines that name too.
        let libegl = libegl::defining(IDENTITY, self.owner)?;
        (self.definition.is_none() || libegl.function(self.function).is_some()).then_some(libegl)
    }

    /// The address to give out: the shim's function if this leads to a libEGL, and else the definition.
    pub fn address(self) -> Option<Address> {
        let set = self.libegl().and_then(|it| libegl::linked(it, self.reason));
        set.map(|it| it.function(self.function)).or(self.definition)
    }
}
