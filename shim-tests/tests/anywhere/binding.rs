//! Each reference to one of EGL's names means what it would have meant without the shim, and the shim sees each call
//! that is for a libEGL.

use shim_tests::{Driver, Run, check_unchanged, guest, shim};

#[test]
fn every_core_function_reaches_the_driver_unchanged() {
    for build in ["linked", "dlopen"] {
        let run = |case| Run::client(build, case).with(&Driver::double("recorder", None));
        run("forwarding").ok();
        // A trace would follow the recorder's numbers as pointers.
        assert_eq!(run("sources eglCopyBuffers").field("dlsym"), shim());
    }
}

/// The program calls `eglQueryDevicesEXT` through a pointer, which a driver with no devices would leave NULL.
fn listing() -> Driver {
    Driver::like_mesa_22([])
}

#[test]
fn a_variable_with_a_functions_name_is_its_librarys() {
    let runs = [
        guest("with-pointers", ""),
        guest("with-pointers", "").env("LOADS_EARLY", "1"),
        guest("dlopen", "plugin pointers.so run finds_its_variable"),
        guest("dlopen", "plugin user.so run"),
        guest("linked", "plugin pointers.so run finds_its_variable"),
    ];
    for run in runs {
        let traced = check_unchanged(run.with(&listing()), "eglQueryDevicesEXT");
        assert_eq!(traced.events("selected").len(), 1);
    }
}

#[test]
fn a_librarys_own_function_is_called() {
    let plugin =
        |build, calls: &str| guest(build, &format!("plugin own.so {calls}")).with(&listing());
    for function in ["by_tail_call", "by_name", "by_handle"] {
        let run = plugin("dlopen", &format!("{function} {function} by_name"));
        let traced = check_unchanged(run, "eglGetCurrentContext");
        assert_eq!(traced.calls("eglWaitClient"), 0, "{function}");
    }
    // What it goes on to call is still served.
    let traced = check_unchanged(plugin("dlopen", "by_wrapping by_next"), "eglGetDisplay");
    assert_ne!(traced.calls("eglQueryDevicesEXT"), 0);
    check_unchanged(plugin("linked", "by_wrapping"), "eglQueryDevicesEXT");
    check_unchanged(guest("with-own", "").with(&listing()), "eglQueryDevicesEXT");
}
