//! With a selector, the chosen GPU is the one that renders, or one line says why not.

mod nvidia;
mod other_apis;

use shim_tests::systems::*;
use shim_tests::{
    Device, Driver, Fault, Hardware, Machine, Output, Run, Server, card, render_node, scratch,
};

use crate::{BAD_DEVICE, BAD_MATCH};

/// No server has this number, and the name keeps Xlib from trying TCP.
const DEAD_DISPLAY: &str = "unix:9999";

/// The program's only line of warning.
#[track_caller]
fn the_line(output: &Output) -> &str {
    assert_eq!(output.warnings().len(), 1, "{output:?}");
    output.warnings()[0]
}

/// The program's one display renders with `renderer`, and the shim says nothing.
#[track_caller]
fn assert_renders(run: &Run, renderer: &str) {
    let output = run.ok();
    assert_has!(output.stdout, format!("renderer={renderer}"));
    assert_eq!(output.warnings(), [""; 0]);
}

/// The program's one display renders with `renderer`, or else it is refused and one line says why.
#[track_caller]
fn assert_renders_or_is_told(run: &Run, renderer: &str) {
    let output = run.ok();
    match output.rows()[0].get("renderer") {
        Some(obtained) => assert_has!(obtained, renderer),
        None => assert!(!the_line(&output).is_empty()),
    }
}

fn notices(run: &Run) -> Vec<String> {
    let events = run.clone().traced("devices").ok().events("notice");
    let ids = events.iter().map(|event| event["id"].as_str().unwrap());
    ids.map(String::from).collect()
}

/// Mesa on `server(3)`. It has no driver for the first GPU.
fn one_gpu_on_the_cpu() -> [Driver; 2] {
    let gpus = [
        Device::gpu(1, 128)
            .fault(Fault::Cpu)
            .prime_tag("pci-0000_41_00_0"),
        Device::gpu(2, 129).prime_tag("pci-0000_42_00_0"),
        Device::gpu(3, 130).prime_tag("pci-0000_43_00_0"),
    ];
    [
        Driver::like_mesa_22(gpus.clone()),
        Driver::like_mesa_26(gpus),
    ]
}

#[test]
fn hardware_and_rank_leave_out_a_gpu_that_renders_on_the_cpu() {
    let machine = server(3);
    for driver in one_gpu_on_the_cpu() {
        let run = |case, selector| Run::case(case).with(&driver).on(&machine).select(selector);
        assert_eq!(
            run("devices", "hardware").column("render"),
            ["/dev/dri/renderD129", "/dev/dri/renderD130"]
        );
        for (rank, device) in [("0", 1), ("1", 2), ("2", 1)] {
            let run = run("open default", "rank").env("LOCAL_RANK", rank);
            assert_renders(&run, &format!("AMD Radeon on device {device}"));
        }
        run(
            "spec_workers_render_after_the_parent_has_listed",
            "hardware",
        )
        .ok();
    }
}

#[test]
fn hardware_with_no_gpu_that_renders_is_an_error_that_points_to_doctor() {
    let (driver, machine) = (
        Driver::like_mesa_22([Device::gpu(1, 128).fault(Fault::Cpu)]),
        server(1),
    );
    let run = Run::case("open default surfaceless")
        .with(&driver)
        .on(&machine);
    let run = run.select("hardware");
    assert_eq!(run.column("error"), [BAD_DEVICE; 2]);
    assert_has!(the_line(&run.ok()), "hardware", "egl-shim doctor");
}

#[test]
fn a_gpu_that_is_named_renders_on_the_cpu_and_one_line_says_so() {
    let machine = server(3);
    for driver in one_gpu_on_the_cpu() {
        let run = Run::case("open default device,on=0")
            .with(&driver)
            .on(&machine);
        let run = run.select("0000:41:00.0");
        assert_eq!(run.column("renderer"), ["llvmpipe on device 0"; 2]);
        assert_has!(the_line(&run.ok()), "CPU");
        assert_eq!(notices(&run), ["renders-on-cpu"]);
    }
}

