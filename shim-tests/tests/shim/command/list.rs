//! `egl-shim list`

use shim_tests::{Device, Driver, Fault, Run, egl_shim, native, systems};

use crate::jobs::{geforces, radeon, radeons};

#[test]
fn list_shows_real_drivers() {
    let list = Run::command(&[
        "list",
        "--json",
        "--vendor",
        &Driver::swiftshader().library(),
    ])
    .ok()
    .json();
    let expected = serde_json::json!({ "devices": [{
        "index": 0, "name": "Google SwiftShader", "card": null, "render_node": null, "bus": null, "kernel_driver": null,
        "hash": "0x4f0bb744", "uuid": Run::case("devices").with(&Driver::swiftshader()).field("uuid"),
        "cuda": null, "type": "cpu", "origin": "synthesized", "unregistered": false, "software": true, "renders": true, "renderer": "Google SwiftShader", "error": null,
    }]});
    assert_eq!(list, expected);
    assert_has!(
        Run::command(&["list"]).ok().stdout,
        "RENDERS\n0  ",
        "vendor  yes: llvmpipe"
    );
}

#[test]
fn list_has_every_device_whatever_is_selected() {
    let machine = systems::hybrid_laptop();
    let run = Run::command(&["list"])
        .with(&Driver::gbm())
        .on(&machine)
        .select("1");
    let table = run.env("DOUBLE_RENDERER", "\x1b[2J").ok().stdout;
    assert_has!(
        table.lines().nth(1).unwrap(),
        "integrated  card0 renderD129  0000:00:02.0  0x",
        r"synthesized  yes: \u{1b}[2J on"
    );
    assert_eq!(table.lines().count(), 3);
}

#[test]
fn list_with_a_selector_has_those_devices_in_its_order_and_starts_no_other() {
    let machine = systems::server(4);
    let line = [
        &native("watch"),
        &egl_shim(),
        "list",
        "--device",
        "41:00.0, renderD130,",
    ];
    let run = Run::new(&line).without_shim().with(&radeons()).on(&machine);
    let output = run.ok();
    let lines: Vec<_> = output.stdout.lines().collect();
    assert_eq!(lines.len(), 5, "{lines:#?}");
    assert!(
        lines[1].starts_with('3') && lines[1].ends_with(&radeon(0)),
        "{lines:#?}"
    );
    assert!(
        lines[2].starts_with('1') && lines[2].ends_with(&radeon(2)),
        "{lines:#?}"
    );
    assert_eq!(
        Vec::from_iter(crate::differential::comparison::opened_nodes(&output)),
        ["/dev/dri/renderD128", "/dev/dri/renderD130"]
    );

    for (selectors, said) in [
        ("mali", "\"mali\" matches no device"),
        (" ,", "--device is empty"),
    ] {
        let output = Run::command(&["list", "--device", selectors])
            .output()
            .exited(1);
        assert_has!(output.stderr, said);
    }
}

#[test]
fn list_has_each_of_nvidias_gpus_number_in_cuda() {
    let list = |flags: &[&str]| Run::command(&[&["list"], flags].concat()).with(&geforces());
    let json = list(&["--json"])
        .env("CUDA_VISIBLE_DEVICES", "3,2")
        .ok()
        .json();
    let numbers = json["devices"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["cuda"].as_u64());
    assert_eq!(
        Vec::from_iter(numbers),
        [None, Some(1), None, Some(0), None]
    );

    let table = list(&["--device=cuda:1-2"]).ok().stdout;
    let column = table.find("CUDA").unwrap();
    let numbers = table
        .lines()
        .skip(1)
        .take(2)
        .map(|line| &line[column..=column]);
    assert_eq!(Vec::from_iter(numbers), ["1", "2"]);
}

#[test]
fn a_driver_that_misbehaves_costs_only_its_row() {
    let sound = Device::naming("EGL_EXT_device_drm");
    let faults = [
        Fault::Crash,
        Fault::Hang,
        Fault::Exit,
        Fault::Print,
        Fault::Fail,
    ];
    let faulty = faults.map(|fault| sound.clone().fault(fault));
    let list = Run::command(&["list", "--json", "--timeout=3"])
        .with(&Driver::listing(faulty.into_iter().chain([sound])))
        .ok();
    assert_eq!(list.stderr, "");
    let errors = [
        "crashed with signal 11",
        "hung for 3 s",
        "exited the process with status 0, after saying \\\"no node",
        "null",
        "(EGL_NOT_INITIALIZED)",
        "null",
    ];
    for (index, error) in errors.into_iter().enumerate() {
        let device = &list.json()["devices"][index];
        assert_has!(device["error"], error);
        assert_eq!(device["renders"], error == "null");
    }
}

