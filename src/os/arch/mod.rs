//! What differs by processor.
//!
//! The loader resolves `RTLD_NEXT` by the caller's return address, and the shim finds the library to
//! bind by it. Only assembly can read that address and leave it in place, so each processor has three macros:
//!
//! - `export!` defines an EGL function. It asks `$route` where to go, with its caller and `$index`, and
//!   jumps there with the arguments and the stack as they were.
//! - `dlsym_hook!` defines `dlsym`. It asks `$route` with both arguments and its caller, and jumps too.
//! - `start_hook!` defines `__gmon_start__`, which passes its caller to `$route`.
//!
//! An export's code is in a later subsection than its symbol, whose size is therefore 0. A program's
//! COPY relocation for a variable of that name then copies none of the code.
//!
//! Each stub has unwind tables, so that a profiler's backtrace passes through it.

#[cfg(any(target_arch = "aarch64", target_arch = "arm"))]
mod any_arm;
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(target_arch = "arm", path = "arm.rs")]
#[cfg_attr(
    not(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "arm")),
    path = "other.rs"
)]
mod processor;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "arm"))]
mod start;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "arm"))]
mod weak;

pub(crate) use processor::*;
