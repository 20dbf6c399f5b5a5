use std::ffi::CStr;

/// The oldest version of `dlopen` and `dlsym`. glibc keeps it beside the one that 2.34 added.
pub const LOADER_VERSION: Option<&CStr> = Some(c"GLIBC_2.4");

/// The body of a function that runs `$prepare`, calls `route`, and jumps where that says.
macro_rules! trampoline {
    ($($prepare:expr),+; $($operands:tt)*) => {
        std::arch::naked_asm!(
            ".subsection 1",
            ".fnstart",
            ".save {{r0, r1, r2, r3, r4, lr}}",
            "push {{r0, r1, r2, r3, r4, lr}}",
            $($prepare,)+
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

/// The register of this argument.
macro_rules! argument {
    ($number:literal) => {
        concat!("r", $number)
    };
}

pub(crate) use super::any_arm::*;
pub(crate) use {argument, trampoline};
