//! The C functions, made from the function table.

use std::mem::transmute;

use super::dispatch::{self, Call, Route};
use super::{contexts, debug, devices, displays, egl15, error, lookup, pbuffers, windows};
use crate::driver::Driver;
use crate::egl::functions::function_table;
use crate::egl::*;
use crate::os::loader::Address;

/// Gives a function the linkage of its scope.
macro_rules! scoped {
    (Fallback $function:item) => {};
    (Wrapped $function:item) => {
        $function
    };
    ($exported:ident $function:item) => {
        #[unsafe(no_mangle)]
        $function
    };
}

macro_rules! address_of {
    (Fallback $name:ident) => {
        0
    };
    ($scope:ident $name:ident) => {
        $name as *const () as usize
    };
}

/// Whether a row is always served, and the call to its handler.
macro_rules! row {
    (is_served serve) => {
        true
    };
    (is_served $(watch)?) => {
        false
    };
    ($call:ident($($argument:ident),*)) => {
        $call.forward()
    };
    ($call:ident($($argument:ident),*) $handler:path) => {
        $handler($call, $($argument),*)
    };
}

macro_rules! exports {
    ($($scope:ident $name:ident($($argument:ident: $type:ty),*) -> $returns:ty $(, $when:ident $handler:path)?;)*) => {
        $(scoped! { $scope
            #[allow(non_snake_case)]
            unsafe extern "C" fn $name($($argument: $type),*) -> $returns {
                // Kept apart, so that the way past it needs no stack frame.
                #[cold]
                #[inline(never)]
                unsafe extern "C" fn detour($($argument: $type),*) -> $returns {
                    dispatch::serve(&Route {
                        function: Function::$name,
                        is_served: row!(is_served $($when)?),
                        arguments: &[$((concat!(", ", stringify!($argument), "="), &$argument)),*],
                        ways: &(
                            // SAFETY: these are the program's arguments, which it vouches for.
                            |driver: &Driver| unsafe { driver.$name($($argument),*) },
                            |call: &Call<'_, $returns>| row!(call($($argument),*) $($handler)?),
                        ),
                    })
                }

                // SAFETY: a shortcut is the driver's function of this name, and the arguments are as above.
                unsafe {
                    match dispatch::shortcut(Function::$name) {
                        Some(address) => {
                            transmute::<Address, unsafe extern "C" fn($($type),*) -> $returns>(address)($($argument),*)
                        }
                        None => detour($($argument),*),
                    }
                }
            }
        })*

        /// The shim's function, for a lookup to hand out.
        pub fn address(function: Function) -> usize {
            match function {
                $(Function::$name => address_of!($scope $name),)*
            }
        }
    };
}
function_table!(exports);
