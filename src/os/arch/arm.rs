use std::ffi::CStr;

/// The oldest version of `dlopen` and `dlsym`. glibc keeps it beside the one that 2.34 added.
pub const LOADER_VERSION: Option<&CStr> = Some(c"GLIBC_2.4");

/// The body of a function that runs `$prepare`, calls `route`, and jumps where that says.
macro_rules! trampoline {
    ($prepare:literal, $($operands:tt)*) => {
        std::arch::naked_asm!(
            ".subsection 1",
            ".fnstart",
            ".save {{r0, r1, r2, r3, r4, lr}}",
            "push {{r0, r1, r2, r3, r4, lr}}",
            $prepare,
            "bl {route}",
            "mov r12, r0",
            "pop {{r0, r1, r2, r3, r4, lr}}",
            "bx r12",
            ".fnend",
            ".subsection 0",
            $($operands)*
        )
    };
}

macro_rules! export {
    (fn $name:ident $arguments:tt -> $returns:ty, index: $index:expr, route: $route:path, settled: $settled:path) => {
        // SAFETY: it calls with an aligned stack, and jumps with the program's arguments.
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name $arguments -> $returns {
            $crate::os::arch::trampoline!("mov r0, lr\n mov r1, #{index}", index = const $index, route = sym $route)
        }
    };
}

macro_rules! dlsym_hook {
    (route: $route:path, next: $next:path) => {
        // SAFETY: it calls with an aligned stack, and jumps with the program's arguments.
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn dlsym(handle: usize, name: usize) -> usize {
            $crate::os::arch::trampoline!("mov r2, lr", route = sym $route)
        }
    };
}

/// Makes the return address the first argument.
macro_rules! pass_caller {
    () => {
        "mov r0, lr"
    };
}

macro_rules! jump {
    () => {
        "b"
    };
}

pub(crate) use super::start::start_hook;
pub(crate) use super::weak::weak_imports;
pub(crate) use {dlsym_hook, export, jump, pass_caller, trampoline};
