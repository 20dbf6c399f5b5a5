//! The `dlsym` hook. Most programs open libEGL and look functions up on its handle, which preloading alone
//! does not touch.
//!
//! The loader reads the return address to resolve `RTLD_NEXT` and `RTLD_DEFAULT`. So the hook calls
//! `route` only to learn where to go, and then jumps there with the program's return address in place.

use std::arch::naked_asm;
use std::ffi::{CStr, c_char};
use std::hint::black_box;

use super::{VENDOR, dispatch, exports};
use crate::driver::actor::{Actor, actor};
use crate::driver::library::is_wrapped;
use crate::egl::Function;
use crate::os::loader::{self, Address, Dlsym, Handle, Object};
use crate::os::{errno, set_errno};
use crate::settings::settings;

// SAFETY: each version keeps the stack aligned for the call, and puts both arguments, the stack and the
// return address back before it jumps.
#[unsafe(no_mangle)]
#[unsafe(naked)]
unsafe extern "C" fn dlsym(handle: Handle, name: *const c_char) -> usize {
    #[cfg(target_arch = "x86_64")]
    naked_asm!(
        // Most names need no call to be ruled out.
        "mov rax, [rip + {next}]",
        "test rax, rax",
        "jz 2f",
        "cmp byte ptr [rsi], 0x65", // e
        "je 2f",
        "jmp rax",
        "2:",
        "mov rdx, [rsp]",
        "push rdi",
        "push rsi",
        "push rdx",
        "call {route}",
        "pop rdx",
        "pop rsi",
        "pop rdi",
        "jmp rax",
        next = sym loader::NEXT_DLSYM,
        route = sym route,
    );
    #[cfg(target_arch = "aarch64")]
    naked_asm!(
        "stp x29, x30, [sp, #-32]!",
        "stp x0, x1, [sp, #16]",
        "mov x2, x30",
        "bl {route}",
        "mov x16, x0",
        "ldp x0, x1, [sp, #16]",
        "ldp x29, x30, [sp], #32",
        "br x16",
        route = sym route,
    );
    #[cfg(target_arch = "arm")]
    naked_asm!(
        "push {{r0, r1, r4, lr}}",
        "mov r2, lr",
        "bl {route}",
        "mov r12, r0",
        "pop {{r0, r1, r4, lr}}",
        "bx r12",
        route = sym route,
    );
}

/// Allocators and sanitizers come here before libc works, so other names get no further than three bytes.
unsafe extern "C" fn route(handle: Handle, name: *const c_char, caller: Address) -> Dlsym {
    // SAFETY: the name is terminated, and the comparison stops at the first byte that differs.
    let has = |index: usize, byte: u8| unsafe { *name.cast::<u8>().add(index) } == byte;
    if !name.is_null() && has(0, b'e') && has(1, b'g') && has(2, b'l') {
        // SAFETY: the name is terminated.
        return route_egl(handle, unsafe { CStr::from_ptr(name) }, caller)
            .unwrap_or_else(loader::next_dlsym);
    }
    loader::next_dlsym()
}

#[cold]
#[inline(never)]
fn route_egl(handle: Handle, name: &CStr, caller: Address) -> Option<Dlsym> {
    let function = Function::named(name).filter(|_| actor() == Actor::Program)?;
    let saved = errno();
    let mut target = None;
    dispatch::contained(&mut || {
        target = if settings().disabled {
            finds_only_the_shim(handle, name, caller).then_some(past_the_shim as Dlsym)
        } else if should_substitute(handle, function, caller) {
            // Settle on this library now: the program may close its handle.
            super::driver(Some(handle));
            Some(substitute as Dlsym)
        } else {
            None
        }
    });
    set_errno(saved);
    target
}

fn should_substitute(handle: Handle, function: Function, caller: Address) -> bool {
    // The two pseudo-handles find the exports unaided.
    let is_handle = handle != Handle::DEFAULT && handle != Handle::NEXT;
    let name = function.symbol();
    is_handle
        && (function.is_exported() || handle.symbol(name).is_some())
        && is_wrapped(
            handle,
            VENDOR.get().and_then(|driver| driver.library.as_ref().ok()),
        )
        && !is_beneath_the_shim(caller, name)
}

/// A wrapper that the shim itself calls looks up the function that it wraps. Ours would lead back to it.
fn is_beneath_the_shim(caller: Address, name: &CStr) -> bool {
    Object::containing(caller).is_some_and(|caller| {
        let is_callers =
            |found: Option<Address>| found.is_some_and(|address| caller.contains(address));
        is_callers(caller.symbol(name)) && !is_callers(Handle::global().symbol(name))
    })
}

/// Whether a lookup would end at one of the shim's exports, and the global scope alone can better it.
fn finds_only_the_shim(handle: Handle, name: &CStr, caller: Address) -> bool {
    let is_local = || {
        Object::containing(caller)
            .and_then(|caller| caller.symbol(name))
            .is_some()
    };
    handle != Handle::NEXT
        && handle.symbol(name).is_some_and(loader::is_in_shim)
        && (Handle::NEXT.symbol(name).is_some() || !is_local())
}

unsafe extern "C" fn substitute(_: Handle, name: *const c_char) -> usize {
    // SAFETY: `route` has read this name.
    Function::named(unsafe { CStr::from_ptr(name) }).map_or(0, exports::address)
}

unsafe extern "C" fn past_the_shim(_: Handle, name: *const c_char) -> usize {
    // SAFETY: `route` has read this name. `black_box` keeps this a call from the shim, and not a jump.
    black_box(unsafe { loader::glibc_dlsym()(Handle::NEXT, name) })
}
