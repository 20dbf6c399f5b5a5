//! Programs that other people wrote.

use shim_tests::{Driver, Run, Server, root, text};

pub const PIGLIT: &str = "/usr/lib/x86_64-linux-gnu/piglit";

pub fn piglit<'a>(test: &str) -> Run<'a> {
    let line = format!("{PIGLIT}/bin/{test}");
    Run::new(&line.split(' ').collect::<Vec<_>>())
        .env("PIGLIT_PLATFORM", "x11_egl")
        .env("PIGLIT_SOURCE_DIR", PIGLIT)
}

pub fn passes(run: &Run) -> bool {
    run.output()
        .stdout
        .contains(r#"PIGLIT: {"result": "pass" }"#)
}

#[test]
fn piglits_device_tests_pass_on_every_real_driver() {
    let server = Server::xvfb();
    let common = "egl_ext_device_enumeration,egl_ext_device_query,egl_ext_client_extensions 1,\
                  egl_ext_client_extensions 2,egl_ext_client_extensions 3";
    for (index, driver) in crate::real_drivers().iter().enumerate() {
        let has_desktop_gl = index >= 2;
        for test in common
            .split(',')
            .chain(has_desktop_gl.then_some("egl_ext_device_base"))
        {
            let run = server.serve(piglit(test).with(driver));
            assert!(passes(&run), "{:?}", run.output());
        }
    }
}

fn check_python(script: &str, driver: &Driver, pixel: &str) {
    let run = Run::new(&[
        "/usr/bin/python3",
        &text(root().join("shim-tests/python").join(script)),
    ])
    .with(driver);
    assert_eq!(run.field("pixel"), pixel);
    assert_ne!(run.without_shim().output().code, 0);
}

#[test]
fn pyopengl_renders_only_with_the_shim() {
    for driver in [
        Driver::swiftshader(),
        Driver::angle(),
        Driver::mesa_without_devices(),
    ] {
        check_python("pyopengl.py", &driver, "ff00ff");
    }
}

#[test]
fn moderngl_renders_only_with_the_shim() {
    check_python(
        "triangle.py",
        &Driver::mesa_without_devices(),
        "ffff00 0000ff",
    );
}

#[test]
fn eglinfo_shows_the_device() {
    let run = Run::new(&["eglinfo"]).with(&Driver::swiftshader());
    assert_has!(
        run.output().stdout.split_once("Device #0").unwrap().1,
        "EGL_MESA_device_hash",
        "SwiftShader"
    );
    assert!(!run.without_shim().output().stdout.contains("Device #0"));
}

#[test]
fn a_windowed_program_runs_as_before() {
    let server = Server::xvfb();
    let run = server.serve(Run::new(&[
        "glmark2-es2",
        "--validate",
        "-b",
        "build",
        "-b",
        "texture",
        "-b",
        "shading",
    ]));
    let output = run.clone().traced("devices").ok();
    assert_eq!(output.stdout.matches("Validation: Success").count(), 3);
    assert_has!(output.events("renderer")[0]["renderer"], "llvmpipe");
    assert_eq!(
        [run.ok().stdout, run.without_shim().ok().stdout],
        [&*output.stdout; 2]
    );
}
