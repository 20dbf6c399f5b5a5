//! Each set's C functions, made from the function table. GOT slots and lookups get these, and the
//! exports jump to them.
//!
//! A C++ exception from the program's `EGL_KHR_debug` callback may unwind through these functions, and
//! so may `pthread_cancel`. So none of them has anything to drop.

use std::hint::black_box;
use std::mem::transmute;

use common::egl::*;
use common::function_table;

use super::call::Call;
use super::dispatch::{self, Invocation, Way};
use super::handlers::*;
use super::sets::{self, Set, for_set};
use super::unread;
use crate::os::loader::Address;

/// Fills in a set's addresses at run time. A constant table would need a relative relocation for each
/// entry, which would slow the start of every process.
pub fn prepare(set: usize) {
    for_set!(set, store_addresses)();
}

/// Calls a row's handler. With none, the call goes to the driver.
macro_rules! handle {
    ($call:ident($($argument:ident),*)) => {
        $call.forward()
    };
    ($call:ident($($argument:ident),*) $handler:path) => {
        $handler($call, $($argument),*)
    };
}

macro_rules! functions {
    ($($scope:ident $name:ident($($argument:ident: $type:ty),*) -> $returns:ty $(, $when:ident $handler:path)?;)*) => {
        $(
            #[allow(non_snake_case)]
            unsafe extern "C-unwind" fn $name<const SET: usize>($($argument: $type),*) -> $returns {
                #[inline(always)]
                unsafe fn jump(address: Address, $($argument: $type),*) -> $returns {
                    type Own = unsafe extern "C-unwind" fn($($type),*) -> $returns;
                    // SAFETY: the caller gives the driver's function, and the arguments are the program's.
                    unsafe { transmute::<Address, Own>(address)($($argument),*) }
                }

                // Not inlined, so that the shortcut needs no stack frame.
                #[cold]
                #[inline(never)]
                unsafe extern "C-unwind" fn serve($($argument: $type,)* set: usize) -> $returns {
                    let begun = dispatch::begin(set, Function::$name);
                    let returned = match begun.way {
                        Way::Fail => return Return::FAILURE,
                        // SAFETY: it is the driver's function. `black_box` prevents a tail call, for
                        // which LLVM reads the address from a frame that it has already popped.
                        Way::Jump(address) => return black_box(unsafe { jump(address, $($argument),*) }),
                        // SAFETY: as above.
                        Way::CallThenHandle(address) => Some(unsafe { jump(address, $($argument),*) }),
                        Way::Handle => None,
                    };
                    let value = dispatch::finish(set, begun, &Invocation {
                        function: Function::$name,
                        arguments: &[$((stringify!($argument), &$argument)),*],
                        row: &(
                            // SAFETY: these are the program's arguments, which it vouches for.
                            |set: &Set| returned.or_else(|| Some(unsafe { jump(set.target(Function::$name)?, $($argument),*) })),
                            |call: &Call<'_, $returns>| handle!(call($($argument),*) $($handler)?),
                        ),
                    });
                    debug::deliver();
                    value
                }

                // SAFETY: a shortcut is the driver's function, and the arguments are the program's.
                unsafe {
                    match sets::shortcut(SET, Function::$name) {
                        Some(address) if !unread::is_any() => jump(address, $($argument),*),
                        _ => serve($($argument,)* SET),
                    }
                }
            }
        )*

        fn store_addresses<const SET: usize>() {
            $(if Scope::$scope != Scope::Fallback {
                sets::set_address(SET, Function::$name, $name::<SET> as *const () as usize);
            })*
        }
    };
}
function_table!(functions);
