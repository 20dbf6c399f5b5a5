//! Advice that is followed on the real Mesa, to a GPU that is accelerated.

use shim_tests::{Run, Vm, egl_shim, native, root, text};

use super::{Diagnosis, advised, renderer};

const DOCTOR: [&str; 3] = ["doctor", "--json", "--timeout=120"];

fn shell<'a>(script: &str) -> Run<'a> {
    Run::new(&["sh", "-c", script]).without_shim()
}

/// One test, so that it takes one machine.
#[test]
fn the_advice_leads_to_a_gpu() {
    let vm = Vm::accelerated();
    past_a_denied_node(&vm);
    past_forced_software(&vm);
    past_an_old_libstdcxx_and_a_first_device_with_no_3d(&vm);
}

fn past_an_old_libstdcxx_and_a_first_device_with_no_3d(vm: &Vm) {
    let in_environment =
        |run: Run<'static>| run.env("LD_LIBRARY_PATH", native("doctor/old")).in_vm(vm);
    let problem = Diagnosis::of(&in_environment(Run::command(&DOCTOR)))
        .exited(1)
        .only("library-too-old");
    assert_has!(
        renderer(in_environment(shell(&advised(&problem)))),
        "virgl (GPU"
    );
}

/// Runs a script where the only GPU's node is for this group.
fn with_node_for<'a>(vm: &'a Vm, group: &str, script: &str) -> Run<'a> {
    let helper = text(root().join("shim-tests/native/doctor/private-node"));
    Run::new(&[&helper, group, script]).without_shim().in_vm(vm)
}

fn past_a_denied_node(vm: &Vm) {
    let doctor = format!("as_user {} {}", egl_shim(), DOCTOR.join(" "));
    let client = format!("{} open device,on=0", native("dlopen"));
    // Root's group has access too, but no one is told to join it.
    for (group, id) in [
        ("video", "node-needs-group"),
        ("root", "node-needs-udev-rule"),
    ] {
        let advice = advised(&Diagnosis::of(&with_node_for(vm, group, &doctor)).only(id));
        assert!(!advice.contains("-aG root"));
        let script = format!(
            "/lib/systemd/systemd-udevd --daemon; ({advice}) >&2; udevadm settle; as_user {client}"
        );
        assert_eq!(renderer(with_node_for(vm, group, &script)), "virgl (GPU4)");
    }

    let in_container =
        with_node_for(vm, "video", &doctor).env("KUBERNETES_SERVICE_HOST", "localhost");
    let fix = Diagnosis::of(&in_container).only("node-needs-group")["fix"].to_string();
    let gid = fix
        .split("--group-add ")
        .nth(1)
        .unwrap()
        .split(';')
        .next()
        .unwrap();
    let script = format!(
        "setpriv --regid users --groups {gid} --bounding-set -all --inh-caps -all {client}"
    );
    assert_eq!(
        renderer(with_node_for(vm, "video", &script)),
        "virgl (GPU4)"
    );
}

fn past_forced_software(vm: &Vm) {
    let under_x = |script: &str| vm.on_x11(with_node_for(vm, "video", script));
    let forced = |script: &str| under_x(script).env("LIBGL_ALWAYS_SOFTWARE", "1");
    let doctor = format!("{} {}", egl_shim(), DOCTOR.join(" "));
    let problem = Diagnosis::of(&forced(&doctor)).only("software-forced");
    assert_eq!(renderer(forced(&advised(&problem))), "virgl (GPU4)");
    Diagnosis::of(&under_x(&doctor)).finds_no_problems();
}
