//! The loader's list of objects, through `dl_iterate_phdr`. That holds a lock which stops unloading.
//! A closure that is given to one of these must not call `dlopen` or `dlsym`, whose lock comes first.

use std::ffi::{CStr, c_int, c_void};

use super::elf::Object;

type Visit<'a> = &'a mut dyn FnMut(&libc::dl_phdr_info) -> bool;

/// Shows `visit` each object, until it returns true.
fn iterate(mut visit: Visit<'_>) {
    unsafe extern "C" fn each(
        info: *mut libc::dl_phdr_info,
        _: usize,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader passes a valid object, and the pointer that it was given below.
        unsafe { (*visit.cast::<Visit<'_>>())(&*info).into() }
    }
    // SAFETY: the callback gets the type that it expects.
    unsafe { libc::dl_iterate_phdr(Some(each), (&raw mut visit).cast()) };
}

/// The first answer that `look` gives, in the order of loading. It allocates nothing.
pub fn find<T>(mut look: impl FnMut(Object<'_>) -> Option<T>) -> Option<T> {
    let (mut index, mut answer) = (0, None);
    iterate(&mut |info| {
        // SAFETY: `look` cannot keep the object, and nothing is unloaded meanwhile.
        answer = look(unsafe { Object::new(index, info) });
        index += 1;
        answer.is_some()
    });
    answer
}

pub fn any(mut is_wanted: impl FnMut(Object<'_>) -> bool) -> bool {
    find(|object| is_wanted(object).then_some(())).is_some()
}

pub fn for_each(mut visit: impl FnMut(Object<'_>)) {
    any(|object| {
        visit(object);
        false
    });
}

/// The object that contains an address. `None` for a JIT's code.
///
/// # Safety
///
/// That object must stay loaded for as long as the result is used, as a caller's does.
pub unsafe fn containing(address: usize) -> Option<Object<'static>> {
    // SAFETY: the caller vouches for it.
    find(|object| object.contains(address).then(|| unsafe { object.detach() }))
}

/// How many times an object has been added to the list.
pub fn additions() -> usize {
    let mut count = 0;
    iterate(&mut |info| {
        count = info.dlpi_adds as usize;
        true
    });
    count
}

/// Lends `look` all of the objects at once.
pub fn with_all<T>(look: impl FnOnce(&Objects<'_>) -> T) -> T {
    let mut look = Some(look);
    // The outer call holds the lock, which is recursive.
    let answer = find(|_| {
        let mut all = Vec::new();
        // SAFETY: `look` cannot keep them, and runs under the lock.
        for_each(|object| all.push(Named::new(unsafe { object.detach() })));
        Some(look.take()?(&Objects(all)))
    });
    answer.expect("the list has the shim at least")
}

pub fn file_name(path: &CStr) -> &[u8] {
    let mut parts = path.to_bytes().rsplit(|&byte| byte == b'/');
    parts.next().unwrap_or_default()
}

/// Whether a `DT_NEEDED` entry means this object. The entry can be a path, with `$ORIGIN` in it.
pub fn is_named(object: Object<'_>, name: &CStr) -> bool {
    Named::new(object).answers_to(file_name(name))
}

/// Whether the loader brings `other` in with `object`, directly or not.
pub fn needs(object: Object<'_>, other: Object<'_>) -> bool {
    let named = Named::new(other);
    needed_by(object).any(|name| named.answers_to(name))
        || with_all(|all| {
            all.search_list(object)
                .iter()
                .any(|it| it.id() == other.id())
        })
}

struct Named<'a> {
    object: Object<'a>,
    /// Its file's name and its soname.
    names: [Option<&'a [u8]>; 2],
}

impl<'a> Named<'a> {
    fn new(object: Object<'a>) -> Self {
        let soname = object.dynamic().and_then(|it| it.soname());
        let names = [Some(object.path()), soname].map(|name| name.map(file_name));
        Self { object, names }
    }

    fn answers_to(&self, name: &[u8]) -> bool {
        self.names.contains(&Some(name))
    }
}

/// The list at one moment, and who needs whom in it.
pub struct Objects<'a>(Vec<Named<'a>>);

impl<'a> Objects<'a> {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Object<'a>> {
        self.0.iter().map(|it| it.object)
    }

    pub fn containing(&self, address: usize) -> Option<Object<'a>> {
        self.iter().find(|it| it.contains(address))
    }

    /// The library that the program named in the `dlopen` which loaded this one. An object that
    /// needs it and comes earlier in the list was loaded by the same call.
    pub fn root_of(&self, object: Object<'a>) -> Object<'a> {
        let named = Named::new(object);
        let mut earlier = self.iter().take_while(|it| it.id() != object.id());
        match earlier.find(|&it| needed_by(it).any(|name| named.answers_to(name))) {
            Some(parent) => self.root_of(parent),
            None => object,
        }
    }

    /// An object and all that it needs, breadth first, as `dlsym` searches its handle.
    pub fn search_list(&self, root: Object<'a>) -> Vec<Object<'a>> {
        let (mut found, mut next) = (vec![root], 0);
        while let Some(&object) = found.get(next) {
            for name in needed_by(object) {
                // A stand-in and the libEGL behind it can have one name.
                let is_meant =
                    |it: &&Named<'_>| it.answers_to(name) && it.object.id() != object.id();
                if let Some(needed) = self.0.iter().find(is_meant)
                    && found.iter().all(|it| it.id() != needed.object.id())
                {
                    found.push(needed.object);
                }
            }
            next += 1;
        }
        found
    }
}

pub fn needed_by(object: Object<'_>) -> impl Iterator<Item = &[u8]> {
    let names = object.dynamic().into_iter().flat_map(|it| it.needed());
    names.map(file_name)
}
