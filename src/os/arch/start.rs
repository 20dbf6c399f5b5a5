//! `__gmon_start__`, for the processors that have assembly.

macro_rules! start_hook {
    (route: $route:path) => {
        // SAFETY: it jumps to a C function, with the stack as it was.
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        #[unsafe(link_section = "every_process")]
        unsafe extern "C" fn __gmon_start__() {
            std::arch::naked_asm!(
                $crate::os::arch::pass_caller!(),
                concat!($crate::os::arch::jump!(), " {route}"),
                route = sym $route,
            )
        }
    };
}
pub(crate) use start_hook;
