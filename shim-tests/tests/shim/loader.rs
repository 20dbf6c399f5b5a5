//! The ways to the shim, the ways past it, and other preloads.

use std::collections::BTreeSet;
use std::fs;

use shim_tests::{Arch, Driver, Run, Trait, built, copy, native, scratch, shim, systems, text};

const SHIM: &str = "libegl_device_shim.so";

#[test]
fn every_packaged_library_exports_egl_its_own_functions_and_its_hooks() {
    let header = fs::read_to_string("/usr/include/EGL/egl.h").unwrap();
    let core = header.lines().filter(|line| line.starts_with("EGLAPI "));
    let core = core.filter_map(|line| line.split([' ', '*']).find(|word| word.starts_with("egl")));
    let added = "dlsym __gmon_start__ egl_shim_has_started egl_shim_has_chosen egl_shim_hook_dlsym egl_shim_current_device \
                 __asan_default_options eglQueryDevicesEXT eglQueryDeviceAttribEXT eglQueryDeviceStringEXT eglQueryDeviceBinaryEXT \
                 eglQueryDisplayAttribEXT eglGetPlatformDisplayEXT eglCreatePlatformWindowSurfaceEXT \
                 eglCreatePlatformPixmapSurfaceEXT";
    let expected: BTreeSet<&str> = core.chain(added.split(' ')).collect();
    for arch in [Arch::Host, Arch::Aarch64, Arch::Armhf] {
        let symbols = Run::new(&["readelf", "--dyn-syms", "-W", &arch.shim()])
            .ok()
            .stdout;
        let defined = symbols.lines().filter(|line| {
            !line.contains(" UND ") && (line.contains("GLOBAL") || line.contains("WEAK"))
        });
        assert_eq!(
            defined
                .filter_map(|line| line.split(' ').next_back())
                .collect::<BTreeSet<_>>(),
            expected,
            "{arch:?}"
        );
    }
}

#[test]
fn it_needs_only_glibc() {
    let dynamic = Run::new(&["readelf", "-d", &shim()]).ok().stdout;
    let needed: Vec<_> = dynamic
        .lines()
        .filter(|line| line.contains("NEEDED"))
        .collect();
    assert!(
        needed
            .iter()
            .all(|line| line.contains("[libc.so") || line.contains("[ld-linux")),
        "{needed:?}"
    );
    assert!(!needed.is_empty());
}

#[test]
fn dlopen_leads_to_the_shim_by_any_name_and_in_any_scope() {
    for driver in [Driver::swiftshader(), Driver::mesa()] {
        let path = driver.library();
        for name in [
            "libEGL.so.1",
            "libEGL.so",
            &path,
            path.trim_end_matches(".1"),
        ] {
            let run = Run::case("open device,on=0")
                .with(&driver)
                .env("CLIENT_OPENS", name);
            assert_has!(run.field("extensions"), "EGL_MESA_device_hash");
            assert_has!(
                run.env("CLIENT_GLOBAL", "1").field("extensions"),
                "EGL_MESA_device_hash"
            );
        }
    }
}

#[test]
fn other_names_resolve_as_they_would() {
    for driver in crate::real_drivers() {
        for build in ["linked", "dlopen"] {
            let run = Run::client(
                build,
                "sources eglCreateImageKHR eglNothing glClear puts egl",
            )
            .with(&driver);
            assert_eq!(run.rows(), run.clone().without_shim().rows());
        }
    }
}

#[test]
fn a_private_copy_is_left_alone() {
    for private in ["bed/angle/libEGL.so", "bed/swiftshader/libEGL.so"].map(built) {
        let row = Run::case("sources eglGetDisplay")
            .env("CLIENT_OPENS", &private)
            .rows()
            .remove(0);
        assert_eq!(row["dlsym"], private);
        assert!(!row["proc"].contains(SHIM));
    }
}

#[test]
fn a_copy_beside_the_program_is_private_even_on_the_search_path() {
    let folder = scratch();
    let [program, library] = ["program", "libEGL.so"].map(|name| text(folder.path().join(name)));
    copy(&native("dlopen"), &program);
    copy(&built("bed/swiftshader/libEGL.so"), &library);
    let run = Run::new(&[&program, "sources", "eglGetDisplay"])
        .env("LD_LIBRARY_PATH", folder.path())
        .env("CLIENT_OPENS", &library);
    assert_eq!(run.field("dlsym"), library);
}

#[test]
fn libegl_may_be_closed_and_opened_again() {
    for driver in crate::real_drivers() {
        Run::case("reopen").with(&driver).ok();
    }
}

#[test]
fn a_program_that_sees_the_exports_need_not_load_libegl() {
    for driver in [Driver::swiftshader(), Driver::mesa(), Driver::vivante_4()] {
        Run::case("by_default_scope").with(&driver).ok();
    }
}

#[test]
fn dlerror_stays_null_on_real_drivers() {
    for driver in [Driver::swiftshader(), Driver::mesa()] {
        Run::case("dlerror_stays_null").with(&driver).ok();
    }
}

