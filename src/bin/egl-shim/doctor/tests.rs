//! From facts to problems, with a function in place of the probe.

use common::egl::tokens::{PLATFORM_GBM_KHR, PLATFORM_X11_KHR};
use common::glvnd::{FILES_VARIABLE, FOLDERS_VARIABLE, MESA, NVIDIA};

use super::diagnosis::{Diagnosis, Problem};
use super::facts::Rendering::{Cpu, Gpu as OnGpu, Nothing};
use super::facts::*;
use super::rules::RULES;
use crate::child;
use crate::run::apptainer::Apptainer;
use crate::summary::search::NotFound;
use crate::survey::change::{CommandLine, Step};
use crate::survey::environment::Shadow;
use crate::survey::{Casualty, Device};
use crate::verdict::{Given, Use};

const WITH_NV: Container = Container::Apptainer(Apptainer::WithNv);
const WITHOUT_NV: Container = Container::Apptainer(Apptainer::WithoutNv);

type Change = fn(&mut Facts);

fn some(text: &str) -> Option<String> {
    Some(text.into())
}

fn attempt(result: Rendering) -> Attempt {
    Attempt {
        result,
        ..Attempt::default()
    }
}

fn gets(facts: &mut Facts, first_device: Rendering, default_display: Rendering) {
    facts.replays = vec![attempt(first_device), attempt(default_display)];
    facts.replays[0].request = child::Request::first_device();
}

fn set(facts: &mut Facts, name: &str, value: &str) {
    facts
        .environment
        .variables
        .insert(name.into(), value.into());
    facts.given.variables.insert(name.into(), value.into());
}

fn file(library: &str) -> VendorFile {
    VendorFile {
        file: "/vendor.json".into(),
        library: some(library),
        ..VendorFile::default()
    }
}

fn node(path: &str) -> Node {
    Node {
        path: path.into(),
        gid: 44,
        group_may_open: true,
        ..Node::default()
    }
}

/// One GPU that works, on Mesa.
fn sound() -> Facts {
    let mut facts = Facts {
        is_reproduced: true,
        ..Facts::default()
    };
    facts.gpus.push(Gpu {
        driver: "amdgpu".into(),
        nodes: vec![node("/dev/dri/renderD128")],
        ..Gpu::default()
    });
    facts.devices.push(Device {
        tried: true,
        renders: true,
        render_node: some("/dev/dri/renderD128"),
        has_cuda: Some(false),
        ..Device::default()
    });
    facts.libraries = Libraries {
        libegl: some("/lib/libEGL.so.1"),
        is_libglvnd: true,
        vendor_files: vec![file(MESA)],
        ..Libraries::default()
    };
    facts.libraries.mesa.path = some("/lib/libEGL_mesa.so.0");
    facts.nvidia.library.error = Some(format!("{NVIDIA}: cannot open shared object file"));
    facts.nvidia.library.is_absent = true;
    gets(&mut facts, OnGpu, OnGpu);
    facts
}

/// Only the CPU renders.
fn idle(facts: &mut Facts) {
    facts.devices[0].software = Some(true);
    gets(facts, Cpu, Cpu);
}

fn no_gpu(facts: &mut Facts) {
    idle(facts);
    facts.gpus.clear();
}

fn no_libegl(facts: &mut Facts, failure: Unusable) {
    (facts.libraries.libegl, facts.libraries.failure) = (None, Some(failure));
    facts.devices.clear();
    gets(facts, Nothing, Nothing);
}

fn given(facts: &mut Facts, is_libglvnd_vendor: bool, gles: Option<String>) {
    no_libegl(facts, Unusable::DoesNotLoad("undefined symbol".into()));
    facts.libraries.given = Some(Candidate {
        path: "/x.so".into(),
        is_libglvnd_vendor,
        gles,
    });
}

