//! `job`, and what is said of a GPU outside the allocation. The variables are set by hand here, and by real
//! schedulers in `recipes`.

use std::fs;

use shim_tests::systems::*;
use shim_tests::{
    Device, Driver, Fault, Hardware, Machine, Output, Run, Trait, card, native, node, render_node,
    scratch, text,
};

use crate::logged;

/// Mesa on `server(4)`. As the real one does, it lists the highest address first.
pub fn radeons() -> Driver {
    Driver::like_mesa_26((0..4).rev().map(|n| Device::gpu(n + 1, 128 + n)))
}

/// What `radeons` renders with on the GPU that is this one by address.
pub fn radeon(number: usize) -> String {
    format!("AMD Radeon on device {}", 3 - number)
}

/// Four GPUs, which CUDA numbers in another order than EGL.
pub fn geforces() -> Driver {
    let gpus = [(0xaa, 2), (0xbb, 0), (0xcc, 3), (0xdd, 1)];
    Driver::nvidia_vendor(gpus.map(|(uuid, number)| Device::nvidia(uuid).cuda(number)))
        .traits(&[Trait::GlvndVendor, Trait::FollowsCudaVariable])
}

/// What `geforces` renders with on the GPU that has this number in CUDA.
pub fn geforce(number: usize) -> String {
    format!("NVIDIA GeForce RTX 3090 on device {}", [1, 3, 0, 2][number])
}

#[track_caller]
pub fn the_line(output: &Output) -> &str {
    let warnings = output.warnings();
    assert_eq!(warnings.len(), 1, "{output:?}");
    warnings[0]
}

/// What each local rank renders with, in silence.
#[track_caller]
fn by_rank(run: Run, ranks: usize) -> Vec<String> {
    let renderer = |rank: usize| {
        let output = run
            .clone()
            .select("job:rank")
            .env("SLURM_LOCALID", rank.to_string())
            .ok();
        assert_eq!(output.stderr, "");
        output.rows()[0]["renderer"].clone()
    };
    (0..ranks).map(renderer).collect()
}

#[test]
fn each_makers_variable_gives_the_ranks_their_gpus() {
    let (amd, run) = (server(4), Run::case("open default"));
    for variable in [
        "ROCR_VISIBLE_DEVICES",
        "HIP_VISIBLE_DEVICES",
        "CUDA_VISIBLE_DEVICES",
        "SLURM_JOB_GPUS",
    ] {
        let run = run.clone().with(&radeons()).on(&amd).env(variable, "3,1");
        assert_eq!(by_rank(run, 3), [3, 1, 3].map(radeon), "{variable}");
    }
    let nvidia = run
        .clone()
        .with(&geforces())
        .env("CUDA_VISIBLE_DEVICES", "2,3");
    assert_eq!(by_rank(nvidia, 2), [2, 3].map(geforce));

    let intel = |address, n| {
        Hardware::pci(
            address,
            "8086:56A0",
            "i915",
            [card(n), render_node(128 + n)],
        )
    };
    let max = intel("0000:03:00.0", 1).attribute("drm/card1/gt/gt1");
    let machine = Machine::new(&[intel("0000:00:02.0", 0), max, intel("0000:04:00.0", 2)]);
    let driver = Driver::listing((0..3).map(|n| Device::gpu(n, 128 + n)));
    let run = run
        .with(&driver)
        .on(&machine)
        .env("ZE_AFFINITY_MASK", "1,2,3");
    assert_eq!(
        by_rank(run, 3),
        [1, 2, 0].map(|it| format!("Double on device {it}"))
    );
}

#[test]
fn with_no_variable_a_rank_renders_where_its_runtime_computes() {
    let (amd, run) = (server(4), Run::case("open default"));
    assert_eq!(
        by_rank(run.clone().with(&geforces()), 4),
        [0, 1, 2, 3].map(geforce)
    );
    assert_eq!(
        by_rank(run.with(&radeons()).on(&amd), 4),
        [0, 1, 2, 3].map(radeon)
    );
}

#[test]
fn intels_numbers_count_the_gpus_whose_render_node_slurms_cgroup_allows() {
    let intel = |n: usize, node| {
        Hardware::pci(
            &format!("0000:0{}:00.0", 3 + n),
            "8086:56A0",
            "i915",
            [card(n), node],
        )
    };
    let machine = Machine::new(&[
        intel(0, render_node(128).denied()),
        intel(1, render_node(129)),
    ]);
    let driver = Driver::listing((0..2).map(|n| Device::gpu(n, 128 + n)));
    let run = Run::case("open default").with(&driver).on(&machine);
    assert_eq!(
        by_rank(run.env("ZE_AFFINITY_MASK", "0"), 1),
        ["Double on device 1"]
    );
}

