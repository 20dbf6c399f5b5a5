//! `egl-shim doctor`.

use std::fs;

use shim_tests::{Driver, Hardware, Machine, Run, copy, native, scratch, systems, text};

fn doctor<'a>() -> Run<'a> {
    Run::command(&["doctor"])
}

#[test]
fn it_shows_what_loads_and_what_is_added() {
    assert_has!(
        doctor().ok().stdout,
        "/libEGL.so.1\n",
        "Adds    EGL_EXT_explicit_device",
        "libEGL_mesa.so.0, from /",
        "yes: llvmpipe"
    );
    let machine = systems::rk3588();
    let run = doctor()
        .with(&Driver::mali())
        .on(&machine)
        .env("LD_LIBRARY_PATH", "")
        .env("LD_PRELOAD", native("mali/libmali.so.1"));
    assert_has!(run.ok().stdout, "libmali.so.1\n", "No problems found.");
}

#[test]
fn it_names_settings_that_will_not_work() {
    let output = doctor()
        .env("EGL_SHIM_DISABLE", "yes")
        .env("EGL_SHIM_SELECT", "frist")
        .ok();
    assert_has!(
        output.stdout,
        "EGL_SHIM_DISABLE is set",
        "EGL_SHIM_SELECT has a value that is ignored",
        "only, first, pin"
    );
    assert_has!(
        doctor().arg("--vendor=/tmp").output().exited(1).stdout,
        "the path of a driver's libEGL file"
    );
}

#[test]
fn it_names_a_denied_node_and_its_group() {
    let machine = Machine::new(&[Hardware::pci(
        "0000:01:00.0",
        "1002:740F",
        "amdgpu",
        "card0! renderD128!",
    )]);
    let group = Run::new(&["stat", "-c%G", "/dev/dri/renderD128"])
        .on(&machine)
        .ok()
        .stdout;
    let listed = Driver::listing("EGL_EXT_device_drm,/dev/dri/card0,/dev/dri/renderD128");
    for driver in [listed, Driver::gbm().traits("no-default-display")] {
        let output = doctor().with(&driver).on(&machine).output().exited(1);
        assert_has!(
            output.stdout,
            "may not open /dev/dri/renderD128",
            format!("usermod -aG {} ", group.trim())
        );
    }
}

#[test]
fn it_names_a_missing_vendor_file() {
    let output = doctor()
        .env("__EGL_VENDOR_LIBRARY_DIRS", "/nonexistent")
        .output()
        .exited(1);
    assert_has!(
        output.stdout,
        "libEGL_mesa.so.0 is installed, but no vendor JSON file names it",
        "unset __EGL_VENDOR_LIBRARY_DIRS"
    );

    let (machine, folder) = (systems::hybrid_laptop(), scratch());
    assert_has!(
        doctor().on(&machine).ok().stdout,
        "there is an NVIDIA GPU",
        "NVIDIA_DRIVER_CAPABILITIES",
        "only software"
    );
    copy(
        &native("empty.so"),
        &text(folder.path().join("libEGL_nvidia.so.0")),
    );
    let output = doctor()
        .on(&machine)
        .env("LD_LIBRARY_PATH", folder.path())
        .select("hardware")
        .output()
        .exited(1);
    assert_has!(
        output.stdout,
        "create /usr/share/glvnd/egl_vendor.d/10_nvidia.json",
        "\"hardware\" matches no device"
    );
}

#[test]
fn it_names_a_vendor_file_whose_library_does_not_load() {
    let folder = scratch();
    let [gone, broken] =
        ["10_gone.json", "20_broken.json"].map(|name| text(folder.path().join(name)));
    fs::write(
        &gone,
        r#"{"file_format_version":"1.0.0","ICD":{"library_path":"libEGL_gone.so.0"}}"#,
    )
    .unwrap();
    fs::write(&broken, "{").unwrap();
    let folders = format!("{}:/usr/share/glvnd/egl_vendor.d", text(folder.path()));
    assert_has!(
        doctor()
            .env("__EGL_VENDOR_LIBRARY_DIRS", folders)
            .ok()
            .stdout,
        format!(
            "{gone} names libEGL_gone.so.0, which does not load: libEGL_gone.so.0: cannot open shared object file"
        ),
        format!("{broken} is unusable: it is not JSON"),
    );
}

#[test]
fn it_names_a_libegl_that_shadows_the_systems() {
    let folder = scratch();
    let shadow = text(folder.path().join("libEGL.so.1"));
    // Without the library that it needs beside it.
    copy(&native("mali/libEGL.so.1"), &shadow);
    let output = doctor()
        .env("LD_LIBRARY_PATH", folder.path())
        .output()
        .exited(1);
    assert_has!(
        output.stdout,
        format!("{shadow} shadows the system's /"),
        "libmali.so.1: cannot open shared object file"
    );
}
