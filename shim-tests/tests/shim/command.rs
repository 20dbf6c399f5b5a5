//! `egl-shim`: the command line, and running a program.

mod bytes;
mod list;
mod surroundings;

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use shim_tests::{Arch, Driver, Run, copy, egl_shim, native, scratch, shim, text};

#[test]
fn run_warns_where_preloading_cannot_work() {
    let folder = scratch();
    let setuid = text(folder.path().join("setuid"));
    copy("/bin/true", &setuid);
    fs::set_permissions(&setuid, Permissions::from_mode(0o4755)).unwrap();
    assert_has!(Run::command(&["run", &setuid]).ok().stderr, "setuid");
    assert_has!(
        Run::command(&["run", &native("static")]).ok().stderr,
        "statically linked"
    );
    assert_has!(
        Run::command(&["run", "true"])
            .env("EGL_SHIM_DISABLE", "1")
            .ok()
            .stderr,
        "EGL_SHIM_DISABLE"
    );
    assert_eq!(Run::command(&["run", "true"]).ok().stderr, "");
}

#[test]
fn run_warns_that_an_armhf_program_is_of_another_architecture() {
    assert_has!(
        Run::command(&["run", &Arch::Armhf.native("dlopen")])
            .output()
            .stderr,
        "another architecture"
    );
}

#[test]
fn run_says_what_a_program_that_links_the_systems_gles_needs_for_another_driver() {
    let vendor = Driver::swiftshader().library();
    let run = Run::command(&["run", "--vendor", &vendor, &native("links-gles")]);
    let output = run.ok();
    assert_has!(output.stdout, "renderer=none");
    assert_has!(output.stderr, "links the system's libGLESv2.so.2");
    let (_, folder) = output.stderr.split_once("set LD_LIBRARY_PATH=").unwrap();
    let output = run.env("LD_LIBRARY_PATH", folder.trim()).ok();
    assert_has!(output.stdout, "SwiftShader");
    assert_eq!(output.stderr, "");
}

#[test]
fn it_works_from_a_folder_with_a_space() {
    let folder = scratch();
    let home = text(folder.path().join("my files"));
    fs::create_dir(&home).unwrap();
    for file in [egl_shim(), shim()] {
        copy(&file, &home);
    }
    let run = Run::new(&[
        &format!("{home}/egl-shim"),
        "run",
        &native("dlopen"),
        "count",
    ])
    .without_shim();
    let output = run
        .with(&Driver::swiftshader())
        .env("HOME", &home)
        .env("TMPDIR", folder.path())
        .ok();
    assert_eq!((&*output.stdout, &*output.stderr), ("count=1\n", ""));
}

#[test]
fn the_library_is_written_out_only_where_no_one_else_can_write() {
    let folder = scratch();
    let place = |name: &str| text(folder.path().join(name));
    copy(&egl_shim(), &place("egl-shim"));
    fs::write(place("libegl_device_shim.so"), "not the library").unwrap();
    fs::create_dir(place("open")).unwrap();
    fs::set_permissions(place("open"), Permissions::from_mode(0o777)).unwrap();
    let run = Run::new(&[&place("egl-shim"), "path"])
        .without_shim()
        .unconfined();
    let run = run
        .env("XDG_CACHE_HOME", place("open"))
        .env("XDG_RUNTIME_DIR", place("own"));

    let paths: Vec<String> = std::thread::scope(|scope| {
        let commands: Vec<_> = (0..8).map(|_| run.plain_command()).collect();
        let racers: Vec<_> = commands
            .into_iter()
            .map(|mut it| scope.spawn(move || it.output().unwrap().stdout))
            .collect();
        racers
            .into_iter()
            .map(|racer| {
                String::from_utf8(racer.join().unwrap())
                    .unwrap()
                    .trim()
                    .into()
            })
            .collect()
    });
    assert!(
        paths
            .iter()
            .all(|path| *path == paths[0] && path.starts_with(&place("own"))),
        "{paths:?}"
    );
    assert_eq!(
        fs::metadata(&paths[0]).unwrap().permissions().mode() & 0o777,
        0o644
    );

    let whole = fs::read(&paths[0]).unwrap();
    fs::write(&paths[0], &whole[..1000]).unwrap();
    run.ok();
    assert!(fs::read(&paths[0]).unwrap() == whole);
}
