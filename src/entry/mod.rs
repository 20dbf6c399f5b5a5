//! The C boundary. Imports run down this list:
//!
//! 1. `arrival`: the three ways in, each of which settles which `Wrapper` a call is for.
//! 2. `dispatch`: the one way through.
//! 3. `handlers`: what each call does.
//! 4. `call` and `call_trace`: what a handler is given, and how a call is shown.
//! 5. `wrapper` and the rest: what is kept between calls.
#![allow(unsafe_code)]

mod arrival;
mod call;
mod call_trace;
mod dispatch;
mod functions;
mod handlers;
mod other_apis;
mod statistics;
mod unread;
mod wrapper;

use std::ffi::c_char;

use common::egl::Function;

use crate::driver::actor::{self, as_shim};
use crate::driver::links::is_a_shim;
use crate::driver::namesakes;
use crate::os::dynamic::gnu_hash;
use crate::os::object::{find_at_load, own_section};
use crate::os::{fork, loader, settings, unloading};

const NAME_HASHES: [u32; Function::COUNT] = {
    let (mut hashes, mut index) = ([0; Function::COUNT], 0);
    while index < Function::COUNT {
        hashes[index] = gnu_hash(Function::ALL[index].symbol());
        index += 1;
    }
    hashes
};

/// All that happens in a program that never uses EGL. Other libraries' constructors may not have
/// run, so it does without the allocator.
///
/// This and `at_exit` have a section of their own, next to other code that every process runs. That
/// saves each process a page fault, which is a tenth of what the shim costs it.
#[ctor::ctor(unsafe, body(link_section = "every_process"))]
fn at_load() {
    fork::register_handler();
    loader::own_map();
    // In a library that `dlopen` has loaded, the first use of a thread-local takes the loader's lock.
    std::hint::black_box(actor::actor());

    let (mut is_before_shim, mut is_hook_hidden, mut has_egl_names) = (true, false, false);
    find_at_load(|object| {
        if object.section() == own_section() {
            is_before_shim = false;
        } else if is_before_shim {
            is_hook_hidden |= object.may_define(const { gnu_hash(c"dlsym") });
            has_egl_names |= object.may_define(const { gnu_hash(c"eglGetError") });
        } else {
            has_egl_names |= NAME_HASHES.iter().any(|&hash| object.may_define(hash));
        }
        None::<()>
    });
    if is_hook_hidden {
        other_apis::note_no_hook();
    }
    if has_egl_names {
        make_way();
    }
}

/// Another object has some of the names that the shim exports.
#[cold]
fn make_way() {
    let first_shim = find_at_load(|object| is_a_shim(object).then(|| object.section()));
    if first_shim == Some(own_section()) {
        namesakes::rebind_variables_at_load();
    } else {
        settings::stand_aside();
    }
}

/// Runs after the program's `atexit` handlers, and calls no driver.
#[unsafe(link_section = "every_process")]
extern "C" fn at_exit() {
    if wrapper::was_any_made() || other_apis::may_have_been_used() {
        as_shim(&mut || {
            unloading::stop_watching();
            wrapper::open().iter().for_each(|it| it.summarize());
            other_apis::report();
        });
    }
}

#[used]
#[unsafe(link_section = ".fini_array")]
static AT_EXIT: extern "C" fn() = at_exit;

/// For the Python package, which sets the variables in a running process.
#[unsafe(no_mangle)]
extern "C" fn egl_shim_has_started() -> bool {
    settings::are_read()
}

/// GCC's AddressSanitizer refuses to start behind a preload, lest that should hide an allocator.
#[unsafe(no_mangle)]
extern "C" fn __asan_default_options() -> *const c_char {
    c"verify_asan_link_order=0".as_ptr()
}
