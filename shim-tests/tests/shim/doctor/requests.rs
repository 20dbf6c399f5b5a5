//! What the program asked for. `Setup::diagnose` runs each command that it is given, and holds it to doing no harm.

use std::fs;

use serde_json::json;
use shim_tests::{Device, Driver, Fault, Server, Trait, card, native, render_node, systems};

use super::access::first_of_two_denied;
use super::libraries::swiftshader_before_the_driver;
use super::nvidia::{GEFORCE, geforce, one_gpu};
use super::{Setup, radeon};
use crate::jobs::radeons;

fn display_of(server: &Server) -> String {
    let output = server
        .serve(shim_tests::Run::new(&["printenv", "DISPLAY"]))
        .ok();
    output.stdout.trim().into()
}

#[test]
fn a_version_that_the_gpu_lacks_is_named_beside_the_one_that_it_has() {
    let mut setup = geforce();
    setup.driver = setup.driver.traits(&[Trait::GlvndVendor, Trait::OnlyEs2]);
    let problem = setup
        .diagnose(&["--", &native("doctor/asker"), "context", "es", "3", "1"])
        .only("program-call-failed");
    assert_has!(
        problem["cause"],
        "has OpenGL ES 2.0, and the program asked for OpenGL ES 3.1"
    );
    assert_has!(problem["commands"][0], "--device software");
    assert_has!(setup.follow(&problem), "llvmpipe");
}

#[test]
fn desktop_opengl_that_swiftshader_lacks_is_named_first() {
    let problem = Setup::new(systems::bare(), Driver::swiftshader())
        .diagnose(&["--", &native("doctor/asker"), "context", "gl", "3", "3"])
        .only("libegl-shadowed");
    let start =
        "The program's display has only OpenGL ES, and the program asked for desktop OpenGL.";
    assert!(
        problem["cause"].as_str().unwrap().starts_with(start),
        "{problem:#}"
    );
}

#[test]
fn what_the_real_mesa_refuses_is_named() {
    let (setup, asker) = (Setup::without_gpu(), native("doctor/asker"));
    let refused =
        |setup: &Setup, case: &[&str]| setup.diagnose(&[&["--", &asker, "context"], case].concat());
    let problem = refused(&setup, &["gl", "4", "6"]).only("program-call-failed");
    assert_has!(
        problem["cause"],
        "has OpenGL 4.5, and the program asked for OpenGL 4.6"
    );
    assert_eq!(problem["commands"], json!([]));
    assert_has!(
        refused(&setup, &["gl", "3", "3", "window"]).only("program-call-failed")["cause"],
        "none with EGL_SURFACE_TYPE=EGL_WINDOW_BIT, which is the default"
    );

    let setup = setup.env("MESA_GL_VERSION_OVERRIDE", "2.1");
    let problem = refused(&setup, &["gl", "3", "3"]).only("driver-variable");
    assert_has!(setup.follow(&problem), "llvmpipe");
}

#[test]
fn a_gpu_that_would_refuse_the_programs_version_is_not_advised() {
    let mut setup = geforce().env(
        "__EGL_VENDOR_LIBRARY_FILENAMES",
        "/usr/share/glvnd/egl_vendor.d/50_mesa.json",
    );
    setup.driver = setup.driver.traits(&[Trait::GlvndVendor, Trait::OnlyEs2]);
    let problem = setup
        .diagnose(&["--", &native("doctor/asker"), "context", "es", "3", "1"])
        .only("vendor-list");
    assert_has!(problem["fix"], "it did worse when doctor tried it");
    assert_eq!(problem["commands"], json!([]));
}

#[test]
fn a_window_on_a_server_that_the_gpu_cannot_use_gets_no_selector() {
    let server = Server::xvfb();
    let setup = geforce().env("DISPLAY", display_of(&server));
    let client = native("windowed");
    let problem = setup
        .diagnose(&["--", &client, "open", "x11,window"])
        .only("display-server");
    assert_has!(problem["fix"], "the cure lies in the display server");
    assert_eq!(problem["commands"], json!([]));

    let problem = setup
        .diagnose(&["--", &client, "open", "default"])
        .only("display-server");
    assert_eq!(setup.follow(&problem), GEFORCE);
}

