//! Mesa, old and new, and its drivers for real hardware.

mod hardware;

use shim_tests::{Driver, Run, Server};

use crate::specification::check;

/// `version` is part of its `GL_VERSION`.
fn check_release(mesa: &Driver, version: &str) {
    for build in ["dlopen", "linked"] {
        check(Run::client(build, "spec").with(mesa));
    }
    check(Run::case("spec").with(&Driver::mesa_without_devices().over(mesa)));

    let server = Server::xvfb();
    let info = server.serve(Run::new(&["es2_info"]).with(mesa)).ok();
    assert_has!(info.stdout, version);
    let list = Run::command(&["list", "--json"]).with(mesa).ok().json();
    assert_eq!(list["devices"][0]["renders"], true, "{list}");
}

#[test]
fn the_specifications_hold_on_mesa_20() {
    check_release(&Driver::mesa_20(), "Mesa 20.3.");
}

#[test]
fn mesa_20_gives_an_explicit_device_the_default_x11_display() {
    let server = Server::xvfb();
    let run = |case: &str| server.serve(Run::case(case).with(&Driver::mesa_20()));
    for run in [
        run("open x11,on=0"),
        run("open x11,on=0,ext"),
        run("open x11").select("software"),
        run("open default").select("software"),
    ] {
        assert_has!(run.field("renderer"), "llvmpipe (LLVM 11");
    }
}

#[test]
fn the_specifications_hold_on_mesa_25() {
    check_release(&Driver::mesa_25(), "Mesa 25.0.");
}

#[test]
fn the_specifications_hold_on_mesa_26() {
    // Backports move on to each new release.
    check_release(&Driver::mesa_26(), "Mesa 2");
}
