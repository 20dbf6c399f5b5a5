//! `EGL_SHIM_DEVICE` and `EGL_SHIM_SELECT`, on the double.

use shim_tests::systems::*;
use shim_tests::{
    Device, Driver, Hardware, Machine, Run, Server, Trait, card, chosen, native, render_node, shim,
};

use crate::{BAD_DEVICE, BAD_MATCH};

fn cluster() -> Driver {
    Driver::nvidia([
        Device::nvidia(0xaa).cuda(2),
        Device::nvidia(0xbb).cuda(0),
        Device::nvidia(0xcc),
        Device::nvidia(0xdd).cuda(1),
    ])
}

#[test]
fn every_spelling_of_a_device_selects_it() {
    let machine = hybrid_laptop().link("/dev/dri/by-path/pci-0000:01:00.0-render", "../renderD128");
    let run = Run::case("devices").with(&Driver::gbm()).on(&machine);
    let row = run.rows().remove(1);
    let spellings = [
        "1",
        " 1 , ",
        "/dev/dri/renderD128",
        "/DEV/DRI/RENDERD128",
        "card1",
        "RenderD128",
        "/dev/dri/by-path/pci-0000:01:00.0-render",
        "by-path/pci-0000:01:00.0-render",
        "PCI-0000:01:00.0-RENDER",
        "01:00.0",
        "0000:01:00.0",
        "00000000:01:00.0",
        "pci-0000_01_00_0",
        "pci-0000_01_00_0!",
        "10DE:2520",
        "[10de:2520]",
        &row["hash"],
        &row["hash"].to_uppercase(),
        &row["uuid"],
        &format!("GPU-{}", row["uuid"]),
        &format!("gpu-{}", &row["uuid"][..8]),
        "NVIDIA",
        "nvid",
    ];
    for spelling in spellings {
        assert_eq!(chosen(&run, spelling), [1], "{spelling}");
    }
    assert_eq!(chosen(&run, "nvidia, intel, 1"), [1, 0]);
    assert_eq!(chosen(&run, "hardware"), [0, 1]);
    assert_eq!([chosen(&run, ""), chosen(&run, " , ")], [[0, 1]; 2]);
}

#[test]
fn a_board_is_selected_by_its_address_its_node_or_its_name() {
    let (mainline, vendors) = (rk3399(), rk3588());
    assert_eq!(
        chosen(
            &Run::case("devices").with(&Driver::gbm()).on(&mainline),
            "platform-ff9a0000_gpu"
        ),
        [0]
    );
    let run = Run::case("devices").with(&Driver::mali()).on(&vendors);
    assert_eq!(
        ["/dev/mali0", "mali-g610", "card0", "renderD129"].map(|it| chosen(&run, it).len()),
        [1, 1, 1, 0]
    );
}

#[test]
fn software_is_selected_by_the_word_or_by_its_renderer() {
    for (driver, name) in [
        (Driver::mesa(), "LLVMpipe"),
        (Driver::swiftshader(), "swift shader"),
    ] {
        let run = Run::case("devices").with(&driver);
        assert_eq!(
            ["software", name, "hardware"].map(|it| chosen(&run, it).len()),
            [1, 1, 0]
        );
        assert_eq!(run.clone().select(name).rows(), run.rows());
    }
}

#[test]
fn a_display_that_names_no_device_gets_the_chosen_one() {
    let machine = server(3);
    let run = Run::case("open device,on=0 default surfaceless gbm")
        .with(&Driver::gbm())
        .on(&machine)
        .select("2,0");
    assert_eq!(run.column("renderer"), ["Double on 0000:43:00.0"; 4]);
    let run = Run::case("open gbm,node=/dev/dri/card1 gbm,legacy,node=/dev/dri/card1")
        .with(&Driver::gbm())
        .on(&machine);
    assert_eq!(run.select("2").column("error"), [BAD_MATCH; 2]);
    let run = Run::case("open default x11")
        .with(&cluster())
        .env("DISPLAY", ":77")
        .select("3");
    assert_eq!(
        run.column("renderer"),
        ["NVIDIA GeForce RTX 3090 on device 3"; 2]
    );
}