#[test]
fn a_gbm_device_that_nvidia_declines_is_put_down_to_its_missing_file() {
    let driver = Driver::nvidia_vendor([Device::nvidia(0x11).cuda(0).card(0).render_node(128)]);
    let driver = driver.traits(&[Trait::GlvndVendor, Trait::DeclinesGbm]);
    let mut setup = Setup::new(systems::workstation().nvidia_vendor_file(), driver);
    fs::create_dir(setup.place("/usr/local", "platforms")).unwrap();
    let setup = setup.env(
        "__EGL_EXTERNAL_PLATFORM_CONFIG_DIRS",
        "/usr/local/platforms",
    );
    let case = [
        "--",
        &native("dlopen"),
        "open",
        "gbm,node=/dev/dri/renderD128",
    ];
    let problem = setup.diagnose(&case).only("nvidia-platform-missing");
    assert_has!(problem["cause"], "15_nvidia_gbm.json");
    assert_eq!(problem["commands"], json!([]));
}

#[test]
fn an_index_that_is_not_listed_is_named() {
    let diagnosis = radeon().diagnose(&["--", &native("dlopen"), "open", "device,on=5"]);
    assert_has!(
        diagnosis.only("program-took-no-device"),
        "only indices 0 to 1",
        "--select pin"
    );
}

/// Every fault that has a command for its cure, and some that have none.
fn machines() -> Vec<Setup> {
    let first_on_cpu = [Device::gpu(1, 128).fault(Fault::Cpu), Device::gpu(2, 129)];
    let first_fails = [Device::gpu(1, 128).fault(Fault::Fail), Device::gpu(2, 129)];
    let laptop = [
        Device::gpu(0, 129),
        Device::gpu(1, 128).fault(Fault::Cpu).prime_tag("1"),
    ];
    vec![
        radeon().env("LIBGL_ALWAYS_SOFTWARE", "1"),
        Setup::radeon([card(0), render_node(128).denied()]),
        Setup::new(systems::server(2), Driver::like_mesa_22(first_on_cpu)),
        Setup::new(systems::server(2), Driver::like_mesa_26(first_fails)),
        Setup::new(systems::hybrid_laptop(), Driver::like_mesa_22(laptop)).env("DRI_PRIME", "1"),
        Setup::new(systems::workstation(), Driver::nvidia_vendor(one_gpu())),
        Setup::new(systems::rk3588(), Driver::mali()),
        Setup::new(systems::cix_sky1(), Driver::mali()),
        Setup::new(systems::imx8(), Driver::vivante_6()),
        Setup::new(systems::am335x(), Driver::powervr_mesa()),
        Setup::new(systems::rk3399(), Driver::gbm()),
        Setup::new(systems::raspberry_pi_4(), Driver::gbm()),
        Setup::new(systems::a311d(), Driver::gbm()),
        Setup::new(systems::container(), Driver::gbm()),
        Setup::new(systems::odd_ones(), Driver::gbm()),
        Setup::new(systems::wsl(), Driver::wsl_that_needs_the_variable()),
        Setup::without_gpu(),
        first_of_two_denied(),
        swiftshader_before_the_driver(),
        Setup::new(systems::server(4), radeons())
            .env("ROCR_VISIBLE_DEVICES", "1")
            .env("EGL_SHIM_DEVICE", "job"),
    ]
}

/// Has the client make each kind of request under doctor, and returns how many commands were tried.
pub fn try_each_request(mut setup: Setup, client: &str, server: Option<&Server>) -> usize {
    let count = |setup: &Setup, request| {
        setup
            .diagnose(&["--", client, "open", request])
            .commands()
            .len()
    };
    let headless = [
        "default",
        "surfaceless",
        "device,on=0",
        "device,on=1",
        "gbm",
        "gbm,node=/dev/dri/renderD128",
    ];
    let mut commands = headless.iter().map(|request| count(&setup, request)).sum();
    if let Some(server) = server {
        setup = setup.env("DISPLAY", display_of(server));
        commands += count(&setup, "x11,window");
    }
    commands
}

#[test]
fn no_command_harms_any_kind_of_request_on_any_machine() {
    let (server, client) = (Server::xvfb(), native("windowed"));
    let tried = |setup| try_each_request(setup, &client, Some(&server));
    let commands: usize = machines().into_iter().map(tried).sum();
    assert!(commands >= 25, "only {commands} commands were tried");
}