#[test]
fn auto_is_the_jobs_gpu_or_else_the_cpu_with_one_line() {
    let machine = server(4);
    let run = Run::case("open default default")
        .with(&radeons())
        .on(&machine)
        .select("Auto");
    let given = run.clone().env("HIP_VISIBLE_DEVICES", "2").ok();
    assert_eq!(
        (&given.rows()[0]["renderer"], &*given.stderr),
        (&radeon(2), "")
    );
    for (run, why) in [
        (
            run.clone().env("HIP_VISIBLE_DEVICES", ""),
            "HIP_VISIBLE_DEVICES= leaves no GPU",
        ),
        (Run::case("open default").select("auto:spread"), "no GPU"),
    ] {
        let output = run.ok();
        assert_has!(output.rows()[0]["renderer"], "llvmpipe");
        assert_has!(the_line(&output), "renders on the CPU", why);
    }
    assert_has!(
        the_line(&run.select("auto:rank").ok()),
        "no launcher has set"
    );
}

#[test]
fn the_trace_records_the_rank_and_the_variables_that_change_an_order() {
    let names = [
        "CUDA_DEVICE_ORDER",
        "LOCAL_RANK",
        "ZE_FLAT_DEVICE_HIERARCHY",
    ];
    let run = Run::case("count").traced("devices");
    let output = names.iter().fold(run, |run, name| run.env(name, "1")).ok();
    let recorded = output.events("variable");
    assert!(
        names
            .iter()
            .all(|name| recorded.iter().any(|it| it["name"] == *name))
    );
}

#[test]
fn rocm_numbers_follow_kfd() {
    let mut machine = server(4);
    let nodes = machine
        .own_folder("/sys/class")
        .join("kfd/kfd/topology/nodes");
    for (number, minor) in [(0, 0), (2, 130), (9, 128), (10, 131), (11, 129)] {
        let folder = nodes.join(number.to_string());
        fs::create_dir_all(&folder).unwrap();
        fs::write(
            folder.join("properties"),
            format!("drm_render_minor {minor}\nunique_id {minor}\n"),
        )
        .unwrap();
    }
    let run = Run::case("open default").with(&radeons()).on(&machine);
    let run = run.env("ROCR_VISIBLE_DEVICES", "0,2,GPU-0000000000000081");
    assert_eq!(by_rank(run, 3), [2, 3, 1].map(radeon));
}

#[test]
fn a_variable_that_leaves_no_gpu_is_quoted_and_one_that_no_gpu_reads_is_ignored() {
    let machine = server(4);
    let run = Run::case("devices").with(&radeons()).on(&machine);
    let output = run
        .clone()
        .select("job")
        .env("ROCR_VISIBLE_DEVICES", "7")
        .ok();
    assert_eq!(output.stdout, "");
    assert_has!(the_line(&output), "ROCR_VISIBLE_DEVICES=7 leaves no GPU");
    let mut hardware = run.clone().select("hardware").column("hash");
    // Mesa lists the highest address first, and ROCm the lowest.
    hardware.reverse();
    assert_eq!(
        run.select("job")
            .env("ZE_AFFINITY_MASK", "1")
            .column("hash"),
        hardware
    );
    assert_eq!(hardware.len(), 4);
}

#[test]
fn a_job_on_nvidia_does_not_take_the_display_adapter_when_nvidias_library_is_missing() {
    let intel = Hardware::pci(
        "0000:00:02.0",
        "8086:9A49",
        "i915",
        [card(0), render_node(128)],
    );
    let machine = Machine::new(&[intel]).nvidia_information("0000:01:00.0", "aa");
    let run = Run::case("count").with(&Driver::like_mesa_22([Device::gpu(0, 128)]));
    let output = run
        .on(&machine)
        .select("job")
        .env("CUDA_VISIBLE_DEVICES", "0")
        .ok();
    assert_has!(output.stdout, "count=0");
    assert_has!(the_line(&output), "CUDA_VISIBLE_DEVICES=0");
}

#[test]
fn no_gpu_is_opened_that_the_selector_has_no_use_for() {
    let machine = server(4);
    let watched =
        Run::new(&[&native("watch"), &native("dlopen"), "open", "default,idle"]).on(&machine);
    let opened =
        |run: Run| run.env("EGL_SHIM_SELECT", "pin").rows().pop().unwrap()["opened"].clone();
    for driver in [radeons(), Driver::gbm()] {
        let run = watched
            .clone()
            .with(&driver)
            .env("ROCR_VISIBLE_DEVICES", "2")
            .env("LOCAL_RANK", "1");
        let run = run.select("job:rank");
        assert_eq!(
            [run.clone(), run.traced("devices")].map(opened),
            ["/dev/dri/renderD130"; 2]
        );
    }
    assert_eq!(
        opened(watched.with(&radeons()).select("hardware")),
        "/dev/dri/renderD131"
    );
}

