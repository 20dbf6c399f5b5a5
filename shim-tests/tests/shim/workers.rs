//! Many workers on many GPUs: `:spread`, and what a forked worker gets.

use std::collections::BTreeMap;

use shim_tests::systems::{bare, server};
use shim_tests::{Device, Driver, Fault, Machine, Output, Run, Trait, Vm, egl_shim, native};

use crate::jobs::{geforce, geforces, radeon, radeons, the_line};

/// What each worker rendered with, in the order in which they were started.
#[track_caller]
fn drawn(output: &Output) -> Vec<String> {
    let mut rows = output.rows();
    rows.sort_by_key(|row| row["worker"].parse::<usize>().unwrap());
    rows.iter().map(|row| row["renderer"].clone()).collect()
}

fn on_radeons<'a>(machine: &'a Machine, steps: &str) -> Run<'a> {
    let run = Run::case(&format!("pool {steps}"));
    run.with(&radeons()).on(machine).select("job:spread")
}

#[test]
fn sixty_four_workers_get_eight_gpus_evenly_and_a_replacement_takes_the_killed_ones_place() {
    let machine = server(8).own_network();
    let amd = Driver::like_mesa_26((0..8).map(|n| Device::gpu(n + 1, 128 + n)));
    let nvidia = Driver::nvidia((0..8).map(|n| Device::nvidia(0x10 + n).cuda(7 - n as u32)));
    for (driver, machine) in [(amd, &machine), (nvidia, &bare().own_network())] {
        let run = Run::case("pool start=64 kill=37 start=1").with(&driver);
        let run = run.on(machine).env("EGL_SHIM_SELECT", "pin");
        let output = run.select("job:spread").ok();
        assert_eq!(output.stderr, "");
        let (drawn, mut counts) = (drawn(&output), BTreeMap::new());
        for renderer in &drawn[..64] {
            *counts.entry(renderer).or_insert(0) += 1;
        }
        assert_eq!(Vec::from_iter(counts.into_values()), [8; 8]);
        assert_eq!(drawn[64], drawn[37]);
    }
}

#[test]
fn the_gpu_with_the_fewest_is_taken_whichever_of_its_workers_have_gone() {
    let machine = server(4).own_network();
    // GPU 0 is left with its second and third workers, and GPU 1 with only its first.
    let steps = "start=1 ".repeat(5) + "kill=0 kill=3 start=1 start=1";
    let run = on_radeons(&machine, &steps).select("job:0-1:spread");
    assert_eq!(drawn(&run.ok()), [0, 1, 0, 1, 0, 1, 0].map(radeon));
}

#[test]
fn a_place_is_freed_though_a_child_of_the_worker_lives_on() {
    let machine = server(4).own_network();
    let run = on_radeons(&machine, "helper start=1 start=1 kill=0 start=1");
    assert_eq!(drawn(&run.ok()), [0, 1, 0].map(radeon));
}

#[test]
fn other_users_and_other_selectors_are_counted() {
    let machine = bare().own_network().privileged();
    let gpus = (0..4).map(|n| Device::nvidia(0x10 + n).cuda(3 - n as u32));
    let steps = "pool EGL_SHIM_DEVICE=cuda:2-3:spread user=65534 start=1 start=1 \
                 EGL_SHIM_DEVICE=rtx:spread user=65533 start=1";
    let run = Run::case(steps).with(&Driver::nvidia(gpus)).on(&machine);
    let expected = [1, 0, 2].map(|it| format!("NVIDIA GeForce RTX 3090 on device {it}"));
    assert_eq!(drawn(&run.ok()), expected);
}

#[test]
fn spread_opens_no_other_gpu_and_passes_over_one_that_cannot_draw() {
    let machine = server(4).own_network();
    let watched = Run::new(&[&native("watch"), &native("dlopen"), "open", "default"]).on(&machine);
    for (selector, node) in [("spread", 131), ("job:spread", 128), ("radeon:spread", 131)] {
        let rows = watched.clone().with(&radeons()).select(selector).rows();
        assert_eq!(rows[1]["opened"], format!("/dev/dri/renderD{node}"));
    }
    let gpus = [Device::gpu(1, 128).fault(Fault::Cpu), Device::gpu(2, 129)];
    let run = Run::case("pool start=2").with(&Driver::like_mesa_22(gpus));
    let drawn = drawn(&run.on(&machine).select("spread").ok());
    assert_eq!(drawn, ["AMD Radeon on device 1"; 2]);
}

