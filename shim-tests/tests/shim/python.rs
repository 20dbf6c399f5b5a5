//! The Python package, from its wheel, in a fresh virtual environment and with no preload.

mod conda;

use std::fs;

use serde_json::Value;
use shim_tests::{Driver, Run, Vm, built, copy, native, node, root, scratch, systems, text};
use tempfile::TempDir;

use crate::jobs::{geforce, geforces};

const PYTHON: &str = "/usr/bin/python3";
const SWIFTSHADER: &str = "Google SwiftShader";

/// Installs the wheel that suits the target which the options describe.
fn pip(before: &[&str], options: &[&str]) {
    let wheels = built("package");
    let install = "install --quiet --no-index --no-cache-dir --only-binary=:all: egl-device-shim";
    let install: Vec<_> = install.split(' ').collect();
    let line = [&[PYTHON, "-m", "pip"], before, &install, options].concat();
    let run = Run::new(&line).arg("--find-links").arg(wheels);
    run.without_shim().ok();
}

fn script(name: &str) -> String {
    text(root().join("shim-tests/python").join(name))
}

fn linked_client() -> String {
    native("hosted/linked.so")
}

/// A client that links its own copy of libglvnd, as some wheels do.
fn bundling_client() -> String {
    native("hosted/bundling.so")
}

struct Venv(TempDir);

impl Venv {
    fn new() -> Self {
        Self::inside(scratch())
    }

    fn inside(folder: TempDir) -> Self {
        let venv = Self(folder);
        // The loader's variables cannot hold this name.
        let create = [PYTHON, "-m", "venv", "--without-pip", &venv.path("my env")];
        Run::new(&create).without_shim().ok();
        pip(&["--python", &venv.path("my env/bin/python")], &[]);
        venv
    }

    fn path(&self, name: &str) -> String {
        text(self.0.path().join(name))
    }

    /// One of its programs, on SwiftShader. The environment is not activated.
    fn run<'a>(&self, program: &str, arguments: &[&str]) -> Run<'a> {
        let program = self.path(&format!("my env/bin/{program}"));
        Run::new(&[&["env", "-C", &self.path(""), &program], arguments].concat())
            .without_shim()
            .with(&Driver::swiftshader())
            .env("HOME", self.0.path())
            .env("PYTHONPATH", built("bed/python_clients"))
    }

    /// A case of `enabling.py`.
    fn case<'a>(&self, arguments: &[&str]) -> Run<'a> {
        let run = self.run("python", &[&[&*script("enabling.py")], arguments].concat());
        run.env("EGL_SHIM_TRACE_FORMAT", "json")
    }

    /// What `egl-shim path` prints with these flags.
    fn egl_shim_path(&self, flags: &[&str]) -> String {
        let run = self.run("egl-shim", &[&["path"], flags].concat());
        run.ok().stdout.trim_end().into()
    }
}

/// The case's client renders once, on the device that was selected through the shim.
#[track_caller]
fn check_selected(run: Run) {
    let output = run.ok();
    assert_has!(output.stdout, "renderer=", "EGL_MESA_device_hash");
    assert_eq!(output.events("selected").len(), 1, "{}", output.stderr);
}

fn on_mesa(run: Run) -> Run {
    run.env("LD_LIBRARY_PATH", "")
}

#[test]
fn pip_finds_a_whole_wheel_for_each_machine_and_python() {
    let version = Run::command(&["--version"]).ok().stdout;
    let version = version.trim().replace("egl-shim ", "");
    for (machine, package, python) in [
        ("x86_64", "x86_64", "3.8"),
        ("aarch64", "aarch64", "3.14"),
        ("armv7l", "armhf", "3.8"),
    ] {
        let target = scratch();
        let options = [
            format!("--platform=manylinux2014_{machine}"),
            format!("--python-version={python}"),
            format!("--target={}", text(target.path())),
        ];
        pip(&[], &options.each_ref().map(String::as_str));
        let read = |name: &str| fs::read(target.path().join(name)).unwrap();
        let packaged = built(&format!("package/{package}/bin/egl-shim"));
        assert!(read("bin/egl-shim") == fs::read(packaged).unwrap());
        assert_eq!(read("egl_shim/py.typed"), b"");
        let metadata = read(&format!("egl_device_shim-{version}.dist-info/METADATA"));
        let metadata = String::from_utf8(metadata).unwrap();
        assert!(!metadata.contains("Requires-Dist"), "{metadata}");
    }
}

