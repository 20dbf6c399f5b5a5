//! Programs that other people wrote.

use std::collections::BTreeSet;

use shim_tests::{Driver, Run, Server, root, text};

const PIGLIT: &str = "/usr/lib/x86_64-linux-gnu/piglit";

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

#[test]
fn no_egl_test_of_piglits_breaks_on_mesa() {
    let server = Server::xvfb();
    // The command lines of the tests in piglit's own profile.
    let script = format!(
        "import ast, gzip, xml.etree.ElementTree as xml
for option in xml.parse(gzip.open('{PIGLIT}/tests/opengl.xml.gz')).iter('option'):
    if option.get('name') == 'command': print(*ast.literal_eval(option.get('value')))"
    );
    let profile = Run::new(&["python3", "-c", &script]).ok().stdout;
    let tests: BTreeSet<_> = profile
        .lines()
        .filter(|line| line.split(' ').next().unwrap().contains("egl"))
        .collect();
    let run = |test: &str| server.serve(piglit(&format!("{test} -auto")));
    let passing: Vec<_> = tests
        .iter()
        .filter(|test| passes(&run(test).without_shim()))
        .collect();
    // This one crashes in about 3 runs of 10, with or without the shim. Every other gets one try.
    let tries = |test: &str| if test == "egl_khr_fence_sync" { 15 } else { 1 };
    let broken: Vec<_> = passing
        .iter()
        .filter(|test| !(0..tries(test)).any(|_| passes(&run(test))))
        .collect();
    println!("{} of {} pass on Mesa alone", passing.len(), tests.len());
    assert!(passing.len() >= 30, "only {passing:?} pass on Mesa alone");
    assert!(broken.is_empty(), "{broken:?}");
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