/// NVIDIA's module and nodes, with no library.
fn nvidia(facts: &mut Facts) {
    idle(facts);
    facts.nvidia.module_version = some("550.1");
    facts.nvidia.nodes = vec!["/dev/nvidiactl".into(), "/dev/nvidia0".into()];
    facts.gpus = vec![Gpu {
        driver: "nvidia".into(),
        nodes: vec![node("/dev/nvidia0")],
        ..Gpu::default()
    }];
}

fn nvidia_installed(facts: &mut Facts) {
    nvidia(facts);
    facts.nvidia.library = Load {
        path: some("/lib/libEGL_nvidia.so.0"),
        ..Load::default()
    };
}

fn nvidia_works(facts: &mut Facts) {
    nvidia_installed(facts);
    (facts.devices[0].software, facts.devices[0].has_cuda) = (None, Some(true));
}

fn in_container(facts: &mut Facts, container: Container) {
    nvidia(facts);
    facts.container = Some(container);
    set(facts, "NVIDIA_DRIVER_CAPABILITIES", "compute");
}

fn on_bus(facts: &mut Facts, driver: Option<String>) {
    no_gpu(facts);
    facts.gpus_without_nodes.push(PciGpu {
        name: String::new(),
        address: String::new(),
        is_nvidia: false,
        driver,
    });
}

fn loader_error(facts: &mut Facts, too_old: Option<String>, other_copy: Option<String>) {
    idle(facts);
    facts.libraries.loader_errors.push(LoaderError {
        text: "no".into(),
        too_old,
        other_copy,
    });
}

fn culprit(facts: &mut Facts, difference: Difference) {
    idle(facts);
    facts.culprit = Some(Culprit {
        differences: vec![difference],
        attempts: vec![attempt(OnGpu); 2],
        vendor_files: Vec::new(),
    });
}

fn variable(facts: &mut Facts, name: &str) {
    set(facts, name, "1");
    culprit(
        facts,
        Difference::Variable {
            name: name.into(),
            instead: None,
        },
    );
}

fn shadow(facts: &mut Facts, name: &str) {
    culprit(
        facts,
        Difference::Libraries(vec![Shadow {
            path: format!("/env/{name}"),
            hidden: format!("/lib/{name}"),
        }]),
    );
}

/// A program that made one request.
fn ran(facts: &mut Facts, wanted: child::Request, got: Rendering) -> &mut Program {
    facts.replays = vec![attempt(got)];
    facts.replays[0].request = wanted.clone();
    facts.program.insert(Program {
        status: Some(i32::from(got == Nothing)),
        processes: vec![Process::default()],
        libegls: vec![String::new()],
        renderers: Vec::from_iter((got != Nothing).then(|| attempt(got))),
        failure: some("a call failed").filter(|_| got == Nothing),
        requests: vec![Request {
            device: wanted.device,
            wanted,
            got: Some(got),
            ..Request::default()
        }],
        ..Program::default()
    })
}

fn on_another_gpu(facts: &mut Facts) {
    let program = ran(facts, child::Request::first_device(), OnGpu);
    program.processes[0].uses.push(RenderedOn {
        who: "process 7".into(),
        whereabouts: "on #3".into(),
        hash: String::new(),
        used: Use {
            given: Given::Allocation(Some(false)),
            software: Some(false),
        },
    });
}

fn on_own(platform: common::egl::Token, node: Option<String>) -> child::Request {
    child::Request {
        platform: Some(platform.0 as u32),
        has_own_native: true,
        node,
        ..child::Request::default()
    }
}

fn diagnose(change: Change, probe: impl Fn(&[Step]) -> [Rendering; 2]) -> Vec<Problem> {
    let mut facts = sound();
    change(&mut facts);
    let mut diagnosis = Diagnosis {
        facts: &facts,
        try_out: &mut |steps| Ok(probe(steps).map(attempt)[..facts.replays.len()].to_vec()),
        command_line: CommandLine {
            egl_shim: "egl-shim".into(),
            ..CommandLine::default()
        },
    };
    diagnosis.problems().unwrap()
}

fn words(problem: &Problem) -> String {
    let remedies = problem
        .remedies
        .iter()
        .map(|it| format!(" {} {}", it.text, it.command.as_deref().unwrap_or_default()));
    problem.cause.clone() + &remedies.collect::<String>()
}

