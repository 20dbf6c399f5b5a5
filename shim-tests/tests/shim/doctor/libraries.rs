//! Libraries that are missing, hidden, or not what they were taken for.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use shim_tests::{
    Arch, Driver, built, card, egl_shim, native, node, render_node, scratch, systems, text,
};

use super::{RADEON, Setup, advised, renderer};

const VENDORS: &str = "/usr/share/glvnd/egl_vendor.d";

/// With no GPU and no screen there is no default display, so only device 0 is drawn on.
#[track_caller]
fn follow_on_device_0(setup: &Setup, problem: &serde_json::Value) -> String {
    renderer(setup.run(&["sh", "-c", advised(problem).trim_end_matches(" default")]))
}

#[test]
fn an_old_libstdcxx_is_named_in_the_loaders_words() {
    // Mesa 22 loads its driver itself. Mesa 25 links it, and libglvnd is silent when that fails.
    for mesa in [Driver::mesa(), Driver::mesa_25()] {
        let folders = [Some(native("doctor/old")), mesa.folder(Arch::Host)];
        let path = folders.into_iter().flatten().collect::<Vec<_>>().join(":");
        let setup = Setup::new(systems::bare(), mesa).env("LD_LIBRARY_PATH", path);
        let problem = setup.diagnose(&[]).exited(1).only("library-too-old");
        assert_has!(
            problem["cause"],
            "LD_LIBRARY_PATH",
            "old/libstdc++.so.6: version `",
            "not found (required by"
        );
        assert_has!(follow_on_device_0(&setup, &problem), "llvmpipe");
    }
}

#[test]
fn a_boards_own_libegl_is_named_with_the_command_that_uses_it() {
    let mali = Setup::new(systems::rk3588(), Driver::mali())
        .env("LD_LIBRARY_PATH", "")
        .install(&native("mali/libEGL.so.1"), "lib/libEGL.so.1")
        .install(&native("mali/libmali.so.1"), "lib/libmali.so.1");
    let problem = mali.problem("board-libegl-unused");
    assert_has!(problem["cause"], "/usr/local/lib/libEGL.so.1");
    assert_has!(mali.follow(&problem), "Mali-G610");

    let pi = Setup::new(systems::only(node("vchiq")), Driver::broadcom_twins())
        .env("LD_LIBRARY_PATH", "")
        .env("DOUBLE_RENDERER", "VideoCore IV HW")
        .install(&native("broadcom/libbrcmEGL.so"), "lib/libbrcmEGL.so")
        .install(&native("broadcom/libbrcmGLESv2.so"), "lib/libbrcmGLESv2.so");
    let problem = pi.problem("board-libegl-unused");
    assert_eq!(pi.follow(&problem), "VideoCore IV HW");

    // That command preloads the board's GLES, which comes before the one that a program links.
    let command = problem["commands"][0].as_str().unwrap();
    let links_gles = command.replace("PROGRAM", &native("links-gles"));
    let output = pi.run(&["sh", "-c", &links_gles]).ok();
    assert_has!(output.stdout, "VideoCore IV HW");
    assert_eq!(output.stderr, "");
}

#[test]
fn vendor_is_told_what_to_give_instead() {
    let pi = Setup::new(systems::only(node("vchiq")), Driver::broadcom_twins())
        .env("LD_LIBRARY_PATH", "")
        .env("DOUBLE_RENDERER", "VideoCore IV HW");
    let half = native("broadcom/libbrcmEGL.so");
    let problem = pi
        .diagnose(&["--vendor", &half])
        .exited(1)
        .only("libegl-needs-gles");
    assert_has!(
        problem["cause"],
        "libbrcmGLESv2.so",
        "undefined symbol: glPointSizePointerOES"
    );
    assert_eq!(pi.follow(&problem), "VideoCore IV HW");

    let setup = Setup::radeon([card(0), render_node(128)]);
    for vendor in [
        "libEGL_mesa.so.0".into(),
        built("bed/nvidia/libEGL_nvidia.so.0"),
    ] {
        let problem = setup
            .diagnose(&["--vendor", &vendor])
            .exited(1)
            .only("vendor-is-not-libegl");
        assert_eq!(setup.follow(&problem), RADEON);
    }
    assert_has!(
        setup
            .diagnose(&["--vendor=/tmp"])
            .exited(1)
            .only("vendor-unusable"),
        "a driver's libEGL file"
    );

    let mali = Setup::new(systems::rk3588(), Driver::mali()).env("LD_LIBRARY_PATH", "");
    let problem = mali
        .diagnose(&["--vendor", &native("mali/libEGL.so.1")])
        .only("vendor-unusable");
    assert_has!(problem["cause"], "libmali.so.1: cannot open");
    assert_has!(mali.follow(&problem), "Mali-G610");
}

#[test]
fn mesa_without_its_vendor_file_is_registered_without_root() {
    let home = scratch();
    let mut setup = Setup::without_gpu().env("HOME", text(home.path()));
    setup.machine.own_folder(VENDORS);
    let problem = setup.diagnose(&[]).exited(1).only("mesa-unregistered");
    assert_has!(follow_on_device_0(&setup, &problem), "llvmpipe");
}

#[test]
fn a_vendor_list_that_leads_nowhere_is_named() {
    let setup = Setup::without_gpu().env("__EGL_VENDOR_LIBRARY_DIRS", "/nonexistent");
    let problem = setup.diagnose(&[]).exited(1).only("vendor-list");
    assert_has!(follow_on_device_0(&setup, &problem), "llvmpipe");
}

