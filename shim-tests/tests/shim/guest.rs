//! The shim as a guest, on real drivers and among other programs. `tests/anywhere` has what needs only the double.

use shim_tests::{
    Arch, Driver, Run, built, check_unchanged, copy, egl_shim, guest, guest_on, native, scratch,
    shim, systems, text,
};

#[test]
fn a_new_plugin_does_not_wait_for_the_loader_on_a_real_driver_that_has_started() {
    for driver in [Driver::mesa(), Driver::mesa_without_devices()] {
        let run = guest_on(&driver, "dlopen", "locked dlopen warm plugin");
        // llvmpipe's compiler registers its code with the unwinder, and needs the loader for that.
        check_unchanged(run.env("GALLIUM_DRIVER", "softpipe"), "eglSwapBuffers");
    }
}

/// The double cannot run this: it is not linked `-Bsymbolic`, so it would hand out the plug-in's variable.
#[test]
fn a_variable_may_have_a_core_functions_name() {
    let case = "plugin pointers.so run calls_a_core_pointer";
    check_unchanged(guest_on(&Driver::mesa(), "dlopen", case), "eglQueryAPI");
}

/// As threadpoolctl does, one thread runs Python inside `dl_iterate_phdr`. The other calls EGL with the GIL held.
#[test]
fn python_may_hold_the_gil_around_a_call() {
    let script = "
import ctypes, signal, sys, threading
signal.alarm(20)
course = ctypes.PyDLL(sys.argv[1]).course
course.restype = ctypes.c_char_p
inside, done = threading.Event(), threading.Event()
callback = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 3)(lambda *_: inside.set() or done.wait())
threading.Thread(target=ctypes.CDLL(None).dl_iterate_phdr, args=(callback, None)).start()
inside.wait()
print(course())
done.set()";
    let run = Run::new(&["/usr/bin/python3", "-c", script, &native("guest/course.so")]);
    let traced = check_unchanged(run.with(&Driver::mali_fbdev()), "eglSwapBuffers");
    assert_has!(traced.stdout, "Mali");
}

#[test]
fn a_real_libegl_that_is_closed_is_unloaded() {
    for driver in [Driver::mesa(), Driver::swiftshader()] {
        check_unchanged(
            guest_on(&driver, "dlopen", "rounds 3 libEGL.so.1"),
            "eglSwapBuffers",
        );
    }
}

#[test]
fn the_drop_in_lets_its_libegl_go_too() {
    let home = scratch();
    let path = Run::command(&["path", "--drop-in"]).env("HOME", home.path());
    let folder = path.ok().stdout.trim_end().to_string();
    let run = guest_on(&Driver::mesa(), "dlopen", "rounds 3 libEGL.so.1").without_shim();
    let output = run.env("LD_LIBRARY_PATH", folder).traced("devices").ok();
    assert_eq!(output.events("library").len(), 3);
}

#[test]
fn another_libegl_may_follow_one_that_was_closed() {
    let both = format!(
        "rounds 2 libEGL.so.1 {}",
        native("several/libwheelEGL.so.1")
    );
    let traced = check_unchanged(guest("dlopen", &both), "eglSwapBuffers");
    assert_eq!(traced.calls("eglSwapBuffers"), 4);
    let renderers: Vec<_> = traced
        .rows()
        .iter()
        .map(|row| row["renderer"][..4].to_string())
        .collect();
    assert_eq!(renderers, ["Mali", "llvm"]);
}

#[test]
fn the_shims_own_descriptors_go_with_the_libegl() {
    let machine = systems::hybrid_laptop();
    let run = guest_on(&Driver::gbm(), "dlopen", "device_rounds 20").on(&machine);
    run.ok();
    assert_eq!(run.traced("devices").ok().events("summary").len(), 20);
}

#[test]
fn a_thread_that_waits_in_the_driver_can_be_cancelled() {
    for build in ["linked", "dlopen"] {
        let run = guest_on(&Driver::mesa(), build, "cancel");
        check_unchanged(run.clone(), "eglInitialize");
        run.select("0").ok();
    }
}

fn check_musl(library: &str) {
    let run = Run::new(&["sh", "-c", &native("guest/musl")]).env("LD_PRELOAD", library);
    let disabled = run.clone().env("EGL_SHIM_DISABLE", "1");
    for run in [run.clone(), disabled, run.select("0").traced("calls")] {
        let output = run.ok();
        assert_eq!([output.stdout, output.stderr], ["libc=musl\n", ""]);
    }
}

#[test]
fn a_script_may_start_a_musl_program() {
    check_musl(&shim());
}

#[test]
fn the_packaged_library_loads_under_musl() {
    check_musl(&built("package/x86_64/lib/libegl_device_shim.so"));
    for (arch, qemu, loader) in [
        (Arch::Aarch64, "qemu-aarch64", "aarch64-linux-musl"),
        (Arch::Armhf, "qemu-arm", "arm-linux-musleabihf"),
    ] {
        // The loader binds all of a library in order to list it.
        let loader = built(&format!("bed/arm_musl/lib/{loader}/libc.so"));
        let listed = Run::new(&[qemu, &loader, "--list", &arch.shim()])
            .without_shim()
            .ok();
        assert_eq!(listed.stderr, "");
    }
}

#[test]
fn of_two_copies_one_acts() {
    let (folder, machine) = (scratch(), systems::hybrid_laptop());
    let second = text(folder.path().join("shim.so"));
    copy(&shim(), &second);
    for build in ["linked", "dlopen"] {
        let case = [&native(&format!("guest/{build}")), "draw_on_each_device"];
        let once = Run::new(&case)
            .with(&Driver::gbm())
            .on(&machine)
            .select("1,0")
            .traced("devices");
        let twice = Run::new(&[&[&*egl_shim(), "run", "--"], &case[..]].concat());
        let twice = twice
            .with(&Driver::gbm())
            .on(&machine)
            .select("1,0")
            .traced("devices");
        let [once, twice] = [once, twice.env("LD_PRELOAD", &second)].map(|run| run.ok());
        assert_eq!(twice.stdout, once.stdout);
        assert_eq!(twice.events("library").len(), 1);
    }
}

#[test]
fn addresssanitizer_starts_behind_a_launcher() {
    let line = [
        &egl_shim(),
        "run",
        "--",
        "timeout",
        "60",
        &native("guest/asan"),
        "draw_on_each_device",
    ];
    let run = Run::new(&line).without_shim().with(&Driver::mali_fbdev());
    let traced = run
        .env("ASAN_OPTIONS", "detect_leaks=0")
        .traced("calls")
        .ok();
    assert_has!(traced.stdout, "Mali");
    assert_eq!(traced.calls("eglSwapBuffers"), 1);
}