/// A problem's id, some words of its text, and the change to the facts that causes it.
#[rustfmt::skip]
const CASES: &[(&str, &str, Change)] = &[
    ("stale-drop-in", "/gone", |it| it.libraries.lost_by_drop_in = some("/gone")),
    ("vendor-is-not-libegl", "/x.so", |it| given(it, true, None)),
    ("libegl-needs-gles", "/gles.so", |it| given(it, false, some("/gles.so"))),
    ("vendor-unusable", "/x.so", |it| given(it, false, None)),
    ("libegl-broken", "libx.so", |it| no_libegl(it, Unusable::DoesNotLoad("libx.so".into()))),
    ("libegl-missing", "libegl1", |it| no_libegl(it, Unusable::Absent)),
    ("libegl-missing", "Add --nv", |it| { in_container(it, WITHOUT_NV); no_libegl(it, Unusable::Absent) }),

    ("node-denied-by-cgroup", "renderD128", |it| { idle(it); it.gpus[0].nodes[0].denied_by = Some(Denial::Cgroup) }),
    ("node-denied-by-cgroup", "--device hardware", |it| {
        it.gpus[0].nodes.push(Node { denied_by: Some(Denial::Cgroup), ..node("/dev/nvidia1") });
        gets(it, Nothing, Nothing);
    }),
    ("node-needs-group", "usermod -aG 44", |it| { idle(it); it.gpus[0].nodes[0].denied_by = Some(Denial::Permissions) }),
    ("node-needs-udev-rule", "renderD*", |it| {
        idle(it);
        it.gpus[0].nodes[0] = Node { gid: 0, denied_by: Some(Denial::Permissions), ..node("/dev/dri/renderD128") };
    }),
    ("node-needs-udev-rule", "NVreg_DeviceFileMode", |it| {
        nvidia_installed(it);
        it.gpus[0].nodes[0] = Node { gid: 0, denied_by: Some(Denial::Permissions), ..node("/dev/nvidia0") };
    }),

    ("nvidia-unregistered", "no vendor file", |it| { nvidia_works(it); it.devices[0].unregistered = true }),
    ("nvidia-unregistered", "/vendor.json names /gone", |it| {
        nvidia_works(it);
        it.devices[0].unregistered = true;
        it.libraries.vendor_files.push(VendorFile { is_dangling: true, error: some("no"), ..file("/gone/libEGL_nvidia.so.0") });
    }),
    ("nvidia-nodes-missing", "/dev/nvidiactl", |it| { nvidia(it); it.nvidia.nodes.clear() }),
    ("nvidia-module-missing", "modprobe", |it| { nvidia_installed(it); it.nvidia.module_version = None }),
    ("nvidia-off-path", "/opt/x", |it| { nvidia(it); it.nvidia.library.elsewhere.push("/opt/x".into()) }),
    ("nvidia-capabilities", "compute,graphics", |it| in_container(it, Container::Docker)),
    ("nvidia-library-missing", "not denied graphics", |it| { in_container(it, Container::Docker); set(it, "NVIDIA_DRIVER_CAPABILITIES", "compute,display") }),
    ("nvidia-library-missing", "--nvccli", |it| in_container(it, WITH_NV)),
    ("nvidia-library-missing", "The host lacks", |it| in_container(it, Container::Cdi)),
    ("nvidia-library-missing", "the host lacks", |it| in_container(it, WITH_NV)),
    ("nvidia-library-missing", "Add --nv", |it| in_container(it, WITHOUT_NV)),
    ("nvidia-library-missing", "not denied graphics", |it| {
        nvidia(it);
        (it.container, it.nvidia.is_legacy_image) = (Some(Container::Docker), true);
        set(it, "NVIDIA_VISIBLE_DEVICES", "all");
    }),
    ("nvidia-library-missing", "flatpak update", |it| in_container(it, Container::Flatpak)),
    ("nvidia-version-mismatch", "535.1", |it| { nvidia_installed(it); it.nvidia.library_version = some("535.1") }),
    ("nvidia-library-incomplete", "eglcore", |it| { nvidia_installed(it); it.nvidia.core_error = some("eglcore") }),
    ("nvidia-mig", "MIG-1", |it| { nvidia_installed(it); it.nvidia.mig = some("MIG-1") }),
    ("nvidia-platform-missing", "15_nvidia_gbm.json", |it| { nvidia_works(it); ran(it, on_own(PLATFORM_GBM_KHR, None), Cpu); }),

    ("library-too-old", "/lib/new.so", |it| loader_error(it, some("/env/old.so"), some("/lib/new.so"))),
    ("library-too-old", "match the versions", |it| loader_error(it, some("/env/libc.so.6"), None)),
    ("vendor-list", FOLDERS_VARIABLE, |it| variable(it, FOLDERS_VARIABLE)),
    ("vendor-list", "leaves out NVIDIA", |it| { nvidia_installed(it); set(it, FILES_VARIABLE, "/mesa.json") }),
    ("software-forced", "GALLIUM_DRIVER=llvmpipe", |it| { idle(it); set(it, "GALLIUM_DRIVER", "llvmpipe") }),
    ("driver-variable", "DRI_PRIME=1", |it| variable(it, "DRI_PRIME")),
    ("libegl-shadowed", "from LD_LIBRARY_PATH", |it| { shadow(it, "libEGL.so.1"); set(it, "LD_LIBRARY_PATH", "/env/") }),
    ("libegl-bundled", "RPATH", |it| { shadow(it, "libEGL.so.1"); ran(it, child::Request::default(), Cpu); it.environment.bundle.rpath.push("/env".into()) }),
    ("libegl-bundled", "conda environment", |it| { shadow(it, "libEGL.so.1"); it.environment.bundle.rpath.push("/env".into()) }),
    ("libegl-bundled", "display has only OpenGL ES. /env", |it| { shadow(it, "libEGL.so.1"); it.replays[0].lack = some("has only OpenGL ES") }),
    ("library-shadowed", "/env/libdrm.so.2", |it| shadow(it, "libdrm.so.2")),
    ("wsl-gallium-driver", "d3d12", |it| { idle(it); it.libraries.d3d12 = Some(Load::default()) }),
    ("board-libegl-unused", "/mali/", |it| {
        idle(it);
        it.libraries.others.push(Candidate { path: "/mali/libEGL.so.1".into(), is_libglvnd_vendor: false, gles: None });
    }),
    ("mesa-unregistered", "50_mesa.json", |it| { idle(it); it.libraries.vendor_files.clear() }),
    ("driver-does-not-load", "Mesa's driver", |it| loader_error(it, None, None)),
    ("mesa-missing", "radeonsi", |it| { idle(it); it.libraries.missing_drivers.push("radeonsi_dri.so".into()) }),
    ("selector-unmet", "unset the variable", |it| it.unmet = some("no match")),
    ("selector-unmet", "The kernel shows no GPU", |it| { no_gpu(it); it.unmet = some("no match") }),

    ("driver-crashes", "device 1", |it| it.casualties.push(Casualty { target: "#1".into(), error: String::new() })),
    ("gpu-disabled", "vc4-kms-v3d", |it| {
        no_gpu(it);
        it.disabled_gpu = Some(TreeGpu { node: String::new(), compatible: "brcm,2711-v3d".into(), is_disabled: true });
    }),
    ("gpu-compute-only", "no context", |it| { idle(it); it.devices.push(Device { is_compute_only: true, ..Device::default() }) }),
    ("gpu-compute-only", "MI300X", |it| { no_gpu(it); it.accelerator = some("MI300X") }),
    ("first-device", "--device job", |it| { gets(it, Cpu, OnGpu); set(it, "SLURM_STEP_GPUS", "1") }),
    ("first-device", "--device hardware", |it| gets(it, Cpu, OnGpu)),
    ("display-server", "DISPLAY=:9", |it| { gets(it, OnGpu, Cpu); set(it, "DISPLAY", ":9") }),
    ("no-default-display", "--device hardware", |it| gets(it, OnGpu, Nothing)),
    ("device-fails", "no cause", |it| it.devices.push(Device { tried: true, error: some("no"), ..Device::default() })),
    ("gpu-not-passed-in", "/dev/dri", |it| on_bus(it, some("amdgpu"))),
    ("no-kernel-driver", "kernel", |it| on_bus(it, None)),
    ("gpu-not-driven", "no cause", idle),
    ("not-rendering", "no cause", |it| { no_gpu(it); it.devices.clear() }),

    ("program-chose-device", "--select pin", |it| {
        it.devices.push(Device { index: 1, has_cuda: Some(false), ..Device::default() });
        ran(it, child::Request { device: Some(1), ..child::Request::first_device() }, Cpu);
    }),
    ("program-chose-device", "open /dev/dri/renderD128", |it| { ran(it, on_own(PLATFORM_GBM_KHR, some("/dev/dri/card9")), Cpu); }),
    ("program-not-reached", "is static", |it| it.program = Some(Program { obstacle: some("is static"), ..Program::default() })),
    ("program-not-egl", "GLX", |it| it.program = Some(Program { other_api: some("GLX"), ..Program::default() })),
    ("program-not-egl", "run doctor inside", |it| it.program = Some(Program { status: Some(0), ..Program::default() })),
    ("program-not-egl", "in a container", |it| it.program = Some(Program { status: Some(1), ..Program::default() })),
    ("program-crashed", "crashed", |it| ran(it, child::Request::default(), OnGpu).has_crashed = true),
    ("program-call-failed", "has OpenGL 2.1", |it| { ran(it, child::Request::first_device(), Nothing); it.replays[0].lack = some("has OpenGL 2.1") }),
    ("program-call-failed", "in /mount went", |it| { ran(it, child::Request::first_device(), Nothing).gone.push("/mount".into()); it.is_reproduced = false }),
    ("program-not-egl", "is in /opt", |it| it.program = Some(Program { missing_library: Some(MissingLibrary { name: "libx.so".into(), is_certain: true, folders: vec!["/opt".into()] }), ..Program::default() })),
    ("program-took-no-device", "--select pin", |it| {
        let not_found = vec![NotFound { id: "none-taken", wanted: String::new(), found: String::new(), is_by_index: true }];
        it.program = Some(Program { libegls: vec![String::new()], not_found, ..Program::default() });
    }),
    ("program-lacks-library", "--drop-in", |it| it.program = Some(Program { missing_library: Some(MissingLibrary { name: "libEGL.so".into(), ..MissingLibrary::default() }), ..Program::default() })),
    ("program-call-failed", "inside the container", |it| ran(it, child::Request::default(), Nothing).apptainer = Some(Apptainer::WithNv)),
    ("program-two-gpus", "/dev/dri/renderD129 open", |it| {
        on_another_gpu(it);
        let program = it.program.as_mut().unwrap();
        program.processes[0].uses[0].used.given = Given::AnyGpu;
        program.open_nodes.push("/dev/dri/renderD129".into());
    }),
    ("program-needs-shim", "used EGL_EXT_platform_device", |it| ran(it, child::Request::first_device(), OnGpu).needed.push("EGL_EXT_platform_device")),
    ("program-outside-allocation", "process 7 rendered on #3", on_another_gpu),

    ("vendor-file-broken", "/vendor.json", |it| it.libraries.vendor_files.push(VendorFile { error: some("no"), ..file("libx.so") })),
    ("shim-disabled", "EGL_SHIM_DISABLE", |it| it.is_disabled = true),
    ("shim-variable-ignored", "EGL_SHIM_DEVICES", |it| set(it, "EGL_SHIM_DEVICES", "0")),
];

