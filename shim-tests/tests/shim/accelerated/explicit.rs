//! A program names its device. Mesa lists the GPU without 3D, GPU5, GPU4 and then its software device.

use shim_tests::{Driver, Vm};

use super::{CPU, GPU4, GPU5, assert_draws, assert_silent, client, contained};
use crate::BAD_MATCH;
use crate::specification::check;

on_each!(headless_displays_are_on_their_device: mesa, mesa_25, mesa_26);
fn headless_displays_are_on_their_device(vm: &Vm, mesa: &Driver) {
    let case =
        "open device,on=1 device,on=2 surfaceless,on=2 surfaceless,on=1,ext surfaceless,on=3";
    assert_silent(&assert_draws(
        client(vm, mesa, case),
        &[GPU5, GPU4, GPU4, GPU5, CPU],
    ));
}

on_each!(gbm_displays_are_on_their_device: mesa, mesa_25, mesa_26);
fn gbm_displays_are_on_their_device(vm: &Vm, mesa: &Driver) {
    assert_draws(client(vm, mesa, "gbm_window /dev/dri/card1 1"), &[GPU5]);
    assert_draws(
        client(vm, mesa, "gbm_window /dev/dri/renderD128 2"),
        &[GPU4],
    );
    assert_draws(client(vm, mesa, "offscreen gbm 1 2"), &[GPU5, GPU4]);
    let mismatch = client(vm, mesa, "open gbm,on=1,node=/dev/dri/renderD128");
    assert_eq!(mismatch.field("error"), BAD_MATCH);
}

on_each!(wayland_displays_are_on_their_device: mesa, mesa_25, mesa_26);
fn wayland_displays_are_on_their_device(vm: &Vm, mesa: &Driver) {
    let run = |case: &str| vm.on_wayland(client(vm, mesa, case));
    assert_draws(
        run("open wayland,window,on=2,ext wayland,window,on=1"),
        &[GPU4, GPU5],
    );
    assert_draws(run("open wayland,window,on=3"), &[CPU]);
    assert_eq!(run("open wayland,window,on=0").field("error"), BAD_MATCH);
}

on_each!(a_wayland_display_with_no_device_stays_on_the_compositors_gpu: mesa, mesa_25, mesa_26);
fn a_wayland_display_with_no_device_stays_on_the_compositors_gpu(vm: &Vm, mesa: &Driver) {
    let run = |case: &str| vm.on_wayland(client(vm, mesa, case));
    let case = "open wayland,window,on=2 wayland,window,on=3 wayland,window";
    assert_draws(run(case), &[GPU4, CPU, GPU4]);
    assert_draws(run("offscreen wayland 1 none"), &[GPU5, GPU4]);
}

on_each!(x11_displays_are_on_their_device: mesa, mesa_25, mesa_26);
fn x11_displays_are_on_their_device(vm: &Vm, mesa: &Driver) {
    let run = |case: &str| vm.on_x11(client(vm, mesa, case));
    let case = "open x11,window,on=2 xcb,window,on=2,ext x11,window,on=3 x11,window";
    assert_draws(run(case), &[GPU4, GPU4, CPU, GPU4]);
    assert_draws(run("offscreen x11 1 2 none"), &[GPU5, GPU4, GPU4]);
    assert_eq!(run("open x11,window,on=0").field("error"), BAD_MATCH);
}

#[test]
fn an_x11_window_is_drawn_by_a_gpu_that_is_not_the_servers() {
    let vm = Vm::accelerated();
    let run = client(&vm, &Driver::mesa(), "open x11,window,on=1");
    assert_draws(vm.on_x11(run), &[GPU5]);
}

on_each!(the_shims_pbuffers_are_on_their_device: mesa, mesa_25, mesa_26);
fn the_shims_pbuffers_are_on_their_device(vm: &Vm, mesa: &Driver) {
    // Here the list is the shim's: the GPUs that the driver drives, by address.
    let run = |case: &str| client(vm, &Driver::mesa_gbm_only().over(mesa), case);
    assert_draws(run("workers"), &[GPU4, GPU5]);
    assert_draws(run("open surfaceless,on=1 device,on=0"), &[GPU5, GPU4]);
    run("pbuffers").ok();
}

on_each!(an_explicit_gpu_beats_the_variable_for_software: mesa, mesa_25);
fn an_explicit_gpu_beats_the_variable_for_software(vm: &Vm, mesa: &Driver) {
    let run =
        client(vm, mesa, "open surfaceless,on=1 surfaceless").env("LIBGL_ALWAYS_SOFTWARE", "1");
    assert_draws(run, &[GPU5, CPU]);
}

#[test]
fn the_specifications_hold_on_a_gpu() {
    let vm = Vm::accelerated();
    check(contained(&vm, &["card1", "renderD129"], "spec"));
}
