//! The loader's `link_map` list, through `dl_iterate_phdr`. That holds `dl_load_write_lock`, which
//! stops unloading. A closure that is passed in must not call `dlopen` or `dlsym`: they take
//! `dl_load_lock`, which comes first in glibc's lock order.

use std::cell::OnceCell;
use std::ffi::{CStr, c_int, c_void};

use libc::dl_phdr_info;

use super::elf::Object;

/// Shows `visit` each object, until it returns true.
fn iterate<F: FnMut(&dl_phdr_info) -> bool>(mut visit: F) {
    #[unsafe(link_section = "every_process")]
    unsafe extern "C" fn each<F>(info: *mut dl_phdr_info, _: usize, visit: *mut c_void) -> c_int
    where
        F: FnMut(&dl_phdr_info) -> bool,
    {
        // SAFETY: the loader passes a valid object, and the pointer that it was given below.
        unsafe { (*visit.cast::<F>())(&*info).into() }
    }
    // SAFETY: the callback gets the type that it expects.
    unsafe { libc::dl_iterate_phdr(Some(each::<F>), (&raw mut visit).cast()) };
}

/// The first answer that `look` gives, in the order of loading. It allocates nothing.
pub fn find<T>(mut look: impl FnMut(Object<'_>) -> Option<T>) -> Option<T> {
    let (mut index, mut answer) = (0, None);
    iterate(|info| {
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
/// That object must stay loaded for as long as the result is used, as it does if it holds our return address.
pub unsafe fn containing(address: usize) -> Option<Object<'static>> {
    // SAFETY: the caller vouches for it.
    find(|object| object.contains(address).then(|| unsafe { object.detach() }))
}

/// How many times an object has been added to the list.
pub fn additions() -> usize {
    let mut count = 0;
    iterate(|info| {
        count = info.dlpi_adds as usize;
        true
    });
    count
}

/// Lends `look` all of the objects at once.
pub fn with_all<T>(look: impl FnOnce(&Objects<'_>) -> T) -> T {
    let mut look = Some(look);
    // The outer `dl_iterate_phdr` holds `dl_load_write_lock`, which is recursive.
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

/// An object, with its `DT_SONAME`, which is read on demand. A `DT_NEEDED` entry can match that or the file name.
struct Named<'a> {
    object: Object<'a>,
    soname: OnceCell<Option<&'a [u8]>>,
}

impl<'a> Named<'a> {
    fn new(object: Object<'a>) -> Self {
        let soname = OnceCell::new();
        Self { object, soname }
    }

    fn has_soname(&self, name: &[u8]) -> bool {
        *self
            .soname
            .get_or_init(|| self.object.soname().map(file_name))
            == Some(name)
    }

    fn has_file_name(&self, name: &[u8]) -> bool {
        file_name(self.object.path()) == name
    }

    /// Compares only file names, since a `DT_NEEDED` entry can be a path, with `$ORIGIN` in it.
    fn fits(&self, needed: &CStr) -> bool {
        let name = file_name(needed);
        self.has_soname(name) || self.has_file_name(name)
    }
}

/// Whether a `DT_NEEDED` entry could mean this object. It allocates nothing.
pub fn fits(object: Object<'_>, needed: &CStr) -> bool {
    Named::new(object).fits(needed)
}

/// A snapshot of the loaded objects, for questions about their `DT_NEEDED` graph.
pub struct Objects<'a>(Vec<Named<'a>>);

impl<'a> Objects<'a> {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Object<'a>> {
        self.0.iter().map(|it| it.object)
    }

    pub fn containing(&self, address: usize) -> Option<Object<'a>> {
        self.iter().find(|it| it.contains(address))
    }

    /// The object that one of `user`'s `DT_NEEDED` entries resolves to. It is never `user`: a stand-in
    /// and the libEGL behind it can have the same soname.
    fn meant_by(&self, user: Object<'_>, needed: &CStr) -> Option<Object<'a>> {
        let name = file_name(needed);
        let first = |fits: &dyn Fn(&Named<'a>) -> bool| {
            let mut others = self.0.iter().filter(|it| it.object.id() != user.id());
            Some(others.find(|it| fits(it))?.object)
        };
        if name != needed.to_bytes()
            && let Some(at_path) = first(&|it| it.object.path() == needed)
        {
            return Some(at_path);
        }
        first(&|it| it.has_soname(name)).or_else(|| first(&|it| it.has_file_name(name)))
    }

    fn needs_directly(&self, user: Object<'_>, other: &Named<'_>) -> bool {
        let mut fitting = user.needed().filter(|it| other.fits(it));
        fitting.any(|it| self.meant_by(user, it).map(Object::id) == Some(other.object.id()))
    }

    /// Whether the loader brings `other` in with `user`, directly or not.
    pub fn needs(&self, user: Object<'_>, other: Object<'_>) -> bool {
        self.needs_directly(user, &Named::new(other))
            || self
                .search_list(user)
                .iter()
                .any(|it| it.id() == other.id())
    }

    /// The root: the library that was named in the `dlopen` which loaded `object`. An earlier object
    /// that has `object` in its `DT_NEEDED` was loaded by the same call.
    pub fn root_of<'b>(&'b self, object: Object<'b>) -> Object<'b> {
        let named = Named::new(object);
        let mut earlier = self.iter().take_while(|it| it.id() != object.id());
        match earlier.find(|&it| self.needs_directly(it, &named)) {
            Some(parent) => self.root_of(parent),
            None => object,
        }
    }

    /// An object and its dependencies, breadth first: glibc's `l_searchlist`, which `dlsym` searches for a handle.
    pub fn search_list<'b>(&'b self, root: Object<'b>) -> Vec<Object<'b>> {
        let (mut found, mut next) = (vec![root], 0);
        while let Some(&object) = found.get(next) {
            for needed in object.needed().filter_map(|it| self.meant_by(object, it)) {
                if found.iter().all(|it| it.id() != needed.id()) {
                    found.push(needed);
                }
            }
            next += 1;
        }
        found
    }
}
