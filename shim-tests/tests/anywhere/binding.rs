//! Each reference to one of EGL's names means what it would have meant without the shim, and the shim sees each call
//! that is for a libEGL.

use shim_tests::{
    Arch, Driver, Run, check_graphs, check_recorded, check_unchanged, guest, native, shim,
};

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
        guest("dlopen", "plugin lazy-pointer.so run"),
        guest("linked", "plugin lazy-pointer.so run"),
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

#[test]
fn in_any_graph_of_libraries_each_call_reaches_what_glibc_would_bind() {
    check_graphs(Arch::Host, 12);
}

#[test]
fn a_program_that_has_only_another_gl_does_not_find_egl() {
    let found = |libraries: &str| guest("dlopen", &format!("first_gl {libraries}"));
    assert_eq!(found("osmesa.so").without_shim().field("gl"), "OSMesa");
    assert_eq!(found("osmesa.so").field("gl"), "OSMesa");
    assert_eq!(found("osmesa.so libtransient.so").field("gl"), "EGL");
    assert_eq!(found("").field("gl"), "EGL");
}

#[test]
fn a_plugin_that_comes_back_may_make_tail_calls_and_calls_from_a_late_destructor() {
    let traced = check_recorded(guest("dlopen", "reload_elsewhere"), "eglGetCurrentContext");
    assert_eq!(traced.calls("eglGetCurrentContext"), 6);
    assert_eq!(traced.events("library").len(), 3);
}

#[test]
fn a_helper_keeps_the_libegl_that_a_closed_plugin_gave_it() {
    for case in ["shared_helper", "shared_helper idle"] {
        check_recorded(guest("dlopen", case), "eglGetDisplay");
    }
}

#[test]
fn a_plugin_that_is_opened_with_rtld_deepbind_is_reached() {
    for binding in ["lazy", "now"] {
        for plugin in ["transient.so", "opener.so"] {
            let run = guest("dlopen", &format!("deepbind {binding} {plugin} run"));
            check_recorded(run, "eglGetDisplay");
        }
    }
}

/// The host links a libEGL too, so only the loader knows which a lazy slot is for.
#[test]
fn or_else_whoever_set_a_selector_is_told() {
    let run = guest("linked", "deepbind lazy transient.so run");
    assert_eq!(run.ok().stderr, "");
    let output = run.clone().select("0").ok();
    assert_eq!(output.warnings().len(), 1);
    assert_has!(
        output.stderr,
        "transient.so",
        "RTLD_DEEPBIND",
        "LD_BIND_NOW=1"
    );
    check_recorded(run.env("LD_BIND_NOW", "1"), "eglGetDisplay");
}

#[test]
fn libraries_of_one_name_are_told_apart() {
    for case in ["twin_libegl", "twin_plugin"] {
        check_recorded(guest("dlopen", case), "eglGetDisplay");
    }
}

#[test]
fn a_lookup_on_the_programs_handle_keeps_nothing_loaded() {
    check_recorded(guest("dlopen", "lookups_keep_nothing"), "eglGetDisplay");
}

#[test]
fn calls_that_name_no_libegl_all_get_the_same() {
    let traced = guest("dlopen", "one_guess").traced("calls").ok();
    assert_eq!(traced.events("library").len(), 1);
}

#[test]
fn a_lazy_slot_for_a_name_that_came_with_the_program_does_not_wait_for_the_loader() {
    check_unchanged(guest("linked", "plugin joining.so"), "eglGetProcAddress");
}

#[test]
fn another_hook_may_reach_libcs_dlsym_through_rtld_deepbind() {
    let preload = format!("{}:{}", shim(), native("guest/dlsym-hook.so"));
    let run = guest("dlopen", "draw").env("LD_PRELOAD", preload);
    assert_eq!(run.traced("calls").ok().calls("eglSwapBuffers"), 1);
}

/// Its constructor waits for a thread that calls EGL, which would wait for the loader if the slot were not bound.
#[test]
fn a_plugin_that_exports_nothing_is_bound_as_it_starts() {
    check_recorded(guest("dlopen", "plugin joining.so"), "eglGetProcAddress");
}