#[test]
fn mesas_driver_is_missing_or_broken() {
    let mut setup = Setup::without_gpu();
    let drivers = setup.machine.own_folder("/usr/lib/x86_64-linux-gnu/dri");
    assert_has!(
        setup.problem("mesa-missing"),
        "swrast_dri.so",
        "libgl1-mesa-dri"
    );
    fs::write(drivers.join("swrast_dri.so"), "cut").unwrap();
    assert_has!(
        setup.problem("driver-does-not-load")["cause"],
        "swrast_dri.so: file too short"
    );
}

#[test]
fn a_machine_with_no_libegl_is_told_the_package() {
    // The loader's cache and folders are empty, but for what the command itself needs.
    let mut setup = Setup::without_gpu();
    let folder = setup.machine.own_folder("/usr/lib/x86_64-linux-gnu");
    for name in [
        "ld-linux-x86-64.so.2",
        "libc.so.6",
        "libgcc_s.so.1",
        "libm.so.6",
    ] {
        fs::copy(
            format!("/usr/lib/x86_64-linux-gnu/{name}"),
            folder.join(name),
        )
        .unwrap();
    }
    assert_has!(
        setup.diagnose(&[]).exited(1).only("libegl-missing"),
        "libegl1"
    );
}

#[test]
fn broken_vendor_files_are_named() {
    let mut setup = Setup::without_gpu();
    let gone = r#"{"file_format_version":"1.0.0","ICD":{"library_path":"libEGL_gone.so.0"}}"#;
    setup.machine = (setup.machine)
        .file(&format!("{VENDORS}/10_gone.json"), gone)
        .file(&format!("{VENDORS}/20_broken.json"), "{");
    assert_has!(
        setup.diagnose(&[]).exited(0).only("vendor-file-broken")["cause"],
        "10_gone.json names libEGL_gone.so.0, which does not load: libEGL_gone.so.0: cannot open",
        "20_broken.json is unusable: it is not JSON",
    );
}

#[test]
fn a_drop_in_folder_is_seen_through_until_it_is_stale() {
    let cache = scratch();
    let mut setup = Setup::radeon([card(0), render_node(128)])
        .install(&native("double-1.5/libEGL.so.1"), "driver/libEGL.so.1")
        .env("XDG_CACHE_HOME", text(cache.path()));
    let path = setup.run(&[
        &egl_shim(),
        "path",
        "--drop-in",
        "--vendor",
        "/usr/local/driver/libEGL.so.1",
    ]);
    let folder = path.ok().stdout.trim().to_string();
    setup = setup.env("LD_LIBRARY_PATH", &folder);
    let diagnosis = setup.diagnose(&[]);
    assert_eq!(
        diagnosis.object["facts"]["libraries"]["libegl"],
        "/usr/local/driver/libEGL.so.1"
    );
    diagnosis.finds_no_problems();
    let list = setup.run(&[&egl_shim(), "list"]);
    assert_has!(list.ok().stdout, RADEON);

    fs::remove_file(setup.place("/usr/local", "driver/libEGL.so.1")).unwrap();
    assert_has!(
        setup.problem("stale-drop-in")["cause"],
        "/usr/local/driver/libEGL.so.1"
    );
}

#[test]
fn a_boards_libegl_behind_libglvnd_in_the_loaders_cache_is_named() {
    let mut setup = Setup::new(systems::rk3588(), Driver::mali())
        .env("LD_LIBRARY_PATH", "")
        .install(&native("mali/libEGL.so.1"), "board/gpu/lib/libEGL.so.1")
        .install(&native("mali/libmali.so.1"), "board/gpu/lib/libmali.so.1");
    let folders = "/usr/lib/x86_64-linux-gnu\n/usr/local/board/gpu/lib\n";
    fs::write(setup.place("/etc", "ld.so.conf"), folders).unwrap();
    setup.machine.own_folder("/var/cache");
    setup.run(&["/sbin/ldconfig", "-X"]).ok();
    let problem = setup.problem("board-libegl-unused");
    assert_has!(problem["cause"], "/usr/local/board/gpu/lib/libEGL.so.1");
    assert_has!(setup.follow(&problem), "Mali-G610");
}

#[test]
fn with_no_home_and_an_open_tmp_the_library_goes_elsewhere() {
    let path = |mode_of_others: u32| {
        let mut setup = Setup::without_gpu().install(&egl_shim(), "egl-shim");
        for (place, mode) in [
            ("/tmp", 0o777),
            ("/var/tmp", mode_of_others),
            ("/dev/shm", mode_of_others),
        ] {
            fs::set_permissions(
                setup.machine.own_folder(place),
                Permissions::from_mode(mode),
            )
            .unwrap();
        }
        setup.run(&["/usr/local/egl-shim", "path"]).output()
    };
    assert_has!(path(0o1777).exited(0).stdout, "/var/tmp/egl-shim-");
    let refusal = path(0o777).exited(1).stderr;
    assert_eq!(refusal.matches("egl-shim-").count(), 3, "{refusal}");
}

/// A GPU on PCI, whose driver is in `/usr/local/lib`. The loader takes SwiftShader.
pub fn swiftshader_before_the_driver() -> Setup {
    let mut setup = super::radeon()
        .env("LD_LIBRARY_PATH", "")
        .install(&native("double-1.5/libEGL.so.1"), "lib/libEGL.so.1");
    let swiftshader = Driver::swiftshader().library();
    setup
        .machine
        .replace_file("/usr/lib/x86_64-linux-gnu/libEGL.so.1.1.0", &swiftshader);
    setup
}

#[test]
fn another_libegl_that_drives_the_gpu_is_found_whichever_is_loaded() {
    let setup = swiftshader_before_the_driver();
    let problem = setup.problem("board-libegl-unused");
    assert_has!(problem["cause"], "/usr/local/lib/libEGL.so.1 drives");
    assert_eq!(setup.follow(&problem), RADEON);
}
