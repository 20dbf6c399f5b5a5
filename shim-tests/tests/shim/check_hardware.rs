//! `scripts/check-hardware`, on real drivers, and on doubles that it must see through.

use std::sync::OnceLock;

use shim_tests::systems::{nvidia_server, server};
use shim_tests::{
    Device, Driver, Fault, Machine, Output, Run, Trait, Vm, built, root, scratch, text,
};

/// The script's own run, on llvmpipe. It builds the folder that the other tests copy.
fn by_the_script() -> &'static Output {
    static OUTPUT: OnceLock<Output> = OnceLock::new();
    OUTPUT.get_or_init(|| {
        shim_tests::shim();
        let run = Run::new(&[&text(root().join("scripts/check-hardware"))]).without_shim();
        let names = [
            "PATH",
            "HOME",
            "CARGO_HOME",
            "RUSTUP_HOME",
            "RUSTUP_TOOLCHAIN",
        ];
        let set = names
            .iter()
            .filter_map(|name| Some((name, std::env::var_os(name)?)));
        set.fold(run, |run, (name, value)| run.env(name, value))
            .output()
    })
}

/// Runs a copy of the folder, in `home` and with no compiler on the path.
fn copied<'a>(home: &tempfile::TempDir, timeout: &str) -> Run<'a> {
    by_the_script();
    let folder = text(home.path().join("from elsewhere"));
    Run::new(&["cp", "-r", &built("check-hardware"), &folder]).ok();
    let run = Run::new(&[&format!("{folder}/check-hardware"), "--timeout", timeout]);
    run.without_shim()
        .env("PATH", "/nonexistent")
        .env("TMPDIR", home.path())
}

fn on_double(driver: &Driver, machine: Machine, timeout: &str) -> Output {
    let (home, machine) = (scratch(), machine.own_network());
    let output = copied(&home, timeout).with(driver).on(&machine).output();
    // Its temporary files were here too, beside the copy.
    assert_eq!(std::fs::read_dir(home.path()).unwrap().count(), 1);
    output
}

/// The rest of each check's row, with single spaces.
fn row(output: &Output, check: &str) -> String {
    let rest = output
        .stdout
        .lines()
        .find_map(|line| line.strip_prefix(&format!("{check}  ")));
    Vec::from_iter(
        rest.unwrap_or_else(|| panic!("{output:?}"))
            .split_whitespace(),
    )
    .join(" ")
}

#[test]
fn on_llvmpipe_it_passes_and_says_that_there_was_no_gpu() {
    let output = by_the_script();
    assert_eq!(output.code, 0, "{output:#?}");
    assert_has!(
        output.stdout,
        "NO GPU DREW",
        "draws on the CPU: llvmpipe",
        "Mesa 22.3",
        "glibc 2.",
        "egl-shim 0."
    );
    assert!(row(output, "the five specifications").starts_with("ok"));
    assert_eq!(row(output, "same as without the shim"), "ok 2");
    assert_eq!(row(output, "job"), "- does not apply");
}

#[test]
fn on_accelerated_gpus_it_passes_with_the_kernels_word_for_each() {
    by_the_script();
    let vm = Vm::with_gpus(2);
    let home = vm.scratch();
    let output = copied(&home, "250").in_vm(&vm).ok();
    assert_has!(
        output.stdout,
        "draws on 0000:00:04.0: virgl (GPU4)",
        "draws on 0000:00:05.0: virgl (GPU5)",
        "GPUs that drew: 2."
    );
    for check in [
        "each device names its GPU",
        "node",
        "address",
        "job",
        "job:rank",
        "job:spread",
    ] {
        assert_eq!(row(&output, check), "ok 2", "{check}");
    }
}

fn radeons(second: Option<Fault>) -> Driver {
    let gpus = [
        Device::gpu(1, 128),
        second.into_iter().fold(Device::gpu(2, 129), Device::fault),
    ];
    Driver::like_mesa_22(gpus).more_traits(&[Trait::KeepsNodeOpen])
}

fn geforces(second: Option<Fault>) -> (Driver, Machine) {
    let gpus = [
        Device::nvidia(0x11).cuda(0).card(1).render_node(128),
        second.into_iter().fold(
            Device::nvidia(0x22).cuda(1).card(2).render_node(129),
            Device::fault,
        ),
    ];
    let driver =
        Driver::nvidia_vendor(gpus).traits(&[Trait::GlvndVendor, Trait::FollowsCudaVariable]);
    let uuid = |digit: &str| {
        [8, 4, 4, 4, 12]
            .map(|length| digit.repeat(length))
            .join("-")
    };
    let machine = nvidia_server(2).nvidia_vendor_file();
    let machine = machine.nvidia_information("0000:41:00.0", &uuid("1"));
    (
        driver,
        machine.nvidia_information("0000:42:00.0", &uuid("2")),
    )
}

#[test]
fn a_double_passes_until_it_lies_about_its_device() {
    for machines in [|fault| (radeons(fault), server(2)), geforces] {
        let (driver, machine) = machines(None);
        let honest = on_double(&driver, machine, "60").exited(0);
        assert_eq!(row(&honest, "job:spread"), "ok 2");

        let (driver, machine) = machines(Some(Fault::Lie));
        let lying = on_double(&driver, machine, "60").exited(1);
        assert_eq!(
            row(&lying, "each device names its GPU"),
            "FAILED device 1 names 0000:42:00.0, and drew on 0000:41:00.0"
        );
    }
}

#[test]
fn a_gpu_that_does_not_draw_is_named_and_one_that_hangs_fails_in_time() {
    let output = on_double(&radeons(Some(Fault::Fail)), server(2), "60").exited(0);
    assert_has!(
        output.stdout,
        "Device 1 does not draw",
        "0000:42:00.0 (1002:740F, amdgpu), which did not draw"
    );

    let hanging = Driver::listing([Device::software().fault(Fault::Hang)]);
    let output = on_double(&hanging, server(0), "1").exited(1);
    assert_has!(output.stdout, "it ran out of time", "Nothing draws here");
}
