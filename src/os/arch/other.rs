//! With no assembly, no caller is known. So `dlsym` is not hooked, and a library that `dlopen` has
//! loaded is bound at a first call, as if that were a tail call.

use std::ffi::CStr;

/// With no hook of ours, the `dlsym` that the library links will do.
pub const LOADER_VERSION: Option<&CStr> = None;

macro_rules! export {
    (fn $name:ident($($argument:ident: $type:ty),*) -> $returns:ty, index: $index:expr, route: $route:path,
     settled: $settled:path) => {
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $name($($argument: $type),*) -> $returns {
            type Target = unsafe extern "C-unwind" fn($($type),*) -> $returns;
            let target = $route(None, $index);
            // SAFETY: it is a function of this name, and these are the program's arguments.
            unsafe { std::mem::transmute::<usize, Target>(target)($($argument),*) }
        }
    };
}

macro_rules! dlsym_hook {
    (route: $route:path, next: $next:path) => {
        const _: *const () = $route as *const ();
    };
}

macro_rules! start_hook {
    (route: $route:path) => {
        const _: *const () = $route as *const ();
    };
}

/// These are not weak, so a musl program cannot be started under the preload.
macro_rules! weak_imports {
    ($(static $constant:ident: fn $name:ident($($type:ty),*) -> $returns:ty;)*) => {$(
        unsafe extern "C" {
            fn $name($(_: $type),*) -> $returns;
        }
        pub static $constant: Option<unsafe extern "C" fn($($type),*) -> $returns> = Some($name);
    )*};
}

pub(crate) use {dlsym_hook, export, start_hook, weak_imports};
