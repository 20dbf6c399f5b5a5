//! Real programs on accelerated Mesa GPUs, in the emulated machine.

use shim_tests::{Driver, Run, Vm};

#[test]
fn each_gpu_renders() {
    let vm = Vm::accelerated();
    for mesa in [Driver::mesa(), Driver::mesa_25(), Driver::mesa_26()] {
        let run = |case: &str| Run::client("windowed", case).with(&mesa);
        assert_eq!(
            run("open device,on=1 device,on=2")
                .in_vm(&vm)
                .column("renderer"),
            ["virgl (GPU5)", "virgl (GPU4)"]
        );
        for run in [
            vm.on_x11(run("open x11,window")),
            vm.on_wayland(run("open wayland,window")),
        ] {
            assert_eq!(run.field("renderer"), "virgl (GPU4)");
        }
    }
}