#[test]
fn the_wheel_runs_the_readmes_first_example() {
    let venv = Venv::new();
    crate::readme::check_first_example(&venv.path("my env/bin/egl-shim"));
}

#[test]
fn the_module_finds_its_command_after_any_kind_of_install() {
    let folder = scratch();
    let place = text(folder.path());
    let code = "import egl_shim; print(egl_shim.devices())";
    let run = Run::new(&[PYTHON, "-c", code]).without_shim();
    let run = run.with(&Driver::swiftshader()).env("HOME", &place);
    pip(&[], &["--target", &format!("{place}/target")]);
    pip(&[], &["--prefix", &format!("{place}/prefix")]);
    let modules = Run::new(&["find", &place, "-name", "egl_shim", "-printf", "%h\n"]).ok();
    assert_eq!(modules.stdout.lines().count(), 2);
    for site in modules.stdout.lines() {
        assert_has!(run.clone().env("PYTHONPATH", site).ok().stdout, SWIFTSHADER);
    }

    fs::remove_file(format!("{place}/target/bin/egl-shim")).unwrap();
    let broken = run.env("PYTHONPATH", format!("{place}/target")).output();
    assert_has!(broken.stderr, "egl_shim.Error", "install the");
}

#[test]
fn pyopengl_and_moderngl_render_on_a_driver_with_no_devices() {
    let venv = Venv::new();
    let hider = Driver::mesa_without_devices();
    for (name, driver, pixel) in [
        ("pyopengl.py", &Driver::swiftshader(), "ff00ff"),
        ("pyopengl.py", &hider, "ff00ff"),
        ("triangle.py", &hider, "ffff00 0000ff"),
    ] {
        let enabled = venv.case(&["script", &script(name)]).with(driver);
        assert_eq!(enabled.field("pixel"), pixel);
        let alone = venv.run("python", &[&script(name)]).with(driver);
        assert_ne!(alone.output().code, 0);
    }
}

