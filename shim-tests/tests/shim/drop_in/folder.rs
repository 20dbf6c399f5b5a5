//! Which driver the folder stands in for, and how it is written.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use shim_tests::{Driver, Run, built, copy, egl_shim, native, scratch, systems, text};

use super::{DropIn, SWIFTSHADER, Through, path, printed};

fn renderer(folder: &str) -> String {
    let run = Run::client("linked", "open device,on=0");
    run.through(folder).field("renderer")
}

/// Installs SwiftShader as a package would: a file with its version in its name, and the links to it.
fn install(folder: &Path, version: &str) {
    let (name, from) = (format!("libEGL.so.{version}"), built("bed/swiftshader"));
    fs::create_dir_all(folder).unwrap();
    copy(&format!("{from}/libGLESv2.so"), &text(folder));
    copy(&format!("{from}/libEGL.so"), &text(folder.join(&name)));
    for link in ["libEGL.so.1", "libEGL.so"] {
        symlink(&name, folder.join(link)).unwrap();
    }
}

#[test]
fn it_follows_the_flag_before_the_variable() {
    let home = scratch();
    let run = path().env("HOME", home.path());
    assert_has!(renderer(&printed(run.clone())), "llvmpipe");
    let run = run.env("EGL_SHIM_VENDOR", Driver::swiftshader().library());
    assert_eq!(renderer(&printed(run.clone())), SWIFTSHADER);
    let run = run.arg("--vendor").arg(Driver::mesa().library());
    assert_has!(renderer(&printed(run)), "llvmpipe");
}

#[test]
fn it_looks_past_drop_ins_and_files_that_cannot_load() {
    let (mesa, swiftshader) = (Driver::mesa(), Driver::swiftshader());
    let (mesa, swiftshader) = (DropIn::new(mesa), DropIn::new(swiftshader));
    let home = swiftshader.home.path();
    let mut foreign = fs::read(swiftshader.driver.library()).unwrap();
    foreign[18] = 183; // e_machine is EM_AARCH64
    fs::write(home.join("libEGL.so.1"), foreign).unwrap();
    let folders = [&mesa.folder, &text(home), &built("bed/swiftshader")];
    let run = path().through(&folders.map(String::as_str).join(":"));
    assert_eq!(printed(run.env("HOME", home)), swiftshader.folder);
    assert_eq!(printed(mesa.serve(path())), mesa.folder);
}

#[test]
fn it_finds_a_driver_that_only_the_loaders_cache_names() {
    let home = scratch();
    let place = text(home.path());
    let driver = Driver::mesa_without_devices().library();
    copy(&driver, &place);
    fs::write(home.path().join("ld.so.conf"), &place).unwrap();
    for format in ["new", "compat"] {
        // The folder for ldconfig's own notes is covered too, so that the system's stay as they are.
        let script = r#"/sbin/ldconfig -X -c "$1" -f ~/ld.so.conf -C ~/cache &&
            exec bwrap --dev-bind / / --bind ~/cache /etc/ld.so.cache "$2" path --drop-in"#;
        let sandbox = "bwrap --dev-bind / / --tmpfs /var/cache sh -c";
        let line: Vec<_> = sandbox.split(' ').collect();
        let run = Run::new(&[&line[..], &[script, "sh", format, &egl_shim()]].concat());
        let folder = printed(run.without_shim().unconfined().env("HOME", &place));
        let needs = Run::new(&["readelf", "-d", &format!("{folder}/libEGL.so.1")]);
        assert_has!(needs.ok().stdout, format!("[{place}/libEGL.so.1]"));
    }
}

#[test]
fn run_stands_in_for_the_programs_own_libegl() {
    let home = scratch();
    install(&home.path().join("lib"), "1.0");
    fs::create_dir(home.path().join("bin")).unwrap();
    let program = text(home.path().join("bin/viewer"));
    copy(&native("hosted/with-rpath"), &program);
    let run = Run::command(&["run", "--drop-in", &program, "open", "device,on=0"]);
    let run = run.env("HOME", home.path());
    assert_eq!(run.field("renderer"), SWIFTSHADER);
    let written = fs::read_dir(home.path().join(".cache/egl-shim")).unwrap();
    let folders: Vec<_> = written.map(|entry| text(entry.unwrap().path())).collect();
    assert_eq!(folders.len(), 1);
    assert_eq!(renderer(&folders[0]), SWIFTSHADER);
}

#[test]
fn a_driver_finds_the_libraries_beside_it() {
    let (drop_in, machine) = (DropIn::new(Driver::mali()), systems::rk3588());
    let run = drop_in.serve(Run::case("open device,on=0").on(&machine));
    assert_has!(run.field("renderer"), "Mali-G610");
}