#[test]
fn that_line_names_a_variable_that_asks_for_the_cpu() {
    let (machine, [driver, ..]) = (server(3), one_gpu_on_the_cpu());
    let run = Run::case("open default").with(&driver).on(&machine);
    for setting in [
        "GALLIUM_DRIVER=softpipe",
        "MESA_LOADER_DRIVER_OVERRIDE=kms_swrast",
    ] {
        let (name, value) = setting.split_once('=').unwrap();
        let output = run.clone().select("0000:41:00.0").env(name, value).ok();
        assert_has!(the_line(&output), setting);
        assert!(!output.stderr.contains("`hardware`"));
    }
}

#[test]
fn software_that_was_asked_for_is_not_warned_of() {
    for selector in ["software", "llvmpipe"] {
        assert_renders(&Run::case("open default").select(selector), "llvmpipe");
    }
}

#[test]
fn gbm_works_on_any_device_that_the_program_may_have() {
    let machine = server(3);
    let [mesa, _] = one_gpu_on_the_cpu();
    for (driver, renderer) in [
        (Driver::gbm(), "Double on 0000:43:00.0"),
        (mesa, "AMD Radeon on device 2"),
    ] {
        let run = Run::client("courses", "kmscube gbm /dev/dri/card3");
        let run = run.with(&driver).on(&machine);
        assert_renders(&run.clone().select("1,2"), renderer);
        let second_best = run.select("1").env("EGL_SHIM_SELECT", "first").ok();
        assert_has!(second_best.stdout, renderer);
        assert_has!(the_line(&second_best), "renderD129", "renderD130");
    }
}

#[test]
fn gbm_on_a_gpu_that_is_not_selected_gets_one_line_with_both_nodes() {
    let machine = server(3);
    let run = |nodes: &[&str]| {
        let requests = nodes.iter().map(|node| format!("gbm,node=/dev/dri/{node}"));
        let run = Run::case("open").with(&Driver::gbm()).on(&machine);
        requests.fold(run, Run::arg).select("renderD129")
    };
    let thrice = run(&["renderD128"; 3]);
    assert_eq!(thrice.column("error"), [BAD_MATCH; 3]);
    assert_has!(the_line(&thrice.ok()), "renderD128", "renderD129");
    assert_eq!(notices(&thrice), ["refused"]);

    let two_causes = run(&["renderD128", "renderD130", "renderD128"]).ok();
    assert_eq!(two_causes.warnings().len(), 2, "{two_causes:?}");
}

#[test]
fn a_refusal_is_silent_with_no_selector() {
    let machine = server(2);
    let run = Run::case("open gbm,on=1,node=/dev/dri/card1");
    let output = run.with(&Driver::gbm()).on(&machine).ok();
    assert_has!(output.stdout, BAD_MATCH);
    assert_eq!(output.stderr, "");
}

#[test]
fn the_default_display_is_headless_if_its_server_is_dead() {
    let folder = scratch();
    let socket = folder.path().join("left-behind");
    drop(std::os::unix::net::UnixListener::bind(&socket).unwrap());
    let run = Run::case("open default").select("software");
    assert_renders(&run.clone().env("DISPLAY", DEAD_DISPLAY), "llvmpipe");
    assert_renders(&run.env("WAYLAND_DISPLAY", socket), "llvmpipe");
}

#[test]
fn the_default_display_has_windows_if_the_server_can_use_the_device() {
    let run = Run::client("courses", "default_window").select("software");
    assert_renders(&Server::xvfb().serve(run), "llvmpipe");
}

#[test]
fn the_default_display_has_pbuffers_with_only_wayland() {
    let compositor = Server::weston();
    let run = compositor.serve(Run::case("open default").select("software"));
    assert_renders(&run, "llvmpipe");
}

#[test]
fn the_device_platform_with_no_device_gets_the_chosen_one() {
    assert_renders(&Run::case("open device").select("software"), "llvmpipe");
}

#[test]
fn mesas_variables_do_not_beat_a_selector() {
    let (screen, machine) = (Server::xvfb(), server(3));
    let variables = [
        ("DRI_PRIME", "pci-0000_42_00_0"),
        ("LIBGL_ALWAYS_SOFTWARE", "1"),
    ];
    for driver in one_gpu_on_the_cpu() {
        for (name, value) in variables {
            for request in ["open x11,window", "open default", "open surfaceless"] {
                let run = Run::client("windowed", request).with(&driver).on(&machine);
                let run = screen.serve(run).select("0000:43:00.0").env(name, value);
                assert_renders_or_is_told(&run, "AMD Radeon on device 2");
            }
        }
    }
}