#[test]
fn vendor_replaces_the_systems_library() {
    for build in ["linked", "dlopen"] {
        let run = Run::client(build, "open device,on=0").env(
            "EGL_SHIM_VENDOR",
            format!(" {}, ", Driver::swiftshader().library()),
        );
        assert_eq!(run.field("renderer"), "Google SwiftShader");
    }
    // This vendor opens the system's library itself, and must get the real one.
    let run = Run::case("devices")
        .env("EGL_SHIM_VENDOR", native("hider/libEGL.so.1"))
        .env("HIDER_HIDES", "device");
    assert_has!(run.field("name"), "llvmpipe");
}

#[test]
fn a_bad_vendor_gives_errors_and_one_line_with_the_cause() {
    let causes = [
        ("/no/such.so", "No such file"),
        ("libm.so.6", "not an EGL driver"),
        (&shim(), "not an EGL driver"),
    ];
    for (vendor, cause) in causes {
        for build in ["linked", "dlopen"] {
            let output = Run::client(build, "no_driver")
                .env("EGL_SHIM_VENDOR", vendor)
                .ok();
            assert_eq!(output.stderr.lines().count(), 1);
            assert_has!(output.stderr, "EGL_SHIM_VENDOR", vendor, cause);
        }
    }
}

#[test]
fn no_libegl_gives_errors_and_one_line_with_the_cause() {
    let folder = scratch();
    for name in ["libEGL.so.1", "libEGL.so"] {
        fs::write(folder.path().join(name), "").unwrap();
    }
    let output = Run::case("by_default_scope fails")
        .env("LD_LIBRARY_PATH", folder.path())
        .ok();
    assert_eq!(output.stderr.lines().count(), 1);
    assert_has!(output.stderr, "no libEGL", "libEGL.so.1: file too short");
}

#[test]
fn a_program_without_egl_loads_opens_and_starts_nothing() {
    let folder = scratch();
    let trace = folder.path().join("trace");
    let calls = |preload: String| {
        let line = [
            "strace",
            "-f",
            "-E",
            &format!("LD_PRELOAD={preload}"),
            "-e",
            "trace=%file,%process",
            "true",
        ];
        let run = Run::new(&line)
            .without_shim()
            .unconfined()
            .traced("calls")
            .env("EGL_SHIM_TRACE_FILE", &trace);
        let stderr = run.select("nonsense").ok().stderr;
        stderr
            .lines()
            .map(|line| line.split('(').next().unwrap().to_string())
            .collect::<Vec<_>>()
    };
    assert_eq!(calls(shim()), calls(native("empty.so")));
    assert!(!trace.exists());
}

/// What depends on the `dlsym` hook, which is written anew for each architecture.
fn check_the_hook(arch: Arch) {
    let (driver, machine) = (Driver::gbm(), systems::hybrid_laptop());
    let client = |build, case: &str| Run::client_on(arch, build, case).with(&driver).on(&machine);
    client("dlopen", "dlerror_stays_null").ok();
    client("dlopen", "reopen").ok();
    assert_has!(
        client("dlopen", "sources eglGetDisplay").field("dlsym"),
        SHIM
    );
    assert_has!(
        client("dlopen", "sources glClear").field("dlsym"),
        "libEGL.so.1"
    );

    // A library opened RTLD_LOCAL that links libEGL, calls it from its constructor, and looks itself up.
    assert_eq!(
        client("dlopen", "plugin")
            .arg(arch.native("plugin.so"))
            .field("count"),
        "2"
    );

    // A driver that calls its own exports, from its constructor too, or hands them out.
    for habit in [Trait::CallsItself, Trait::LooksUpGlobally] {
        for build in ["linked", "dlopen"] {
            let run = client(build, "open device,on=0").with(&Driver::mesa().traits(&[habit]));
            assert_has!(run.field("renderer"), "Double");
        }
    }

    for (other, build) in [
        ("next.so", "linked"),
        ("handle.so", "linked"),
        ("hook.so", "dlopen"),
    ] {
        let [ours, other] = [arch.shim(), arch.native(other)];
        for preload in [format!("{ours}:{other}"), format!("{other}:{ours}")] {
            let output = client(build, "open device,on=0")
                .env("LD_PRELOAD", &preload)
                .traced("calls")
                .ok();
            assert_eq!(output.stdout.matches("interposed").count(), 1, "{preload}");
            assert_eq!(output.events("summary")[0]["frames"], 1, "{preload}");
        }
    }
}

#[test]
fn the_hook_on_x86_64() {
    check_the_hook(Arch::Host);
}

#[test]
fn the_hook_on_aarch64() {
    check_the_hook(Arch::Aarch64);
}

#[test]
fn the_hook_on_armhf() {
    check_the_hook(Arch::Armhf);
}

#[test]
fn a_program_may_open_libmali_and_never_name_libegl() {
    let machine = systems::rk3588();
    let run = Run::case("devices")
        .with(&Driver::mali())
        .on(&machine)
        .env("CLIENT_OPENS", "libmali.so.1");
    assert_has!(run.field("name"), "Mali-G610");
}
