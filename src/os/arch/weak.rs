//! Weak imports, which stable Rust has only through the assembler.

/// Each is the function, or `None` where libc lacks it.
macro_rules! weak_imports {
    ($(static $constant:ident: fn $name:ident($($type:ty),*) -> $returns:ty;)*) => {$(
        std::arch::global_asm!(
            concat!(".weak ", stringify!($name)),
            ".pushsection .data.rel.ro, \"aw\"",
            ".balign 8",
            concat!(".globl weak_", stringify!($name)),
            concat!(".hidden weak_", stringify!($name)),
            concat!("weak_", stringify!($name), ": .dc.a ", stringify!($name)),
            ".popsection",
        );
        unsafe extern "C" {
            #[link_name = concat!("weak_", stringify!($name))]
            pub safe static $constant: Option<unsafe extern "C" fn($($type),*) -> $returns>;
        }
    )*};
}
pub(crate) use weak_imports;

/// Makes weak the imports of the compiler and its unwinder, which `build.rs` sends here with `ld --wrap`.
/// `__tls_get_addr` would otherwise add a `DT_NEEDED` on glibc's ld.so, which a musl program cannot load.
macro_rules! weaken {
    ($($name:literal),*) => {$(
        std::arch::global_asm!(
            concat!(".weak __real_", $name),
            concat!(".globl __wrap_", $name),
            concat!(".hidden __wrap_", $name),
            concat!(".type __wrap_", $name, ", %function"),
            concat!("__wrap_", $name, ": ", super::processor::jump!(), " __real_", $name),
        );
    )*};
}
weaken!("__tls_get_addr", "_dl_find_object");
