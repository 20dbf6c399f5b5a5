//! Decides which libEGL each reference to an EGL symbol means. All that knows ELF or lookup scopes is here.
//!
//! A process can hold several libEGLs: wheels carry renamed copies of libglvnd, and a context made
//! through one is not current in another's GL. The loader binds every `egl*` reference to the shim's
//! export, even a library's own variable of that name. So the shim decides once for each GOT slot,
//! asks glibc, and writes the answer into the slot. A call then needs no lookup, and nothing is kept
//! about callers. That happens at three moments:
//!
//! | Moment | Module |
//! |---|---|
//! | A library starts. Its `_init`, from `crti.o`, calls `__gmon_start__`, which the shim defines | `library` |
//! | The program calls `dlsym`. `dlopen` is not hooked: that would lose its caller's `DT_RUNPATH` | `dlsym` |
//! | A call reaches an export all the same | `exports` |
//!
//! All three ask `scope` what a name means, and `libegl` for the function to give in its place. The
//! objects that came with the program are bound together, before the first of them starts (`start`).
//!
//! # Where this differs from the loader
//!
//! The manual has the limits that users meet. These are rarer:
//!
//! - A lazy call of a name that two libEGLs have, neither of which came with the program, takes `dl_load_lock`.
//! - If a library is bound at its first call and that is a tail call, it is taken for the newest such library's. If
//!   the program has called the function through a pointer from the global scope, or from the drop-in without the
//!   preload, it goes to the same libEGL as that call.
//! - A lazy reference is bound as its library starts, so it does not follow a libEGL that becomes global, or a
//!   plug-in that is closed, later.
//! - A child that is forked while another thread looks an EGL name up with `RTLD_DEFAULT` or `RTLD_NEXT` can hang
//!   in `dlopen`.
//! - A library that uses an EGL name of one that it does not link keeps that one loaded, and may start it early. It
//!   keeps it for good if each needs the other, or if it was linked without `crtbeginS.o`. A libEGL that was linked
//!   that way is never unloaded.
//! - After `enable()`, or beside a second copy of the shim, a library's own libEGL wins over one that is made global
//!   later.
#![allow(unsafe_code)]

mod deepbind;
mod dlsym;
mod dlsym_slots;
mod elf;
mod exports;
mod got;
mod holds;
mod libegl;
mod library;
mod list;
mod python;
mod scope;
mod start;
mod symbols;
mod system;
mod unloading;

use std::ffi::c_char;

use crate::driver::actor::{self, as_shim};
use crate::entry::{other_apis, sets, wrapper};
use crate::os::loader::Address;
use crate::os::{arch, fork, settings};
use scope::Scope;

/// Called by the hooks and exports as well as by `at_load`: ld.so runs most libraries' constructors before a preload's.
#[unsafe(link_section = "every_process")]
fn set_up() {
    if start::survey() && !settings::is_second_copy() {
        bind_program();
    }
}

#[cold]
fn bind_program() {
    exports::settle_at_start();
    list::for_each(|object| {
        if start::includes(object) && !start::is_a_shim(object) {
            library::bind(object, &Scope::AtStart);
        }
    });
}

arch::start_hook!(route: library_starts);

/// The body of `__gmon_start__`. `caller` is the return address, in the `_init` of the library that is starting.
#[unsafe(link_section = "every_process")]
extern "C" fn library_starts(caller: Address) {
    set_up();
    if start::is_nothing_loaded_since() || settings::is_second_copy() {
        return;
    }
    // SAFETY: the library is waiting for this call to return.
    if let Some(library) = unsafe { list::containing(caller.get()) }
        && !start::includes(library)
    {
        library::bind_at_init(library);
    }
}

/// With `library_starts`, this is all that happens in a program that never uses EGL.
///
/// The code that every process runs is in the section `every_process`, next to the PLT. That saves each
/// process two page faults, which are a tenth of what the shim costs it.
#[ctor::ctor(unsafe, body(link_section = "every_process"))]
fn at_load() {
    set_up();
    fork::register_handler();
    // Touch TLS here: in a library that `dlopen` has loaded, the first `__tls_get_addr` takes the loader's lock.
    std::hint::black_box(actor::actor());
}

/// Runs after the program's `atexit` handlers, and calls no driver.
#[unsafe(link_section = "every_process")]
extern "C" fn at_exit() {
    unloading::note_exit();
    if sets::was_any_claimed() || other_apis::may_have_been_used() {
        as_shim(&mut || {
            wrapper::open().iter().for_each(|it| it.summarize());
            other_apis::report(has_glx_vendor);
        });
    }
}

fn has_glx_vendor() -> bool {
    list::any(|object| list::file_name(object.path()).starts_with(b"libGLX_"))
}

#[used]
#[unsafe(link_section = ".fini_array")]
static AT_EXIT: extern "C" fn() = at_exit;

/// GCC's AddressSanitizer refuses to start if a preload comes before libasan, since that could hide its `malloc`.
#[unsafe(no_mangle)]
extern "C" fn __asan_default_options() -> *const c_char {
    c"verify_asan_link_order=0".as_ptr()
}