#[test]
fn list_fails_with_the_cause_when_there_is_no_driver() {
    let output = Run::command(&["list", "--json", "--vendor", "/no/such.so"])
        .output()
        .exited(1);
    assert_eq!(output.json()["devices"], serde_json::json!([]));
    assert_has!(output.stderr, "/no/such.so", "No such file");
}

#[test]
fn colour_is_for_terminals() {
    let on_terminal = Run::new(&[
        "script",
        "-qec",
        &format!("'{}' list", egl_shim()),
        "/dev/null",
    ])
    .without_shim();
    assert_has!(on_terminal.ok().stdout, "\x1b[1m");
    assert!(
        !on_terminal
            .env("NO_COLOR", "1")
            .ok()
            .stdout
            .contains('\x1b')
    );
    assert!(!Run::command(&["list"]).ok().stdout.contains('\x1b'));
}

#[test]
fn list_marks_the_devices_that_no_vendor_file_names() {
    let list = Run::command(&["list"]).with(&Driver::nvidia_vendor([Device::nvidia(0x11).cuda(0)]));
    let table = list.ok().stdout;
    assert_has!(
        table,
        "\n0   Software",
        "\n1*  NVIDIA",
        "yes: NVIDIA GeForce",
        "\n* No vendor file"
    );

    let json = list.arg("--json").ok().json();
    let alone = Run::command(&["list", "--json"]).ok().json();
    assert_eq!(json["devices"][0], alone["devices"][0]);
    assert_eq!(json["devices"][1]["unregistered"], true);
}

#[test]
fn a_driver_that_misbehaves_while_the_list_is_made_costs_only_that_row() {
    let machine = systems::server(5);
    let driver = Driver::like_mesa_26([
        Device::gpu(1, 128).fault(Fault::Crash),
        Device::gpu(2, 129).fault(Fault::Exit),
        Device::gpu(3, 130).fault(Fault::Hang),
        Device::gpu(4, 131).fault(Fault::CrashWhenAsked),
        Device::gpu(5, 132),
    ]);
    let list = Run::command(&["list", "--json", "--timeout=3"]);
    let output = list.with(&driver).on(&machine).ok();
    assert_eq!(output.stderr, "");
    let devices = &output.json()["devices"];
    for (index, error) in ["signal 11", "status 0", "hung for 3 s", "signal 11"]
        .into_iter()
        .enumerate()
    {
        assert_has!(devices[index]["error"], error);
    }
    assert_eq!(devices[4]["renderer"], "AMD Radeon on device 4");
    assert_eq!(devices[5]["renders"], true);
}

#[test]
fn list_says_which_node_it_left_out() {
    let machine = systems::hybrid_laptop();
    let crasher = native("doctor/crashing-node.so");
    let list = Run::command(&["list"]).with(&Driver::gbm()).on(&machine);
    let output = list
        .env("LD_PRELOAD", crasher)
        .env("CRASHING_NODES", "/dev/dri/renderD129 /dev/dri/card0")
        .ok();
    assert_has!(
        output.stderr,
        "/dev/dri/renderD129 is left out: the driver crashed with signal 11"
    );
    assert_has!(
        output.stdout,
        "\n0  ",
        "0000:01:00.0",
        "yes: Double on 0000:01:00.0"
    );
    assert_eq!(output.stdout.lines().count(), 2);
}

#[test]
fn list_with_a_selector_renders_as_a_program_would_on_wsl() {
    let (machine, driver) = (systems::wsl(), Driver::wsl_that_needs_the_variable());
    for (selector, renderer) in [("hardware", "yes: D3D12"), ("software", "yes: llvmpipe")] {
        let run = Run::command(&["list", "--device", selector]).with(&driver);
        assert_has!(run.on(&machine).ok().stdout, renderer);
    }
}
