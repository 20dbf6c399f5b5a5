//! The manual's recipes, run from its text. `programs/recipes` has the programs that they name.

mod apptainer;
mod image;
mod podman;
mod ray;
mod slurm;

use std::fs;
use std::path::Path;

use shim_tests::systems::*;
use shim_tests::{Driver, Output, Run, Vm, built, egl_shim, native, root, scratch, shim, text};
use tempfile::TempDir;

use crate::jobs::{geforce, geforces};

// Each recipe is known by a word in it.
const BOARD: &str = "--device 0";
const HIDING: &str = "EGL_SHIM_HIDE";
const CONTAINER: &str = "/shim.so:ro -e";
const CDI: &str = "egl-shim/device";
const RAY: &str = "ray.remote";
const MUJOCO: &str = "MUJOCO_GL";
const CI: &str = "pytest";
const WORKERS: &str = "vector.py";
const APPTAINER: &str = "apptainer";
const SYSTEMD: &str = "[Service]";
const SLURM: &str = "srun";
const TORCHRUN: &str = "torchrun";
const EVERY_PROGRAM: &str = "ld.so.preload";
const IMAGE: &str = "cargo vendor";
const WSL: &str = "GALLIUM_DRIVER";
const GSTREAMER: &str = "gst-launch";
/// It needs real GPUs, so its test is in `accelerated`.
const COMPOSITOR: &str = "WLR_RENDER_DRM_DEVICE";

/// The code blocks of the manual's section, without their fences.
fn blocks() -> Vec<String> {
    let manual = fs::read_to_string(root().join("LD_PRELOAD.md")).unwrap();
    let (_, rest) = manual.split_once("\n## Recipes\n").unwrap();
    let section = rest.split("\n## ").next().unwrap();
    let fenced = section.split("```").skip(1).step_by(2);
    fenced
        .map(|block| block.split_once('\n').unwrap().1.into())
        .collect()
}

#[track_caller]
fn recipe(word: &str) -> String {
    let found = blocks().into_iter().find(|block| block.contains(word));
    found.unwrap_or_else(|| panic!("no recipe has {word:?}"))
}

/// A user's folder, with their programs in it and the command on their path.
struct Home(TempDir);

impl Home {
    fn new() -> Self {
        Self::inside(scratch())
    }

    fn inside(home: TempDir) -> Self {
        let programs = root().join("shim-tests/programs/recipes");
        for name in [
            "render.py",
            "simulate.py",
            "cluster.py",
            "vector.py",
            "test_scene.py",
        ] {
            fs::copy(programs.join(name), home.path().join(name)).unwrap();
        }
        fs::copy(programs.join("render.py"), home.path().join("train.py")).unwrap();
        Self(home)
    }

    fn shell<'a>(&self, script: &str) -> Run<'a> {
        self.after(&[], script)
    }

    /// The same under one of `shim-tests/engines`, which takes these arguments first.
    fn under<'a>(&self, engine: &str, arguments: &[&str], script: &str) -> Run<'a> {
        let engine = text(root().join("shim-tests/engines").join(engine));
        self.after(&[&[&*engine], arguments].concat(), script)
    }

    fn after<'a>(&self, start: &[&str], script: &str) -> Run<'a> {
        let programs = text(root().join("shim-tests/programs/recipes"));
        let path = [
            &folder_of(&egl_shim()),
            &programs,
            &native(""),
            "/usr/bin:/bin",
        ]
        .join(":");
        Run::new(&[start, &["bash", "-ec", &format!("cd; {script}")]].concat())
            .without_shim()
            .env("HOME", self.0.path())
            .env("PATH", path)
            .env("PYTHONDONTWRITEBYTECODE", "1")
    }
}

fn folder_of(file: &str) -> String {
    text(Path::new(file).parent().unwrap())
}