#[test]
fn on_wsl_hardware_is_the_software_device() {
    let machine = wsl();
    let run = |driver| {
        Run::case("open default")
            .with(&driver)
            .on(&machine)
            .select("hardware")
    };
    assert_renders(&run(Driver::wsl()), "D3D12");
    assert_renders_or_is_told(
        &run(Driver::wsl()).env("LIBGL_ALWAYS_SOFTWARE", "1"),
        "D3D12",
    );

    let shy = run(Driver::wsl_that_needs_the_variable());
    assert_renders_or_is_told(&shy, "D3D12");
    assert_renders(&shy.env("GALLIUM_DRIVER", "d3d12"), "D3D12");
}

#[test]
fn on_wsl_the_real_mesa_with_no_gpu_behind_it_is_not_hardware() {
    let machine = wsl();
    let run = Run::case("count").on(&machine).select("hardware");
    assert_eq!(run.field("count"), "0");
}

#[test]
fn vgem_on_the_faux_bus_is_not_hardware() {
    let machine = Machine::new(&[
        Hardware::faux_vgem([card(0), render_node(128)]),
        Hardware::pci(
            "0000:01:00.0",
            "1002:740F",
            "amdgpu",
            [card(1), render_node(129)],
        ),
    ]);
    let driver = Driver::listing([Device::drm(0), Device::drm(1)]);
    let run = Run::case("devices").with(&driver).on(&machine);
    assert_eq!(run.select("hardware").column("card"), ["/dev/dri/card1"]);
}

#[test]
fn an_a311ds_gpu_is_reached_through_the_displays_card() {
    let machine = a311d();
    let drivers = [
        (
            Driver::like_mesa_22([Device::gpu(1, 128), Device::gpu(2, 129).fault(Fault::Fail)]),
            "AMD Radeon on device 0",
        ),
        (
            Driver::gbm().drives(&["panfrost", "meson-drm"]),
            "Double on vpu@ff900000",
        ),
    ];
    for (driver, renderer) in drivers {
        for selector in ["panfrost", "hardware"] {
            let run = Run::client("courses", "kmscube gbm")
                .with(&driver)
                .on(&machine);
            assert_renders(&run.select(selector), renderer);
        }
    }
}

#[test]
fn a_launcher_inside_a_slurm_job_gives_the_rank() {
    let machine = server(3);
    for variable in ["PALS_LOCAL_RANKID", "FLUX_TASK_LOCAL_ID"] {
        for rank in 0..3 {
            let run = Run::case("open default").with(&Driver::gbm()).on(&machine);
            let run = run
                .env("SLURM_LOCALID", "0")
                .env(variable, rank.to_string());
            assert_renders(
                &run.select("rank"),
                &format!("Double on 0000:4{}:00.0", rank + 1),
            );
        }
    }
}

#[test]
fn pin_covers_the_machines_number_for_the_jobs_gpu() {
    let machine = bare().nvidia_information("0000:3b:00.0", "77777777-7777-7777-7777-777777777777");
    for variable in ["SLURM_JOB_GPUS", "SLURM_STEP_GPUS", "CUDA_VISIBLE_DEVICES"] {
        let run =
            Run::case("open device,on=7").with(&Driver::nvidia([Device::nvidia(0x77).cuda(0)]));
        let run = run
            .on(&machine)
            .select("cuda")
            .env("EGL_SHIM_SELECT", "pin");
        assert_renders(&run.env(variable, "7"), "NVIDIA");
    }
}

#[test]
fn a_software_driver_with_no_client_string_is_selected_as_one() {
    let screen = Server::xvfb();
    let run = screen.serve(Run::case("open default").with(&Driver::mesa_without_client_string()));
    for selector in ["software", "llvmpipe"] {
        assert_renders(&run.clone().select(selector), "llvmpipe");
    }
    assert_eq!(run.select("hardware").field("error"), BAD_DEVICE);
}
