use std::ffi::CStr;

/// The oldest version of `dlopen` and `dlsym`. glibc keeps it beside the one that 2.34 added.
pub const LOADER_VERSION: Option<&CStr> = Some(c"GLIBC_2.17");

/// The body of a function that runs `$prepare`, calls `route`, and jumps where that says.
macro_rules! trampoline {
    ($prepare:literal, $($operands:tt)*) => {
        std::arch::naked_asm!(
            ".subsection 1",
            ".cfi_startproc",
            "stp x29, x30, [sp, #-80]!",
            ".cfi_def_cfa_offset 80",
            ".cfi_offset x29, -80",
            ".cfi_offset x30, -72",
            "mov x29, sp",
            "stp x0, x1, [sp, #16]",
            "stp x2, x3, [sp, #32]",
            "stp x4, x5, [sp, #48]",
            "stp x6, x7, [sp, #64]",
            $prepare,
            "bl {route}",
            "mov x16, x0",
            "ldp x6, x7, [sp, #64]",
            "ldp x4, x5, [sp, #48]",
            "ldp x2, x3, [sp, #32]",
            "ldp x0, x1, [sp, #16]",
            "ldp x29, x30, [sp], #80",
            ".cfi_def_cfa_offset 0",
            ".cfi_restore x29",
            ".cfi_restore x30",
            "br x16",
            ".cfi_endproc",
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
            $crate::os::arch::trampoline!("mov x0, x30\n mov x1, #{index}", index = const $index, route = sym $route)
        }
    };
}

macro_rules! dlsym_hook {
    (route: $route:path, next: $next:path) => {
        // SAFETY: it calls with an aligned stack, and jumps with the program's arguments.
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn dlsym(handle: usize, name: usize) -> usize {
            $crate::os::arch::trampoline!("mov x2, x30", route = sym $route)
        }
    };
}

// The unwinder that packages are linked with checks its stack against this. It is the loader's, and
// to import it would be to need glibc's loader by name.
std::arch::global_asm!(
    ".pushsection .rodata",
    ".balign 8",
    ".weak __stack_chk_guard",
    ".hidden __stack_chk_guard",
    "__stack_chk_guard: .quad 0xff0a0d00",
    ".popsection",
);

/// Makes the return address the first argument.
macro_rules! pass_caller {
    () => {
        "mov x0, x30"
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