#[test]
fn it_outlasts_an_upgrade_that_renames_the_driver() {
    let home = scratch();
    let lib = home.path().join("lib");
    install(&lib, "1.0");
    let run = path().env("HOME", home.path());
    let found = printed(run.clone().through(&text(&lib)));
    let named = printed(run.arg("--vendor").arg(lib.join("libEGL.so.1.0")));
    fs::remove_dir_all(&lib).unwrap();
    install(&lib, "1.1");
    assert_eq!([renderer(&found), renderer(&named)], [SWIFTSHADER; 2]);
}

#[test]
fn a_driver_that_has_moved_is_named_and_asking_again_mends_it() {
    let home = scratch();
    let [old, new] = ["old", "new"].map(|name| text(home.path().join(name)));
    install(old.as_ref(), "1.0");
    let run = path().env("HOME", home.path());
    let stale = printed(run.clone().through(&old));
    fs::rename(&old, &new).unwrap();

    let folders = format!("{stale}:{new}");
    let client = Run::client("linked", "count").through(&folders);
    assert_has!(
        client.output().exited(127).stderr,
        format!("{old}/libEGL.so.1")
    );
    assert_eq!(renderer(&printed(run.through(&folders))), SWIFTSHADER);
}

#[test]
fn a_vendor_that_cannot_serve_is_refused_with_the_cause() {
    let drop_in = DropIn::new(Driver::swiftshader());
    let dollar = drop_in.home.path().join("$LIB");
    install(&dollar, "1.0");
    let stand_in = format!("{}/libEGL.so", drop_in.folder);
    for (vendor, cause) in [
        ("/nonexistent/libEGL.so.1", "No such file"),
        ("libEGL-nonexistent.so", "not on the library path"),
        ("/etc/passwd", "not a library"),
        ("/usr/lib", "not a file"),
        ("libEGL_mesa.so.0", "not a libEGL"),
        (&stand_in, &drop_in.driver.library()),
        (&text(dollar.join("libEGL.so")), "would expand the $"),
    ] {
        let run = drop_in.serve(path()).arg("--vendor").arg(vendor);
        let output = run.output().exited(1);
        assert_has!(output.warnings()[0], vendor, cause);
        assert_eq!(output.stdout, "");
    }
    let no_drop_in = Run::command(&["path", "--vendor", &stand_in]);
    assert_has!(no_drop_in.output().exited(2).stderr, "--drop-in");
}

#[test]
fn it_is_whole_for_every_one_of_many_at_once_and_is_mended() {
    let home = scratch();
    // With no tools to be found, and a umask that lets anyone write.
    let line = ["/bin/sh", "-c", r#"umask 0; "$0" path --drop-in"#];
    let run = || {
        let run = Run::new(&line).arg(egl_shim()).env("PATH", "/nonexistent");
        let run = run.without_shim().env("HOME", home.path());
        let folder = printed(run.with(&Driver::swiftshader()));
        assert_eq!(renderer(&folder), SWIFTSHADER);
        folder
    };
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(run);
        }
    });

    let folder = run();
    let file = |name: &str| Path::new(&folder).join(name);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 3);
    for name in [".", "libEGL.so.1", "libEGL.so"] {
        let mode = fs::metadata(file(name)).unwrap().permissions().mode();
        assert_eq!(mode & 0o022, 0, "{name}");
    }
    fs::write(file("libEGL.so.1"), "cut short").unwrap();
    fs::remove_file(file("libegl_device_shim.so")).unwrap();
    assert_eq!(run(), folder);
}

#[test]
fn it_avoids_a_folder_that_is_shared_or_that_the_library_path_cannot_hold() {
    let home = scratch();
    let shared = home.path().join("shared");
    fs::create_dir(&shared).unwrap();
    fs::set_permissions(&shared, Permissions::from_mode(0o777)).unwrap();
    let own = text(home.path().join("own"));
    for cache in [shared, home.path().join("a;b")] {
        let run = path().env("XDG_CACHE_HOME", cache);
        assert!(printed(run.env("XDG_RUNTIME_DIR", &own)).starts_with(&own));
    }
}

#[test]
fn binutils_read_it_and_it_asks_for_no_executable_stack() {
    let drop_in = DropIn::new(Driver::mesa());
    for name in ["libEGL.so.1", "libEGL.so"] {
        let file = format!("{}/{name}", drop_in.folder);
        let output = Run::new(&["readelf", "--all", "--wide", &file]).ok();
        assert_eq!(output.stderr, "");
        assert_has!(output.stdout, format!("soname: [{name}]"));
        let stack = output.stdout.lines().find(|it| it.contains("GNU_STACK"));
        assert_has!(stack.unwrap(), " RW ");
    }
}
