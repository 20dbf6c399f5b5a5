//! Each wrapper's own C functions, made from the function table. Lookups hand these out, and the
//! exports jump to them.
//!
//! An exception from the program's debug callback may pass through these, and so may a thread's
//! cancellation. So none of them has anything to drop.

use std::hint::black_box;
use std::mem::transmute;

use common::egl::*;
use common::function_table;

use crate::driver::Driver;
use crate::entry::call::Call;
use crate::entry::dispatch::{self, Invocation, Way};
use crate::entry::handlers::*;
use crate::entry::unread;
use crate::entry::wrapper::{self, for_slot};
use crate::os::loader::Address;

/// Fills in a slot's `ADDRESSES`. As a constant, they would slow the start of every process with
/// their relocations.
pub fn prepare(slot: usize) {
    for_slot!(slot, store_addresses)();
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
            unsafe extern "C-unwind" fn $name<const SLOT: usize>($($argument: $type),*) -> $returns {
                #[inline(always)]
                unsafe fn jump(address: Address, $($argument: $type),*) -> $returns {
                    type Own = unsafe extern "C-unwind" fn($($type),*) -> $returns;
                    // SAFETY: the caller gives the driver's function, and the arguments are the program's.
                    unsafe { transmute::<Address, Own>(address)($($argument),*) }
                }

                // Kept apart, so that the shortcut needs no stack frame.
                #[cold]
                #[inline(never)]
                unsafe extern "C-unwind" fn serve($($argument: $type,)* slot: usize) -> $returns {
                    let begun = dispatch::begin(slot, Function::$name);
                    let returned = match begun.way {
                        Way::Fail => return Return::FAILURE,
                        // SAFETY: it is the driver's function. `black_box` prevents a tail call, for
                        // which LLVM reads the address from a frame that it has already popped.
                        Way::Jump(address) => return black_box(unsafe { jump(address, $($argument),*) }),
                        // SAFETY: as above.
                        Way::CallThenHandle(address) => Some(unsafe { jump(address, $($argument),*) }),
                        Way::Handle => None,
                    };
                    let value = dispatch::finish(slot, begun, &Invocation {
                        function: Function::$name,
                        arguments: &[$((stringify!($argument), &$argument)),*],
                        row: &(
                            // SAFETY: these are the program's arguments, which it vouches for.
                            |driver: &Driver| returned.or_else(|| unsafe { driver.$name($($argument),*) }),
                            |call: &Call<'_, $returns>| handle!(call($($argument),*) $($handler)?),
                        ),
                    });
                    debug::deliver();
                    value
                }

                // SAFETY: a shortcut is the driver's function, and the arguments are the program's.
                unsafe {
                    match wrapper::shortcut(SLOT, Function::$name) {
                        Some(address) if !unread::is_any() => jump(address, $($argument),*),
                        _ => serve($($argument,)* SLOT),
                    }
                }
            }
        )*

        fn store_addresses<const SLOT: usize>() {
            $(if Scope::$scope != Scope::Fallback {
                wrapper::set_address(SLOT, Function::$name, $name::<SLOT> as *const () as usize);
            })*
        }
    };
}
function_table!(functions);
