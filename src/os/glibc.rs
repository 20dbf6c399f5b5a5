//! What glibc has and musl lacks.
//!
//! Child processes inherit `LD_PRELOAD`, and musl's loader ends a program if a preload has an undefined
//! symbol that it cannot resolve. So these imports are weak.

use std::ffi::{c_char, c_int, c_void};

type ForkHandler = Option<extern "C" fn()>;

super::arch::weak_imports! {
    static DLVSYM: fn dlvsym(usize, *const c_char, *const c_char) -> usize;
    static DLADDR1: fn dladdr1(*const c_void, *mut libc::Dl_info, *mut usize, c_int) -> c_int;
    static REGISTER_ATFORK: fn __register_atfork(ForkHandler, ForkHandler, ForkHandler, usize) -> c_int;
}