/// These are told only where no change helps.
#[rustfmt::skip]
const INCURABLE: &[(&str, &str, Change)] = &[
    ("wsl-library-missing", "wsl --update", |it| { idle(it); it.libraries.d3d12 = Some(Load { error: some("no"), ..Load::default() }) }),
    ("display-server", "lies in the display server", |it| { set(it, "DISPLAY", ":9"); ran(it, on_own(PLATFORM_X11_KHR, None), Cpu); }),
    ("program-call-failed", "no cause", |it| { ran(it, child::Request::first_device(), Nothing); }),
    ("program-on-cpu", "no cause", |it| { ran(it, child::Request::first_device(), Cpu); }),
];

#[test]
fn each_fault_is_one_problem() {
    assert!(diagnose(|_| {}, |_| [OnGpu; 2]).is_empty());
    assert!(diagnose(no_gpu, |_| [Cpu; 2]).is_empty());
    for (cases, result) in [(CASES, OnGpu), (INCURABLE, Nothing)] {
        for &(id, said, change) in cases {
            let problems = diagnose(change, |_| [result; 2]);
            assert_eq!(
                Vec::from_iter(problems.iter().map(|it| it.id)),
                [id],
                "{said}"
            );
            assert!(
                words(&problems[0]).contains(said),
                "{said} is not in: {}",
                words(&problems[0])
            );
        }
    }
    for rule in RULES {
        assert!(
            CASES.iter().chain(INCURABLE).any(|case| case.0 == rule.id),
            "{} has no case",
            rule.id
        );
    }
}

