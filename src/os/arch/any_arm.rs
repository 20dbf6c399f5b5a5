//! What AArch64 and 32-bit ARM share. Their own files have `trampoline!` and the names of the argument registers.

macro_rules! export {
    (fn $name:ident $arguments:tt -> $returns:ty, index: $index:expr, route: $route:path, settled: $settled:path) => {
        // SAFETY: it calls with an aligned stack, and jumps with the program's arguments.
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name $arguments -> $returns {
            $crate::os::arch::trampoline!(
                $crate::os::arch::pass_caller!(),
                concat!("mov ", $crate::os::arch::argument!(1), ", #{index}");
                index = const $index, route = sym $route
            )
        }
    };
}

macro_rules! dlsym_hook {
    (route: $route:path, next: $next:path) => {
        // SAFETY: it calls with an aligned stack, and jumps with the program's arguments.
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn dlsym(handle: usize, name: usize) -> usize {
            $crate::os::arch::trampoline!(concat!("mov ", $crate::os::arch::argument!(2), ", lr"); route = sym $route)
        }
    };
}

/// Makes the return address the first argument.
macro_rules! pass_caller {
    () => {
        concat!("mov ", $crate::os::arch::argument!(0), ", lr")
    };
}

macro_rules! jump {
    () => {
        "b"
    };
}

pub(crate) use super::start::start_hook;
pub(crate) use super::weak::weak_imports;
pub(crate) use {dlsym_hook, export, jump, pass_caller};