#[test]
fn an_older_selector_keeps_its_gpu_and_says_that_it_is_outside() {
    let machine = server(4);
    let run = Run::case("open default default")
        .with(&radeons())
        .on(&machine);
    let run = run
        .env("ROCR_VISIBLE_DEVICES", "0,1")
        .env("LOCAL_RANK", "0");
    for selector in ["rank", "hardware", "44:00.0"] {
        let output = run.clone().select(selector).ok();
        assert_eq!(output.rows()[1]["renderer"], radeon(3));
        assert_has!(
            the_line(&output),
            "is outside",
            "ROCR_VISIBLE_DEVICES=0,1",
            "`job:rank`"
        );
    }
    for selector in ["41:00.0", "software", ""] {
        assert_eq!(run.clone().select(selector).ok().stderr, "");
    }
}

#[test]
fn cuda_is_not_loaded_for_a_notice_or_the_trace() {
    let run = Run::case("open default")
        .with(&geforces())
        .select("hardware");
    let by_number = run.clone().env("CUDA_VISIBLE_DEVICES", "2,3");
    assert_has!(the_line(&by_number.ok()), "may be outside");
    let traced = by_number.traced("devices");
    assert_eq!(
        traced.ok().events("initialized")[0]["allocation"],
        "unknown"
    );
    assert!(!logged(traced).contains(&"cuda".into()));
    assert_has!(
        the_line(&run.clone().env("CUDA_VISIBLE_DEVICES", "GPU-bb").ok()),
        "is outside"
    );
    assert_eq!(run.env("CUDA_VISIBLE_DEVICES", "GPU-aa").ok().stderr, "");
}

#[test]
fn the_report_marks_a_process_that_rendered_outside_its_allocation() {
    let (machine, folder) = (server(4), scratch());
    let trace = text(folder.path().join("trace.json"));
    let run = Run::case("open device,on=0 device,on=3")
        .with(&radeons())
        .on(&machine);
    run.env("HIP_VISIBLE_DEVICES", "0")
        .traced("devices")
        .env("EGL_SHIM_TRACE_FILE", &trace)
        .ok();
    let process = &Run::command(&["report", "--json", &trace]).ok().json()["processes"][0];
    assert_eq!(process["allocation"], "HIP_VISIBLE_DEVICES=0");
    assert_eq!(
        [0, 1].map(|row| &process["rows"][row]["allocation"]),
        ["outside", "inside"]
    );
    let table = Run::command(&["report", &trace]).ok().stdout;
    let row = |node| table.lines().find(|line| line.contains(node)).unwrap();
    assert_has!(
        row("renderD131"),
        "OUTSIDE ITS ALLOCATION: HIP_VISIBLE_DEVICES=0"
    );
    assert_has!(row("renderD128"), "given HIP_VISIBLE_DEVICES=0");
}

#[test]
fn a_process_that_is_given_another_gpu_is_told_once_that_it_keeps_the_first() {
    let machine = server(4);
    let case = "reassigned HIP_VISIBLE_DEVICES=1 ZE_AFFINITY_MASK=0 HIP_VISIBLE_DEVICES=2 HIP_VISIBLE_DEVICES=2";
    let output = Run::case(case)
        .with(&radeons())
        .on(&machine)
        .select("job")
        .ok();
    assert_eq!(output.stdout.matches(&radeon(1)).count(), 4);
    assert_has!(
        the_line(&output),
        "with HIP_VISIBLE_DEVICES=1",
        "now has HIP_VISIBLE_DEVICES=2"
    );
}

#[test]
fn a_gpu_that_nvidia_lists_and_the_job_is_denied_is_left_out() {
    let uuid = |digit: &str| {
        [8, 4, 4, 4, 12]
            .map(|length| digit.repeat(length))
            .join("-")
    };
    let driver = Driver::nvidia_vendor([
        Device::nvidia(0x11).card(0).fault(Fault::CrashForNodes),
        Device::nvidia(0x22).cuda(0),
    ]);
    // The kernel driver has no UUID for a GPU that it has not started.
    for first in ["1", "?"] {
        let machine = Machine::new(&[Hardware::outside([
            node("nvidia0").denied(),
            node("nvidia1"),
        ])])
        .nvidia_gpu("0000:01:00.0", &uuid(first), 0)
        .nvidia_gpu("0000:02:00.0", &uuid("2"), 1);
        let run = Run::case("open default")
            .with(&driver)
            .on(&machine)
            .env("LOCAL_RANK", "0");
        for selector in ["hardware", "rank", "cuda", "job"] {
            let output = run
                .clone()
                .select(selector)
                .env("CUDA_VISIBLE_DEVICES", "0")
                .ok();
            assert_has!(output.stdout, "on device 1");
            assert_eq!(output.stderr, "");
        }
    }
}