#[test]
fn the_default_display_keeps_its_windows_where_there_is_a_window_system() {
    for (server, platform) in [(Server::xvfb(), "x11"), (Server::weston(), "wayland")] {
        let run = server
            .serve(Run::client(
                "windowed",
                &format!("open {platform},legacy,window"),
            ))
            .select("software");
        assert_has!(run.field("renderer"), "llvmpipe");
    }
    assert_eq!(
        Run::case("open default").field("initialize_error"),
        "0x3001"
    );
    for driver in [Driver::mesa(), Driver::mesa_hiding(&["device", "x11"])] {
        assert_has!(
            Run::case("open default")
                .with(&driver)
                .select("0")
                .env("DISPLAY", "gone")
                .field("renderer"),
            "llvmpipe"
        );
    }
    assert_has!(
        Run::case("open default")
            .select("software")
            .field("renderer"),
        "llvmpipe"
    );
}

#[test]
fn a_uuid_or_an_address_selects_a_gpu_with_no_readable_node() {
    let uuid = "dddddddd-dddd-dddd-dddd-dddddddddddd";
    let machine = bare().nvidia_information("0000:3b:00.0", uuid);
    let run = Run::case("devices").with(&cluster()).on(&machine);
    assert_eq!(
        [
            chosen(&run, &format!("GPU-{uuid}")),
            chosen(&run, "00000000:3B:00.0")
        ],
        [[3]; 2]
    );
}

#[test]
fn rank_follows_each_launcher_and_wraps_round() {
    let machine = server(3);
    let run = Run::case("devices").with(&Driver::gbm()).on(&machine);
    for variable in [
        "LOCAL_RANK",
        "OMPI_COMM_WORLD_LOCAL_RANK",
        "MPI_LOCALRANKID",
        "JSM_NAMESPACE_LOCAL_RANK",
        "SLURM_LOCALID",
    ] {
        assert_eq!(
            chosen(
                &run.clone().env("SLURM_LOCALID", "0").env(variable, "5"),
                "rank"
            ),
            [2]
        );
    }
    assert_has!(run.clone().select("rank").ok().stderr, "no launcher");
    assert_has!(
        run.select("rank").env("LOCAL_RANK", "-1").ok().stderr,
        "LOCAL_RANK is \"-1\""
    );
}

#[test]
fn rank_gives_each_process_of_mpirun_its_own_gpu() {
    let (machine, client, preload) = (
        server(2),
        native("dlopen"),
        format!("LD_PRELOAD={}", shim()),
    );
    let launcher = "mpirun --allow-run-as-root --oversubscribe --tag-output --mca oob_tcp_if_include lo -n 3 -x";
    let line: Vec<_> = launcher
        .split(' ')
        .chain([&*preload, &client, "open", "default"])
        .collect();
    let output = Run::new(&line)
        .without_shim()
        .with(&Driver::gbm())
        .on(&machine)
        .env("HOME", "/tmp")
        .select("rank")
        .ok();
    for (rank, address) in ["41", "42", "41"].iter().enumerate() {
        let line = output
            .stdout
            .lines()
            .find(|line| line.contains(&format!(",{rank}]")))
            .unwrap();
        assert_has!(line, format!("renderer=Double on 0000:{address}:00.0"));
    }
}

