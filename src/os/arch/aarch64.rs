use std::ffi::CStr;

/// The oldest version of `dlopen` and `dlsym`. glibc keeps it beside the one that 2.34 added.
pub const LOADER_VERSION: Option<&CStr> = Some(c"GLIBC_2.17");

/// The body of a function that runs `$prepare`, calls `route`, and jumps where that says.
macro_rules! trampoline {
    ($($prepare:expr),+; $($operands:tt)*) => {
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
            $($prepare,)+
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

/// The register of this argument.
macro_rules! argument {
    ($number:literal) => {
        concat!("x", $number)
    };
}

// The unwinder that packages are linked with is built with the stack protector. `__stack_chk_guard` is in glibc's
// ld.so, so importing it would add a `DT_NEEDED` that a musl program cannot load.
std::arch::global_asm!(
    ".pushsection .rodata",
    ".balign 8",
    ".weak __stack_chk_guard",
    ".hidden __stack_chk_guard",
    "__stack_chk_guard: .quad 0xff0a0d00",
    ".popsection",
);

pub(crate) use super::any_arm::*;
pub(crate) use {argument, trampoline};