#[test]
fn whatever_the_fault_a_change_that_does_not_help_is_no_command() {
    // The command for `program-needs-shim` changes nothing: it is how the program ran.
    for &(id, _, change) in CASES.iter().filter(|it| it.0 != "program-needs-shim") {
        for remedy in diagnose(change, |_| [Nothing; 2])
            .iter()
            .flat_map(|it| &it.remedies)
        {
            assert!(
                remedy
                    .command
                    .as_ref()
                    .is_none_or(|it| it.contains("sudo ")),
                "{id}: {:?}",
                remedy.command
            );
        }
    }
}

#[test]
fn a_change_for_a_known_cause_is_a_command_or_says_why_not() {
    fn forced(facts: &mut Facts) {
        idle(facts);
        set(facts, "LIBGL_ALWAYS_SOFTWARE", "1");
    }
    let cases: [(Change, [Rendering; 2], &str); 6] = [
        (
            |it| {
                forced(it);
                gets(it, Nothing, Nothing)
            },
            [Cpu, Cpu],
            "on the CPU and not on the GPU",
        ),
        (forced, [OnGpu, Cpu], "Run without that PROGRAM"),
        (forced, [Cpu, Cpu], "it was not enough"),
        (forced, [OnGpu, Nothing], "it did worse"),
        (
            |it| {
                forced(it);
                it.is_reproduced = false
            },
            [OnGpu, OnGpu],
            "could not try it",
        ),
        (
            |it| {
                forced(it);
                it.given.variables.clear();
                ran(it, child::Request::default(), Cpu);
            },
            [Cpu, Cpu],
            "its launcher sets",
        ),
    ];
    for (change, results, said) in cases {
        let text = words(&diagnose(change, |_| results)[0]);
        assert!(text.contains(said), "{said} is not in: {text}");
    }
}

#[test]
fn a_variable_that_names_gpus_is_quoted_where_there_are_none() {
    for (name, value, is_quoted) in [
        ("CUDA_VISIBLE_DEVICES", "0,1", true),
        ("SLURM_STEP_GPUS", "2", true),
        ("NVIDIA_VISIBLE_DEVICES", "all", true),
        ("NVIDIA_VISIBLE_DEVICES", "void", false),
        ("CUDA_VISIBLE_DEVICES", "-1", false),
        ("CUDA_VISIBLE_DEVICES", "", false),
    ] {
        let mut facts = sound();
        no_gpu(&mut facts);
        set(&mut facts, name, value);
        let report = super::text::report(&facts, &[]);
        let sentence = format!("{name}={value} names GPUs that are not here");
        assert_eq!(report.contains(&sentence), is_quoted, "{report}");
    }
}