#[test]
fn hardware_skips_what_is_denied_and_what_is_no_gpu() {
    let machine = Machine::new(&[
        Hardware::pci(
            "0000:01:00.0",
            "1002:740F",
            "amdgpu",
            [card(0).denied(), render_node(128).denied()],
        ),
        Hardware::pci(
            "0000:02:00.0",
            "1002:740F",
            "amdgpu",
            [card(1).denied(), render_node(129)],
        ),
        Hardware::platform("npu@0", "RKNPU", [card(2), render_node(130)]),
    ]);
    let driver = Driver::listing([
        Device::drm(0),
        Device::drm(2),
        Device::drm(1),
        Device::software(),
    ]);
    assert_eq!(
        chosen(&Run::case("devices").with(&driver).on(&machine), "hardware"),
        [2]
    );
}

#[test]
fn hardware_is_never_a_device_that_nothing_is_known_of() {
    assert_eq!(
        chosen(
            &Run::case("devices").with(&Driver::naming("").traits(&[Trait::DefaultDisplayFails])),
            "hardware"
        ),
        [0; 0]
    );
}

#[test]
fn of_two_vendors_with_one_card_its_own_is_kept() {
    let machine = hybrid_laptop();
    let mesa = [Device::drm(1), Device::software()];
    let nvidia = Device::naming("EGL_NV_device_cuda").card(1);
    let both = Driver::listing(mesa.iter().cloned().chain([nvidia]));
    let run = Run::case("devices").with(&both).on(&machine);
    assert_ne!(run.column("hash")[0], run.column("hash")[2]);
    assert_eq!(
        [chosen(&run, "hardware"), chosen(&run, "01:00.0")],
        [[2]; 2]
    );
    // With NVIDIA's vendor file missing, only Mesa lists the card, and would render in software.
    assert_eq!(
        chosen(
            &Run::case("devices")
                .with(&Driver::listing(mesa))
                .on(&machine),
            "hardware"
        ),
        [0; 0]
    );
}

#[test]
fn a_selector_that_matches_nothing_leaves_nothing() {
    let machine = hybrid_laptop();
    let run = |case| {
        Run::case(case)
            .with(&Driver::gbm())
            .on(&machine)
            .select("0, Radeon\x1b")
    };
    for mode in ["only", "first", "pin"] {
        assert_eq!(
            run("count").env("EGL_SHIM_SELECT", mode).field("count"),
            "0"
        );
    }
    let output = run("open default surfaceless gbm,node=/dev/dri/card0").ok();
    assert!(
        output
            .rows()
            .iter()
            .map(|row| &row["error"])
            .eq([BAD_DEVICE; 3])
    );
    assert_eq!(output.stderr.lines().count(), 1);
    assert_has!(
        output.stderr,
        r#""Radeon\u001b" matches no device"#,
        "#0 0x",
        "(/dev/dri/renderD129)",
        "#1 0x"
    );
}

#[test]
fn an_overlong_list_is_refused() {
    for (list, cause) in [
        ("0,".repeat(257), "more than 256 selectors"),
        ("x".repeat(100_000), "longer than 16384 bytes"),
    ] {
        let output = Run::case("count").select(&list).ok();
        assert_has!(output.stdout + &output.stderr, "count=0", cause);
    }
    assert_eq!(
        Run::case("count").select(&"0,".repeat(256)).field("count"),
        "1"
    );
}

#[test]
fn software_is_the_cpu_though_a_variable_names_zink() {
    for name in ["MESA_LOADER_DRIVER_OVERRIDE", "GALLIUM_DRIVER"] {
        // Zink takes lavapipe, which stands for a GPU's Vulkan driver, only when it is told to.
        let run = Run::case("open device,on=0")
            .with(&Driver::mesa_25())
            .env(name, "zink");
        let run = run.env(
            "VK_ICD_FILENAMES",
            shim_tests::built("bed/lavapipe/icd.json"),
        );
        let run = run.env("LIBGL_ALWAYS_SOFTWARE", "1");
        assert!(
            run.clone()
                .select("0")
                .field("renderer")
                .starts_with("zink")
        );
        assert!(
            run.select("software")
                .field("renderer")
                .starts_with("llvmpipe")
        );
    }
}