/// What each run of `render.py` rendered with. Its pixel must be right.
#[track_caller]
fn renderers(output: &Output) -> Vec<String> {
    let mut rows = output.rows();
    rows.retain(|row| row.contains_key("pixel"));
    assert!(rows.iter().all(|row| row["pixel"] == "ff00ff"), "{rows:?}");
    rows.iter().map(|row| row["renderer"].clone()).collect()
}

#[test]
fn every_recipe_has_a_test() {
    let words = [
        BOARD,
        HIDING,
        CONTAINER,
        CDI,
        APPTAINER,
        SYSTEMD,
        SLURM,
        RAY,
        MUJOCO,
        WSL,
        GSTREAMER,
        COMPOSITOR,
        WORKERS,
        CI,
        TORCHRUN,
        EVERY_PROGRAM,
        IMAGE,
    ];
    for block in blocks() {
        assert!(words.iter().any(|word| block.contains(word)), "{block}");
    }
}

#[test]
fn a_board_gets_a_default_display() {
    let (home, machine) = (Home::new(), rk3588());
    let run = |script: &str| home.shell(script).with(&Driver::mali()).on(&machine);
    run("python3 render.py").output().exited(1);
    let output = run(&recipe(BOARD)).ok();
    assert_eq!(renderers(&output), ["Mali-G610 on display-subsystem"]);
}

#[test]
fn a_compositor_that_is_not_shown_the_device_platform_takes_gbm() {
    let (home, machine) = (Home::new(), rk3588());
    let block = recipe(HIDING);
    let line = block.lines().find(|line| line.contains(HIDING)).unwrap();
    let platform = |line: &str| {
        let run = home.shell(line).with(&Driver::mali()).on(&machine);
        let output = run.traced("devices").ok();
        assert_has!(output.stdout, "renderer=Mali-G610");
        output.events("display")[0]["request"].to_string()
    };
    assert_has!(platform(line), "GBM");
    assert_has!(platform("egl-shim run -- sway"), "DEVICE");
}

#[test]
fn a_service_gets_the_gpu_at_its_address() {
    let (home, machine) = (Home::new(), hybrid_laptop());
    let unit = recipe(SYSTEMD);
    let settings = unit
        .lines()
        .filter_map(|line| line.strip_prefix("Environment="));
    let settings: Vec<_> = settings.collect();
    // The package puts the library on the loader's path.
    let path = format!("LD_LIBRARY_PATH=$LD_LIBRARY_PATH:{}", folder_of(&shim()));
    let run = home.shell(&format!("{path} {} python3 render.py", settings.join(" ")));
    let output = run.with(&Driver::gbm()).on(&machine).ok();
    assert_eq!(renderers(&output), ["Double on 0000:01:00.0"]);
}

#[test]
fn each_of_torchruns_ranks_renders_on_the_gpu_that_it_computes_on() {
    let (home, machine) = (Home::new(), nvidia_server(4));
    let run = home.shell(&recipe(TORCHRUN)).with(&geforces()).on(&machine);
    assert_eq!(renderers(&run.ok()), [geforce(0), geforce(1)]);
    let narrowed = run.env("CUDA_VISIBLE_DEVICES", "3,2").ok();
    assert_eq!(renderers(&narrowed), [geforce(3), geforce(2)]);
}

#[test]
fn the_systems_preload_file_gives_every_program_devices() {
    let (home, mut machine) = (Home::new(), rk3588());
    machine.own_folder("/etc");
    let run = |script: &str| home.shell(script).with(&Driver::mali()).on(&machine);
    let program = run("RENDER_ON=0 python3 render.py");
    assert_ne!(program.output().code, 0);
    run(&format!("sudo() {{ \"$@\"; }}; {}", recipe(EVERY_PROGRAM))).ok();
    assert_eq!(renderers(&program.ok()), ["Mali-G610 on display-subsystem"]);
    assert_eq!(run("ls /").ok().stderr, "");
}