#[test]
fn a_process_that_cannot_claim_a_place_renders_and_says_so() {
    let machine = server(4).own_network();
    let denying = ["strace", "-o/dev/null", "-einject=socket:error=EACCES"];
    let run = Run::new(&[&denying[..], &[&native("dlopen"), "open", "default"]].concat());
    let output = run.with(&radeons()).on(&machine).select("spread").ok();
    assert_has!(output.rows()[0]["renderer"], "AMD Radeon");
    assert_has!(
        the_line(&output),
        "cannot claim a place",
        "Permission denied"
    );
}

#[test]
fn the_command_looks_at_the_places_and_takes_none() {
    let machine = server(4).own_network();
    let line = [
        "strace",
        "-f",
        "-ebind",
        &egl_shim(),
        "list",
        "--device=job:spread",
    ];
    let output = Run::new(&line)
        .without_shim()
        .with(&radeons())
        .on(&machine)
        .ok();
    assert_has!(output.stdout, radeon(0));
    assert!(!output.stderr.contains("bind("), "{}", output.stderr);
}

#[test]
fn workers_choose_for_themselves_if_their_parent_has_only_looked_functions_up() {
    let steps = "pool EGL_SHIM_DEVICE=cuda:3 start=1 EGL_SHIM_DEVICE=cuda:1 start=1";
    for parents in ["", "software"] {
        let output = Run::case(steps).with(&geforces()).select(parents).ok();
        assert_eq!(drawn(&output), [3, 1].map(geforce));
        assert_eq!(output.stderr, "");
    }
    // To clear the variable is no new choice.
    let cleared = Run::case("pool EGL_SHIM_DEVICE= start=1").with(&geforces());
    assert_eq!(drawn(&cleared.select("cuda:2").ok()), [geforce(2)]);
}

#[test]
fn a_worker_that_is_forked_after_its_parent_has_rendered_is_told_that_it_keeps_that_gpu() {
    let machine = server(4).own_network();
    for (selector, change, said) in [
        ("job:rank", "LOCAL_RANK=1", "now has local rank 1"),
        (
            "job",
            "HIP_VISIBLE_DEVICES=2",
            "now has HIP_VISIBLE_DEVICES=2",
        ),
        (
            "job:0",
            "EGL_SHIM_DEVICE=job:1",
            "now has EGL_SHIM_DEVICE=job:1",
        ),
        ("job:spread", "LOCAL_RANK=1", "keeps its parent's"),
    ] {
        let run = on_radeons(&machine, &format!("render {change} start=1"));
        let output = run.select(selector).env("LOCAL_RANK", "0").ok();
        assert_eq!(drawn(&output), [radeon(0)]);
        assert_has!(the_line(&output), said);
    }
    let unselected = on_radeons(&machine, "render EGL_SHIM_DEVICE=job:1 start=1");
    assert_has!(the_line(&unselected.select("").ok()), "with no selector");
    let same = on_radeons(&machine, "render LOCAL_RANK=1 start=1");
    assert_eq!(same.select("job:0").env("LOCAL_RANK", "0").ok().stderr, "");
}

#[test]
fn a_rank_takes_one_gpu_of_any_selector() {
    let driver = geforces().traits(&[Trait::GlvndVendor]);
    let run = Run::case("open default")
        .with(&driver)
        .env("LOCAL_RANK", "3");
    for (selector, number) in [("cuda:2-3:rank", 3), ("GeForce : RANK", 1), ("all:rank", 1)] {
        assert_eq!(
            run.clone().select(selector).field("renderer"),
            geforce(number)
        );
    }
}

#[test]
fn workers_spread_over_the_accelerated_gpus_and_not_onto_the_one_without_3d() {
    let vm = Vm::accelerated();
    let run = Run::case("pool start=4 kill=2 start=1").with(&Driver::mesa_25());
    let mut drawn = drawn(&run.in_vm(&vm).select("job:spread").ok());
    assert_eq!(drawn.pop().unwrap(), drawn[2]);
    drawn.sort();
    assert_eq!(drawn, [4, 4, 5, 5].map(|it| format!("virgl (GPU{it})")));
}

#[test]
fn the_gpu_that_one_name_was_spread_to_does_not_answer_for_the_next() {
    let machine = server(4).own_network();
    let run = Run::case("count").with(&radeons()).on(&machine);
    let output = run.select("radeon:spread,geforce:spread").ok();
    assert_has!(the_line(&output), "\"geforce:spread\" matches no device");
}
