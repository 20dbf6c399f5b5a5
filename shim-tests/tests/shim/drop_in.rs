//! The folder that stands in for the system's libEGL: programs reach all of the shim through it.

mod folder;

use std::ffi::OsString;

use shim_tests::{Arch, Driver, Run, Server, built, copy, native, scratch, shim, systems, text};

use crate::specification;

const SWIFTSHADER: &str = "Google SwiftShader";

fn printed(run: Run) -> String {
    run.ok().stdout.trim_end().into()
}

fn path<'a>() -> Run<'a> {
    Run::command(&["path", "--drop-in"])
}

trait Through {
    /// With no preload, and with nothing else on the library path.
    fn through(self, folder: &str) -> Self;
}

impl Through for Run<'_> {
    fn through(self, folder: &str) -> Self {
        self.without_shim().env("LD_LIBRARY_PATH", folder)
    }
}

/// A drop-in for one driver, in a home folder of its own.
struct DropIn {
    driver: Driver,
    folder: String,
    home: tempfile::TempDir,
}

impl DropIn {
    fn new(driver: Driver) -> Self {
        let home = scratch();
        let folder = printed(path().with(&driver).env("HOME", home.path()));
        Self {
            driver,
            folder,
            home,
        }
    }

    fn serve<'a>(&self, run: Run<'a>) -> Run<'a> {
        let run = run.with(&self.driver).env("HOME", self.home.path());
        run.through(&self.folder)
    }
}

/// The client as a plugin that is opened by `way`.
fn plugin<'a>(way: &str, build: &str, case: &str) -> Run<'a> {
    let library = native(&format!("hosted/{build}.so"));
    Run::client("hosted/host", &format!("{way} {library} {case}"))
}

/// The program renders one frame, and one shim wraps `driver` itself and sees that frame.
#[track_caller]
fn check_wrapped_once(run: Run, driver: &str) {
    let output = run.traced("calls").ok();
    let libraries = output.events("library");
    let paths: Vec<_> = libraries.iter().map(|event| &event["path"]).collect();
    assert_eq!(paths, [driver], "{}", output.line);
    let mut calls = output.events("call");
    calls.retain(|call| call["function"] == "eglSwapBuffers");
    assert_eq!(calls.len(), 1, "{}", output.line);
}

fn check_specifications(driver: Driver) {
    let drop_in = DropIn::new(driver);
    for build in ["linked", "dlopen"] {
        specification::check(drop_in.serve(Run::client(build, "spec")));
    }
}

#[test]
fn the_specifications_hold_on_swiftshader() {
    check_specifications(Driver::swiftshader());
}

#[test]
fn the_specifications_hold_on_angle() {
    check_specifications(Driver::angle());
}

#[test]
fn the_specifications_hold_on_mesa() {
    check_specifications(Driver::mesa());
}

#[test]
fn the_specifications_hold_on_aarch64_and_armhf() {
    for arch in [Arch::Aarch64, Arch::Armhf] {
        let (home, machine, driver) = (scratch(), systems::rk3588(), Driver::mali());
        let command = built(&format!("package/{}/bin/egl-shim", arch.name()));
        let line = [&command, "path", "--drop-in"].map(OsString::from);
        let path = Run::on_arch(arch, line.into()).without_shim();
        let folder = printed(path.with(&driver).env("HOME", home.path()));
        for build in ["linked", "dlopen"] {
            let client = Run::client_on(arch, build, "spec").on(&machine);
            specification::check(client.with(&driver).through(&folder));
        }
    }
}

#[test]
fn selectors_and_the_trace_work_by_both_names() {
    for driver in [Driver::swiftshader(), Driver::mesa()] {
        let drop_in = DropIn::new(driver);
        for name in ["libEGL.so.1", "libEGL.so"] {
            let run = drop_in.serve(Run::case("open default").env("CLIENT_OPENS", name));
            let output = run.clone().select("software").traced("devices").ok();
            assert_eq!(output.events("summary")[0]["frames"], 1);
            let output = run.select("radeon").ok();
            assert!(output.rows()[0].contains_key("error"), "{output:?}");
            assert_has!(output.warnings()[0], "\"radeon\" matches no device");
        }
    }
}

/// libglvnd's soname is libEGL.so.1, and SwiftShader's is libEGL.so.
#[test]
fn the_drivers_own_soname_never_leads_past_the_shim() {
    let script = "import ctypes, sys
opened = [ctypes.CDLL(name) for name in sys.argv[1:]]
for egl in opened:
    egl.eglQueryString.restype = ctypes.c_char_p
    print('names=' + egl.eglQueryString(None, 0x3055).decode())";
    for driver in [Driver::swiftshader(), Driver::mesa()] {
        let drop_in = DropIn::new(driver);
        for [first, second] in [["libEGL.so", "libEGL.so.1"], ["libEGL.so.1", "libEGL.so"]] {
            let run = Run::new(&["/usr/bin/python3", "-c", script, first, second]);
            let names = drop_in.serve(run).column("names");
            assert_has!(names[0], "EGL_MESA_device_hash");
            assert_has!(names[1], "EGL_MESA_device_hash");
        }
    }
}

#[test]
fn the_drivers_other_exports_still_resolve() {
    let drop_in = DropIn::new(Driver::swiftshader());
    let run = Run::case("sources libEGL_swiftshader eglGetDisplay");
    let shim = format!("{}/libegl_device_shim.so", drop_in.folder);
    assert_eq!(
        drop_in.serve(run).column("dlsym"),
        [drop_in.driver.library(), shim]
    );
}

