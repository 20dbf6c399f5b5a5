use std::ffi::CStr;

/// The oldest version of `dlopen` and `dlsym`. glibc keeps it beside the one that 2.34 added.
pub const LOADER_VERSION: Option<&CStr> = Some(c"GLIBC_2.2.5");

/// Saves the six registers that can hold arguments, and aligns the stack for a call.
macro_rules! save_arguments {
    () => {
        "sub rsp, 56
        .cfi_adjust_cfa_offset 56
        mov [rsp], rdi
        mov [rsp + 8], rsi
        mov [rsp + 16], rdx
        mov [rsp + 24], rcx
        mov [rsp + 32], r8
        mov [rsp + 40], r9"
    };
}

macro_rules! restore_arguments {
    () => {
        "mov rdi, [rsp]
        mov rsi, [rsp + 8]
        mov rdx, [rsp + 16]
        mov rcx, [rsp + 24]
        mov r8, [rsp + 32]
        mov r9, [rsp + 40]
        add rsp, 56
        .cfi_adjust_cfa_offset -56"
    };
}

/// The stub reads `$settled` inline before it calls `$route`, since all of the drop-in's calls come this way.
macro_rules! export {
    (fn $name:ident $arguments:tt -> $returns:ty, index: $index:expr, route: $route:path, settled: $settled:path) => {
        // SAFETY: it calls with an aligned stack, and jumps with the program's arguments.
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name $arguments -> $returns {
            std::arch::naked_asm!(
                ".subsection 1",
                ".cfi_startproc",
                "mov rax, [rip + {settled} + 8 * {index}]",
                "test rax, rax",
                "jnz 2f",
                $crate::os::arch::save_arguments!(),
                "mov rdi, [rsp + 56]",
                "mov esi, {index}",
                "call {route}",
                $crate::os::arch::restore_arguments!(),
                "2:",
                "jmp rax",
                ".cfi_endproc",
                ".subsection 0",
                settled = sym $settled,
                index = const $index,
                route = sym $route,
            )
        }
    };
}

/// Once `$next`, the real `dlsym`, is known, most names jump straight there. `e`, `v` and `_` must cover the
/// prefixes that `bind::dlsym::route` looks for: `egl`, `vk_icd` and `__glx_`.
macro_rules! dlsym_hook {
    (route: $route:path, next: $next:path) => {
        // SAFETY: it calls with an aligned stack, and jumps with the program's arguments.
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn dlsym(handle: usize, name: usize) -> usize {
            std::arch::naked_asm!(
                ".cfi_startproc",
                "mov rax, [rip + {next}]",
                "test rax, rax",
                "jz 2f",
                "cmp byte ptr [rsi], 'e'",
                "je 2f",
                "cmp byte ptr [rsi], 'v'",
                "je 2f",
                "cmp byte ptr [rsi], '_'",
                "je 2f",
                "jmp rax",
                "2:",
                $crate::os::arch::save_arguments!(),
                "mov rdx, [rsp + 56]",
                "call {route}",
                $crate::os::arch::restore_arguments!(),
                "jmp rax",
                ".cfi_endproc",
                next = sym $next,
                route = sym $route,
            )
        }
    };
}

/// Makes the return address the first argument.
macro_rules! pass_caller {
    () => {
        "mov rdi, [rsp]"
    };
}

macro_rules! jump {
    () => {
        "jmp"
    };
}

pub(crate) use super::start::start_hook;
pub(crate) use super::weak::weak_imports;
pub(crate) use {dlsym_hook, export, jump, pass_caller, restore_arguments, save_arguments};
