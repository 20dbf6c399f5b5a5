//! Programs that other people wrote, with and without a selector.

use shim_tests::{Driver, Output, Run, Vm, shim};

use super::{GPU4, GPU5, assert_says, assert_silent};

fn shell<'a>(vm: &'a Vm, mesa: &Driver, script: &str) -> Run<'a> {
    let run = Run::new(&["sh", "-ec", script]).with(mesa).in_vm(vm);
    run.env("HOME", "/run/tmp")
        .env("XDG_RUNTIME_DIR", "/run/tmp")
}

/// It succeeded, and printed this renderer's name and no other.
#[track_caller]
fn assert_runs_on(run: Run, renderer: &str) -> Output {
    let output = run.ok();
    let printed = format!("{}{}", output.stdout, output.stderr);
    for name in [GPU4, GPU5, "llvmpipe"] {
        assert_eq!(printed.contains(name), name == renderer, "{output:#?}");
    }
    assert_silent(&output);
    output
}

on_each!(kmscube_runs_on_any_selected_gpu: mesa, mesa_25);
fn kmscube_runs_on_any_selected_gpu(vm: &Vm, mesa: &Driver) {
    // It stops early if its input is at an end.
    let run = shell(
        vm,
        mesa,
        "exec kmscube -D /dev/dri/card1 -v 640x480 -c 3 <>/dev/ptmx",
    );
    for run in [run.clone(), run.clone().select("00:04.0,00:05.0")] {
        assert_has!(assert_runs_on(run, GPU5).stdout, "Rendered");
    }
    let refused = run.select("00:04.0").output();
    assert_ne!(refused.code, 0);
    assert_says(&refused, &["card1", "renderD128"]);
}

on_each!(glmark2_draws_the_right_pixels_on_the_selected_gpu: mesa, mesa_25);
fn glmark2_draws_the_right_pixels_on_the_selected_gpu(vm: &Vm, mesa: &Driver) {
    let run = |program: &str| shell(vm, mesa, &format!("exec {program} --validate -b build"));
    let wayland = vm.on_wayland(run("glmark2-es2-wayland"));
    for (run, renderer) in [
        (wayland.clone(), GPU4),
        (wayland.select("00:05.0"), GPU5),
        (vm.on_x11(run("glmark2-es2")).select("00:04.0"), GPU4),
    ] {
        assert_has!(assert_runs_on(run, renderer).stdout, "Validation: Success");
    }
}

on_each!(gstreamer_draws_with_no_screen: mesa, mesa_25);
fn gstreamer_draws_with_no_screen(vm: &Vm, mesa: &Driver) {
    let pipeline = "gst-launch-1.0 -q gltestsrc num-buffers=1 pattern=red \
                    ! 'video/x-raw(memory:GLMemory),width=2,height=1' ! gldownload \
                    ! video/x-raw,format=RGBA ! filesink location=/run/tmp/pixels
                    od -An -tx1 /run/tmp/pixels";
    let run = shell(vm, mesa, pipeline)
        .env("GST_GL_PLATFORM", "egl")
        .env("GST_DEBUG", "glcontext:4");
    // Left to itself, it opens GBM on the first card.
    let by_device = run.clone().env("GST_GL_WINDOW", "egl-device");
    for (run, renderer) in [
        (run.clone(), GPU4),
        (run.select("hardware"), GPU4),
        (by_device.select("00:05.0"), GPU5),
    ] {
        assert_eq!(
            assert_runs_on(run, renderer).stdout.trim(),
            "ff 00 00 ff ff 00 00 ff"
        );
    }
}

on_each!(weston_and_its_clients_run_on_the_selected_gpu: mesa, mesa_25);
fn weston_and_its_clients_run_on_the_selected_gpu(vm: &Vm, mesa: &Driver) {
    // The client has no shim. It gets the GPU that the compositor announces.
    let script = format!(
        "weston --backend=headless-backend.so --use-gl --no-config --socket=selected --shell=fullscreen-shell.so &
         until [ -S /run/tmp/selected ]; do kill -0 $!; sleep 0.5; done
         LD_PRELOAD= WAYLAND_DISPLAY=selected {} open wayland,window || true
         kill $!; wait $!",
        shim_tests::native("windowed")
    );
    let output = assert_runs_on(shell(vm, mesa, &script).select("00:05.0"), GPU5);
    assert_has!(output.stderr, format!("GL renderer: {GPU5}"));
    assert_eq!(output.rows()[0]["renderer"], GPU5);
}

#[test]
fn sway_runs_on_the_selected_gpu_once_it_is_told_the_node() {
    let vm = Vm::accelerated();
    // sway does not run as root, and nobody else may be able to read the build.
    vm.shell(&format!(
        "install -d -o nobody /run/sway; cd /run/sway; install {} shim.so
         printf 'xwayland disable\\nswaybg_command -\\nexec swaymsg exit\\n' >config",
        shim()
    ));
    let script = "exec setpriv --reuid=nobody --regid=nogroup --clear-groups sway --verbose --config /run/sway/config";
    let run = shell(&vm, &Driver::mesa(), script)
        .env("LD_PRELOAD", "/run/sway/shim.so")
        .env("XDG_RUNTIME_DIR", "/run/sway")
        .env("WLR_BACKENDS", "headless")
        .env("WLR_RENDERER", "gles2");
    let on = |node: &str| {
        run.clone()
            .env("WLR_RENDER_DRM_DEVICE", format!("/dev/dri/{node}"))
    };
    assert_runs_on(on("renderD128"), GPU4);
    assert_runs_on(on("renderD129").select("00:05.0"), GPU5);

    let refused = on("renderD128").select("00:05.0").output().exited(1);
    assert_says(&refused, &["renderD128", "renderD129"]);
}