fn check_plugins(way: &str, drivers: [Driver; 2]) {
    for driver in drivers {
        let drop_in = DropIn::new(driver);
        for build in ["linked", "dlopen"] {
            let run = drop_in.serve(plugin(way, build, "open default"));
            for run in [run.clone(), run.env("LD_PRELOAD", shim())] {
                let output = run.clone().select("software").traced("devices").ok();
                assert_has!(output.stdout, "EGL_MESA_device_hash");
                assert_eq!(output.events("library").len(), 1, "{}", output.line);
                assert_eq!(run.select("radeon").field("error"), crate::BAD_DEVICE);
            }
        }
    }
}

#[test]
fn it_reaches_a_library_that_is_opened_with_rtld_deepbind() {
    check_plugins("deepbind", [Driver::swiftshader(), Driver::mesa()]);
}

/// Mesa 22.3 crashes there by itself: it opens its driver with `RTLD_GLOBAL`, which only the first namespace has.
#[test]
fn it_reaches_a_library_that_is_opened_with_dlmopen() {
    check_plugins("dlmopen", [Driver::swiftshader(), Driver::angle()]);
}

#[test]
fn run_reaches_another_namespace_only_with_the_flag() {
    let home = scratch();
    for (way, needs_flag) in [("deepbind", false), ("dlmopen", true)] {
        let run = |flags: &[&str]| {
            let (host, plugin) = (native("hosted/host"), native("hosted/linked.so"));
            let program = ["--", &host, way, &plugin, "client_string"];
            let run = Run::command(&[&["run"], flags, &program].concat());
            run.with(&Driver::swiftshader()).env("HOME", home.path())
        };
        assert_has!(run(&["--drop-in"]).field("names"), "EGL_MESA_device_hash");
        let is_reached = run(&[]).field("names").contains("EGL_MESA_device_hash");
        assert_eq!(is_reached, !needs_flag, "{way}");
    }
}

#[test]
fn a_preloaded_copy_from_elsewhere_and_the_drop_in_are_one_shim() {
    let drop_in = DropIn::new(Driver::swiftshader());
    let elsewhere = text(drop_in.home.path().join("renamed.so"));
    copy(&shim(), &elsewhere);
    for build in ["linked", "dlopen"] {
        let run = drop_in.serve(Run::client(build, "open device,on=0"));
        for preload in [&shim(), &elsewhere] {
            let run = run.clone().env("LD_PRELOAD", preload);
            check_wrapped_once(run, &drop_in.driver.library());
        }
    }
}

#[test]
fn run_follows_the_vendor_and_replaces_another_drop_in() {
    let (mesa, vendor) = (DropIn::new(Driver::mesa()), Driver::swiftshader().library());
    let run = Run::command(&["run", "--drop-in", "--vendor", &vendor, "--"]);
    let run = mesa
        .serve(run)
        .env("LD_LIBRARY_PATH", format!("/kept:{}", mesa.folder));
    let folders = printed(run.clone().arg("printenv").arg("LD_LIBRARY_PATH"));
    let folders: Vec<_> = folders.split(':').collect();
    assert_eq!(folders[1..], ["/kept"]);
    assert_ne!(folders[0], mesa.folder);
    for build in ["linked", "dlopen"] {
        let run = run.clone().arg(native(build)).arg("open").arg("default");
        assert_eq!(run.field("renderer"), SWIFTSHADER);
        assert_eq!(run.traced("devices").ok().events("library").len(), 1);
    }
}

#[test]
fn the_vendor_variable_overrides_the_folders_driver() {
    let mesa = DropIn::new(Driver::mesa());
    for build in ["linked", "dlopen"] {
        let run = mesa.serve(Run::client(build, "open device,on=0"));
        let chosen = Driver::swiftshader().library();
        let chosen = run.clone().env("EGL_SHIM_VENDOR", chosen);
        assert_eq!(chosen.field("renderer"), SWIFTSHADER);
        // By this name the loader finds the stand-in.
        let bare = run.env("EGL_SHIM_VENDOR", "libEGL.so.1");
        assert_has!(bare.field("renderer"), "llvmpipe");
    }
}

#[test]
fn a_disabled_shim_leaves_the_driver_as_it_is() {
    let drop_in = DropIn::new(Driver::swiftshader());
    for build in ["linked", "dlopen"] {
        let run = Run::client(build, "client_string").env("EGL_SHIM_DISABLE", "1");
        let alone = run.clone().with(&drop_in.driver).without_shim();
        assert_eq!(drop_in.serve(run).field("names"), alone.field("names"));
    }
}

#[test]
fn list_sees_the_driver_behind_it() {
    let drop_in = DropIn::new(Driver::swiftshader());
    let list = drop_in.serve(Run::command(&["list", "--json"])).ok();
    assert_eq!(list.json()["devices"][0]["renderer"], SWIFTSHADER);
}

/// In front of a preloaded shim, MangoHud takes calls past it.
#[test]
fn mangohud_in_front_draws_and_the_shim_serves() {
    let (server, drop_in) = (Server::xvfb(), DropIn::new(Driver::mesa()));
    for build in ["linked", "dlopen"] {
        let client = native(build);
        let run = Run::new(&["mangohud", "--dlsym", &client, "open", "device,on=0"]);
        // It complains of this option at its first frame.
        let run = server.serve(run.env("MANGOHUD_CONFIG", "no_such_option=1"));
        let output = drop_in.serve(run).traced("devices").ok();
        assert_has!(output.stderr, "no_such_option");
        assert_has!(output.rows()[0]["extensions"], "EGL_MESA_device_hash");
        assert_eq!(output.events("summary")[0]["frames"], 1);
    }
}
