//! Accelerated Mesa GPUs, in the emulated machine. Only `GL_RENDERER` is believed about which one drew.
//!
//! weston and Xwayland are on GPU4, and its kernel driver cannot import another GPU's buffers. So on those
//! servers GPU5 draws offscreen, or to a window as the last thing that a client does.

/// Makes a module of tests from a function that takes a machine and a Mesa: one test for each Mesa named.
macro_rules! on_each {
    ($check:ident: $($mesa:ident),+) => {
        mod $check {$(
            #[test]
            fn $mesa() {
                super::$check(&shim_tests::Vm::accelerated(), &shim_tests::Driver::$mesa());
            }
        )+}
    };
}

mod explicit;
mod identity;
mod programs;
mod selected;
mod unchanged;

use shim_tests::{Driver, Output, Run, Vm, native};

const GPU4: &str = "virgl (GPU4)";
const GPU5: &str = "virgl (GPU5)";
const CPU: &str = "llvmpipe";

fn client<'a>(vm: &'a Vm, mesa: &Driver, case: &str) -> Run<'a> {
    Run::client("windowed", case).with(mesa).in_vm(vm)
}

/// The client, in a container that was given only these nodes.
fn contained<'a>(vm: &'a Vm, nodes: &[&str], case: &str) -> Run<'a> {
    let mut run = Run::new(&["bwrap", "--dev-bind", "/", "/", "--tmpfs", "/dev/dri"]);
    for node in nodes {
        let path = format!("/dev/dri/{node}");
        run = run.arg("--dev-bind").arg(&path).arg(&path);
    }
    let run = run.arg(native("dlopen")).in_vm(vm);
    case.split(' ').fold(run, Run::arg)
}

/// The client drew the right pixels with each of these in turn.
#[track_caller]
fn assert_draws(run: Run, renderers: &[&str]) -> Output {
    let output = run.ok();
    let rows = output.rows();
    let found: Vec<_> = rows
        .iter()
        .map(|row| match row.get("renderer") {
            Some(name) if name.starts_with(CPU) => CPU,
            Some(name) => name,
            None => "no display",
        })
        .collect();
    assert_eq!(found, renderers, "{output:#?}");
    output
}

/// The shim printed one line, which has each of these parts.
#[track_caller]
fn assert_says(output: &Output, parts: &[&str]) {
    let [line] = output.warnings()[..] else {
        panic!("not one line from the shim: {output:#?}");
    };
    for part in parts {
        assert_has!(line, part);
    }
}

#[track_caller]
fn assert_silent(output: &Output) {
    assert!(output.warnings().is_empty(), "{output:#?}");
}