#[test]
fn a_library_that_links_libegl_or_its_own_copy_gets_the_selector_and_the_trace() {
    let venv = Venv::new();
    for (client, libegl) in [
        (linked_client(), "libEGL.so.1"),
        (bundling_client(), "libEGL-0a1b2c3d.so.1"),
    ] {
        let run = on_mesa(venv.case(&["client", &client, "trace"]));
        assert_has!(run.field("renderer"), "llvmpipe");
        let trace = fs::read_to_string(venv.path("trace")).unwrap();
        assert_has!(trace, libegl, r#""selectors":"0""#, r#""frames":1"#);
        fs::remove_file(venv.path("trace")).unwrap();
    }
}

#[test]
fn a_renamed_libegl_that_is_opened_by_its_path_is_reached_and_vulkan_is_told_of() {
    let (venv, render) = (
        Venv::new(),
        root().join("shim-tests/programs/recipes/render.py"),
    );
    let run = venv.case(&[
        "by_path",
        "cuda:2",
        &text(render),
        &native("hosted/libEGL-0a1b2c3d.so.1"),
    ]);
    assert_eq!(run.with(&geforces()).field("renderer"), geforce(2));
    let vulkan = venv
        .case(&["vulkan"])
        .env("VK_ICD_FILENAMES", built("bed/lavapipe/icd.json"));
    assert_has!(vulkan.ok().stderr, "used Vulkan and not EGL");
}

#[test]
fn children_inherit_it_by_fork_spawn_and_forkserver() {
    let output = Venv::new().case(&["children", &linked_client()]).ok();
    assert_eq!(output.stdout.matches("EGL_MESA_device_hash").count(), 3);
    assert_eq!(output.events("selected").len(), 3, "{}", output.stderr);
}

#[test]
fn workers_that_are_already_running_are_warned_of() {
    let output = Venv::new().case(&["pool"]).ok();
    assert_has!(output.stderr, "RuntimeWarning", "already running (2)");
}

#[test]
fn other_arguments_work_until_egl_is_used_and_the_same_ones_always() {
    let venv = Venv::new();
    let run = venv.case(&["again", &linked_client()]);
    assert_has!(run.ok().stdout, "too late to change EGL_SHIM_DEVICE");
    check_selected(run);
}

#[test]
fn forked_workers_choose_their_gpus_after_the_parent_has_imported_mujoco() {
    let venv = Venv::new();
    let run = venv.case(&["after_mujoco", &linked_client(), "cuda:3", "cuda:1"]);
    let run = run.with(&geforces()).env("PYTHONPATH", built("bed/mujoco"));
    assert_eq!(
        run.env("MUJOCO_GL", "egl").column("renderer"),
        [3, 1].map(geforce)
    );
}

#[test]
fn enable_takes_a_list_and_current_is_the_row_that_renders() {
    let venv = Venv::new();
    let run = venv.case(&["current", &linked_client()]).with(&geforces());
    let output = run.ok();
    assert_has!(output.stdout, geforce(1), "is_a_row=True\tcuda=1");
    assert_eq!(
        on_mesa(venv.case(&["moderngl", "0"])).field("is_a_row"),
        "True"
    );
}

#[test]
fn a_refusal_says_what_to_do_and_changes_nothing() {
    let rows = Venv::new().case(&["refusals", &linked_client()]).rows();
    let expected = [
        ["\"radeon\" matches no device", "egl_shim.devices()"],
        ["device is empty", "leave it out"],
        ["select does nothing", "device"],
        ["sideways", "only, first, pin"],
        ["everything", "devices, calls"],
        ["/nonexistent/trace", "a folder of yours"],
        ["EGL_SHIM_DISABLE", "unset it"],
        ["\"geforce\" matches no device", "egl_shim.doctor()"],
    ];
    for (row, [cause, advice]) in rows.iter().zip(expected) {
        assert_has!(row["refused"], cause, advice);
    }
    assert_eq!(rows[expected.len()]["renderer"], SWIFTSHADER);
}

#[test]
fn a_driver_that_does_not_load_changes_nothing() {
    let venv = Venv::new();
    // Without the library that it needs.
    copy(&Driver::mali().library(), &venv.path(""));
    let run = venv.case(&["refused_after_loading"]);
    let refusal = run.env("LD_LIBRARY_PATH", venv.path("")).field("refused");
    assert_has!(refusal, "libmali.so.1", "egl_shim.doctor()");
}

#[test]
fn it_is_too_late_once_any_libegl_is_loaded() {
    let venv = Venv::new();
    for (library, named) in [
        ("libEGL.so", "libEGL.so"),
        (&linked_client(), "libEGL.so"),
        (&bundling_client(), "libEGL-0a1b2c3d.so.1"),
    ] {
        let refusal = on_mesa(venv.case(&["refused_after_loading", library])).field("refused");
        assert_has!(refusal, "too late", named, "Restart", "egl-shim run");
    }
}

#[test]
fn a_shim_that_is_there_already_takes_the_arguments_until_egl_is_used() {
    let venv = Venv::new();
    let elsewhere = venv.path("renamed.so");
    copy(&venv.egl_shim_path(&[]), &elsewhere);
    let drop_in = venv.egl_shim_path(&["--drop-in"]) + ":" + &built("bed/swiftshader");
    for (name, value) in [("LD_PRELOAD", &elsewhere), ("LD_LIBRARY_PATH", &drop_in)] {
        let case = |case: &str| venv.case(&[case, &linked_client()]).env(name, value);
        check_selected(case("enabled_after_loading"));
        assert_has!(case("refused_after_using").ok().stdout, "too late to");
    }
    let bundling = venv.case(&["enabled_after_loading", &bundling_client()]);
    check_selected(bundling.env("LD_PRELOAD", &elsewhere));
}

#[test]
fn a_preloaded_shim_that_cannot_be_asked_is_named() {
    let venv = Venv::new();
    let old = venv.path("libegl_device_shim.so");
    copy(&native("empty.so"), &old);
    let run = venv.case(&["refused_after_loading"]);
    let refusal = run.env("LD_PRELOAD", &old).field("refused");
    assert_has!(refusal, old, "without it in LD_PRELOAD");
}

#[test]
fn devices_and_doctor_give_what_the_command_does_and_load_no_driver() {
    let (venv, machine) = (Venv::new(), systems::hybrid_laptop());
    let with_gpus = |run: Run<'static>| run.with(&Driver::gbm()).on(&machine).select("radeon");
    let ours = with_gpus(venv.case(&["survey"])).ok().json();
    let command = |name: &str| with_gpus(venv.run("egl-shim", &[name, "--json"])).output();
    assert_eq!(ours["devices"].as_array().unwrap().len(), 2);
    assert_eq!(ours["devices"], command("list").json()["devices"]);
    let problem = &command("doctor").json()["problems"][0];
    assert_has!(problem["cause"], "radeon");
    for field in ["id", "cause", "fix", "commands"] {
        assert_eq!(ours["problems"][0][field], problem[field]);
    }

    let no_vendor = on_mesa(venv.case(&["survey"])).env("__EGL_VENDOR_LIBRARY_DIRS", "/none");
    let output = no_vendor.ok();
    assert_eq!(output.json()["shown"][0], "No devices.");
    assert_has!(output.stderr, "RuntimeWarning", "no devices");
}

#[test]
fn a_drivers_text_is_shown_and_not_obeyed() {
    let (venv, machine) = (Venv::new(), systems::only(node("mali")));
    let driver = Driver::mali_fbdev().renderer("<img src=x> \x1b[2J");
    let run = venv.case(&["survey"]).with(&driver).on(&machine);
    let answer = run.select("<script>").ok().json();
    let shown = |index: usize| answer["shown"][index].as_str().unwrap();
    for (plain, html) in [(shown(0), shown(1)), (shown(2), shown(3))] {
        assert_has!(plain, r"<img src=x> \x1b[2J");
        assert_has!(html, r"&lt;img src=x&gt; \x1b[2J");
        assert!(!html.contains("<img") && !html.contains("<script"));
    }
    assert_has!(shown(3), "&lt;script&gt;");
}

#[test]
fn it_works_in_a_jupyter_kernel_that_is_already_running() {
    let venv = Venv::new();
    let render = format!("%run {}", script("pyopengl.py"));
    let cells = [
        "import egl_shim; egl_shim.devices()",
        "egl_shim.doctor()",
        "egl_shim.enable(device='radeon')",
        "egl_shim.enable(device=0)",
        &render,
        "egl_shim.enable(device=0)",
        "egl_shim.enable(device='software')",
    ];
    let run = venv.run("python", &[&[&*script("notebook.py")], &cells[..]].concat());
    let shown = run.ok().json();
    for table in [&shown[0], &shown[1]] {
        assert_has!(table["text/html"], "<table", SWIFTSHADER);
        assert_has!(table["text/plain"], "Renders", SWIFTSHADER);
    }
    assert_has!(shown[2]["error"], "matches no device");
    assert_has!(shown[4]["stdout"], "pixel=ff00ff");
    assert_eq!([&shown[3]["error"], &shown[5]["error"]], [&Value::Null; 2]);
    assert_has!(shown[6]["error"], "too late", "the kernel");
}

#[test]
fn two_workers_each_render_on_a_gpu_of_their_own_in_the_accelerated_machine() {
    let vm = Vm::accelerated();
    let venv = Venv::inside(vm.scratch());
    for method in ["fork", "spawn"] {
        let run = venv.case(&["workers", method, "00:04.0", "00:05.0"]);
        let mut rows = run.with(&Driver::mesa_25()).in_vm(&vm).rows();
        rows.sort();
        let rows: Vec<_> = rows
            .iter()
            .map(|row| [&row["device"], &row["renderer"], &row["pixel"]])
            .collect();
        let expected = [
            ["00:04.0", "virgl (GPU4)", "ff00ff"],
            ["00:05.0", "virgl (GPU5)", "ff00ff"],
        ];
        assert_eq!(rows, expected);
    }
}
