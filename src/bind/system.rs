//! The libEGLs that the shim opens for itself: the system's, and the one that `EGL_SHIM_VENDOR` names.

use std::ffi::CStr;
use std::os::unix::ffi::OsStrExt;

use common::ld_cache;
use common::system::c_string;

use super::scope::behind_handle;
use super::start::{IDENTITY, is_in_front, is_libegl};
use super::{holds, libegl, list};
use crate::driver::LibEgl;
use crate::driver::quirks::is_libglvnd;
use crate::entry::sets::Loaded;
use crate::os::loader::{self, Library};
use crate::os::settings::settings;
use crate::os::sync::Once;

const SONAME: &CStr = c"libEGL.so.1";

fn libegl_of(library: &Library) -> Option<&'static Loaded> {
    libegl::with_identity(behind_handle(library.handle(), IDENTITY))
}

/// Keeps the library loaded for good, if it is a libEGL or leads to one.
fn keep(library: Library) -> Result<&'static Loaded, String> {
    let libegl = libegl_of(&library).ok_or("it is not an EGL driver")?;
    std::mem::forget(library);
    holds::take_references(None);
    Ok(libegl)
}

/// A libEGL with no functions, whose calls fail with this cause.
fn missing(cause: String) -> &'static Loaded {
    Box::leak(Box::new(Loaded::new(Err(cause))))
}

/// The libEGL that `EGL_SHIM_VENDOR` puts in the place of all others.
pub fn replacement() -> Option<&'static Loaded> {
    static OPENED: Once<&Loaded> = Once::new();
    let path = settings().libegl.as_ref()?;
    Some(OPENED.get_or_init(|| {
        let library = Library::open_past_hooks(&c_string(path.as_os_str().as_bytes()), 0);
        library.and_then(keep).unwrap_or_else(|cause| {
            let path = path.display();
            missing(format!("cannot use EGL_SHIM_VENDOR={path}: {cause}"))
        })
    }))
}

/// The libEGL that the program has loaded last, which is then kept for good.
pub fn newest() -> Option<&'static Loaded> {
    let path = list::with_all(|all| {
        let newest = all.iter().rfind(|&it| is_libegl(it) && !is_in_front(it))?;
        Some(newest.path().to_owned())
    });
    keep(Library::loaded(&path?)?).ok()
}

/// The libEGL for a process that has loaded none.
pub fn default() -> &'static Loaded {
    let open = |name: &CStr| Library::open_past_hooks(name, libc::RTLD_GLOBAL).and_then(keep);
    let opened = match open(SONAME) {
        // A few drivers have only `libEGL.so`. Do not fall back from a `libEGL.so.1` that is there but
        // broken: its `dlerror` starts with a path or a dependency's name.
        Err(cause) if cause.starts_with("libEGL.so.1:") => open(c"libEGL.so").map_err(|_| cause),
        opened => opened,
    };
    opened.unwrap_or_else(|cause| missing(format!("no libEGL to wrap: {cause}")))
}

/// The libEGL that is loaded under this name, or that a stub or stand-in of this name leads to.
fn loaded_as(name: &CStr) -> Option<&'static LibEgl> {
    libegl_of(&Library::loaded(name)?)?.library.as_ref().ok()
}

/// Whether the libEGL is private to the program, as Chromium's ANGLE is. The system's libEGL is not,
/// and nor is a copy of libglvnd, which leads to the system's vendors.
pub fn is_private(libegl: &LibEgl) -> bool {
    let is_loaded_as = |name: &CStr| loaded_as(name).is_some_and(|it| it.span == libegl.span);
    let named = settings().libegl.as_ref();
    if is_libglvnd(libegl)
        || is_loaded_as(SONAME)
        || named.is_some_and(|path| is_loaded_as(&c_string(path.as_os_str().as_bytes())))
    {
        return false;
    }
    let (path, program) = (libegl.path(), std::env::current_exe());
    let is_on_search_path = loader::search_path()
        .iter()
        .any(|it| Some(&**it) == path.parent())
        || ld_cache::paths(path.file_name().unwrap_or_default()).contains(&path.into());
    // A library beside the program is private, even if a launcher put it on the search path.
    path.parent() == program.unwrap_or_default().parent() || !is_on_search_path
}