#[test]
fn mujoco_renders_on_the_jobs_gpu_or_on_the_cpu() {
    let (home, block) = (Home::new(), recipe(MUJOCO));
    let run = |line: usize| {
        home.shell(block.lines().nth(line).unwrap())
            .env("PYTHONPATH", built("bed/mujoco"))
    };
    let gpu = crate::versions::hardware::radeon();
    let [on_radeon, ..] = gpu.runs(run(0).env("ROCR_VISIBLE_DEVICES", "0"));
    // With `pin`, a number from the scheduler is as good as any.
    assert_has!(
        on_radeon.env("MUJOCO_EGL_DEVICE_ID", "1").field("renderer"),
        "radeonsi"
    );
    assert_has!(renderers(&run(1).ok())[0], "llvmpipe");
}

#[test]
fn gymnasiums_mujoco_workers_spread_over_the_accelerated_gpus() {
    let vm = Vm::with_gpus_and_avx(2);
    let home = Home::inside(vm.scratch());
    let modules = [built("bed/mujoco"), built("bed/gymnasium")].join(":");
    for method in ["fork", "spawn"] {
        let run = home.shell(&recipe(WORKERS)).env("PYTHONPATH", &modules);
        let output = run.env("START", method).env("WORKERS", "2").in_vm(&vm).ok();
        let mut drawn = renderers(&output);
        drawn.sort();
        assert_eq!(drawn, ["virgl (GPU4)", "virgl (GPU5)"], "{method}");
        assert_eq!(output.warnings(), [""; 0]);
    }
}

#[test]
fn pytest_passes_only_if_its_tests_and_its_workers_rendered_on_a_gpu() {
    let (machine, pytest) = (server(4), built("bed/pytest"));
    for flags in ["", "-n 2"] {
        let home = Home::new();
        let run = home.shell(&format!(
            "PATH=$PATH:{pytest}/bin; {} {flags}",
            recipe(CI).trim()
        ));
        let run = run.env("PYTHONPATH", &pytest);
        let on_gpu = run.clone().with(&crate::jobs::radeons()).on(&machine).ok();
        assert_has!(on_gpu.stdout, "4 passed");
        assert_has!(
            home.shell("egl-shim report --check gpu.json").ok().stdout,
            "AMD Radeon"
        );

        let on_cpu = run.clone().env("RENDER_ON", "0").output().exited(1);
        assert_has!(on_cpu.stdout, "4 passed");
        assert_has!(
            on_cpu.stderr,
            "expected \"hardware\", but process",
            "with llvmpipe"
        );
        let skipped = run.output().exited(1);
        assert_has!(skipped.stdout, "4 skipped");
        assert_has!(skipped.stderr, "no context was made current");
    }
}

#[test]
fn wsl_renders_through_d3d12() {
    let (home, machine) = (Home::new(), wsl());
    for driver in [Driver::wsl(), Driver::wsl_that_needs_the_variable()] {
        let output = home.shell(&recipe(WSL)).with(&driver).on(&machine).ok();
        assert_eq!(
            renderers(&output),
            ["D3D12 (NVIDIA GeForce RTX 3090) on device 0"]
        );
    }
}

#[test]
fn gstreamer_renders_with_no_screen_on_an_accelerated_gpu() {
    let vm = Vm::accelerated();
    let home = Home::inside(vm.scratch());
    let run = home.shell(&recipe(GSTREAMER)).in_vm(&vm);
    // GStreamer's own log has the renderer.
    let output = run.env("GST_DEBUG", "glcontext:4").ok();
    assert_has!(output.stderr, "GL_RENDERER: virgl");
    let frames = fs::read(home.0.path().join("frames.rgba")).unwrap();
    assert_eq!(frames.len(), 10 * 320 * 240 * 4);
    // The second bar of the test pattern is yellow.
    assert_eq!(frames[4 * (320 * 10 + 60)..][..4], [255, 255, 0, 255]);
}

#[test]
fn gstreamer_with_no_gpu_fails_and_says_why() {
    let output = Home::new().shell(&recipe(GSTREAMER)).output();
    assert_ne!(output.code, 0);
    assert_has!(output.warnings().join("\n"), "hardware");
}
