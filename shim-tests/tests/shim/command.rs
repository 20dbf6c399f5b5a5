//! `egl-shim`: `run`, `list`, and the command line.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use shim_tests::{Arch, Driver, Run, copy, egl_shim, native, scratch, shim, systems, text};

#[test]
fn help_has_examples_and_exit_codes_are_conventional() {
    for subcommand in [
        None,
        Some("run"),
        Some("list"),
        Some("doctor"),
        Some("report"),
        Some("path"),
    ] {
        let line: Vec<_> = subcommand.into_iter().chain(["--help"]).collect();
        assert_has!(Run::command(&line).ok().stdout, "Example");
    }
    assert!(
        Run::command(&["--version"])
            .ok()
            .stdout
            .starts_with("egl-shim 0.")
    );
    assert_has!(
        Run::command(&["run", "--select", "all", "true"])
            .output()
            .exited(2)
            .stderr,
        "only, first, pin"
    );
    assert_has!(
        Run::command(&["run", "no-such-program"])
            .output()
            .exited(127)
            .stderr,
        "no-such-program"
    );
    assert_has!(
        Run::command(&["run", "--trace", "calls", "--", "true"])
            .output()
            .stderr,
        "--trace=calls"
    );
    Run::command(&["run", "/etc/passwd"]).output().exited(126);
    Run::command(&["run", "--", "sh", "-c", "exit 7"])
        .output()
        .exited(7);
    Run::command(&[]).output().exited(2);
}

#[test]
fn run_turns_flags_into_variables_and_keeps_other_preloads() {
    let line =
        "run --device 1,0 --select PIN --trace=calls --trace-file t.json --vendor lib/x.so -- env";
    let run = Run::command(&line.split(' ').collect::<Vec<_>>());
    let here = text(std::env::current_dir().unwrap());
    assert_has!(
        run.env("LD_PRELOAD", format!("libm.so.6 {}", shim()))
            .ok()
            .stdout,
        format!("LD_PRELOAD={}:libm.so.6\n", shim()),
        "EGL_SHIM_DEVICE=1,0\n",
        "EGL_SHIM_SELECT=PIN\n",
        "EGL_SHIM_TRACE=calls\n",
        "EGL_SHIM_TRACE_FORMAT=json\n",
        format!("EGL_SHIM_TRACE_FILE={here}/t.json\n"),
        format!("EGL_SHIM_VENDOR={here}/lib/x.so\n"),
    );
    assert_has!(
        Run::command(&["run", "--trace", "env"])
            .select("kept")
            .ok()
            .stdout,
        "TRACE=devices\n",
        "DEVICE=kept\n"
    );
}

#[test]
fn flags_forgive_what_their_variables_do() {
    let flags = ["--select= Pin", "--trace=calls,", "--trace-format=JSON, "];
    assert_has!(
        Run::command(&[&["run"], &flags[..], &["env"]].concat())
            .ok()
            .stdout,
        "EGL_SHIM_SELECT=Pin\n",
        "EGL_SHIM_TRACE=calls\n",
        "EGL_SHIM_TRACE_FORMAT=JSON\n",
    );
}

#[test]
fn run_replaces_itself_with_the_program() {
    let output = Run::new(&[
        "sh",
        "-c",
        r#"echo $$; exec "$0" run -- sh -c 'echo $$'"#,
        &egl_shim(),
    ])
    .ok();
    let ids: Vec<_> = output.stdout.lines().collect();
    assert_eq!(ids[0], ids[1]);
}

#[test]
fn run_warns_of_an_empty_selector() {
    let output = Run::command(&["run", "--device", " ", "true"]).ok();
    assert_has!(output.stderr, "--device is empty");
}

#[test]
fn run_leaves_sigpipe_as_it_was() {
    for start in ["trap '' PIPE;", ""] {
        let script = format!(
            r#"{start} grep SigIgn /proc/self/status; "$0" run grep SigIgn /proc/self/status"#
        );
        let output = Run::new(&["sh", "-c", &script, &egl_shim()]).ok().stdout;
        assert_eq!(output.lines().next(), output.lines().nth(1));
    }
}

#[test]
fn run_warns_where_preloading_cannot_work() {
    let folder = scratch();
    let setuid = text(folder.path().join("setuid"));
    copy("/bin/true", &setuid);
    fs::set_permissions(&setuid, Permissions::from_mode(0o4755)).unwrap();
    assert_has!(Run::command(&["run", &setuid]).ok().stderr, "setuid");
    assert_has!(
        Run::command(&["run", &native("static")]).ok().stderr,
        "statically linked"
    );
    assert_has!(
        Run::command(&["run", "true"])
            .env("EGL_SHIM_DISABLE", "1")
            .ok()
            .stderr,
        "EGL_SHIM_DISABLE"
    );
    assert_eq!(Run::command(&["run", "true"]).ok().stderr, "");
}

#[test]
fn run_warns_that_an_armhf_program_is_of_another_architecture() {
    assert_has!(
        Run::command(&["run", &Arch::Armhf.native("dlopen")])
            .output()
            .stderr,
        "another architecture"
    );
}

#[test]
fn it_works_from_a_folder_with_a_space() {
    let folder = scratch();
    let home = text(folder.path().join("my files"));
    fs::create_dir(&home).unwrap();
    for file in [egl_shim(), shim()] {
        copy(&file, &home);
    }
    let run = Run::new(&[
        &format!("{home}/egl-shim"),
        "run",
        &native("dlopen"),
        "count",
    ])
    .without_shim();
    let output = run
        .with(&Driver::swiftshader())
        .env("HOME", &home)
        .env("TMPDIR", folder.path())
        .ok();
    assert_eq!((&*output.stdout, &*output.stderr), ("count=1\n", ""));
}

#[test]
fn the_library_is_written_out_only_where_no_one_else_can_write() {
    let folder = scratch();
    let place = |name: &str| text(folder.path().join(name));
    copy(&egl_shim(), &place("egl-shim"));
    fs::write(place("libegl_device_shim.so"), "not the library").unwrap();
    fs::create_dir(place("open")).unwrap();
    fs::set_permissions(place("open"), Permissions::from_mode(0o777)).unwrap();
    let run = Run::new(&[&place("egl-shim"), "path"])
        .without_shim()
        .unconfined();
    let run = run
        .env("XDG_CACHE_HOME", place("open"))
        .env("XDG_RUNTIME_DIR", place("own"));

    let paths: Vec<String> = std::thread::scope(|scope| {
        let commands: Vec<_> = (0..8).map(|_| run.plain_command()).collect();
        let racers: Vec<_> = commands
            .into_iter()
            .map(|mut it| scope.spawn(move || it.output().unwrap().stdout))
            .collect();
        racers
            .into_iter()
            .map(|racer| {
                String::from_utf8(racer.join().unwrap())
                    .unwrap()
                    .trim()
                    .into()
            })
            .collect()
    });
    assert!(
        paths
            .iter()
            .all(|path| *path == paths[0] && path.starts_with(&place("own"))),
        "{paths:?}"
    );
    assert_eq!(
        fs::metadata(&paths[0]).unwrap().permissions().mode() & 0o777,
        0o644
    );

    let whole = fs::read(&paths[0]).unwrap();
    fs::write(&paths[0], &whole[..1000]).unwrap();
    run.ok();
    assert!(fs::read(&paths[0]).unwrap() == whole);
}

#[test]
fn list_shows_real_drivers() {
    let list = Run::command(&[
        "list",
        "--json",
        "--vendor",
        &Driver::swiftshader().library(),
    ])
    .ok()
    .json();
    let expected = serde_json::json!({ "devices": [{
        "index": 0, "name": "Google SwiftShader", "card": null, "render_node": null, "bus": null, "kernel_driver": null,
        "hash": "0x4f0bb744", "uuid": Run::case("devices").with(&Driver::swiftshader()).field("uuid"),
        "origin": "synthesized", "unregistered": false, "software": true, "renders": true, "renderer": "Google SwiftShader", "error": null,
    }]});
    assert_eq!(list, expected);
    assert_has!(
        Run::command(&["list"]).ok().stdout,
        "RENDERS\n0  ",
        "vendor  yes: llvmpipe"
    );
}

#[test]
fn list_has_every_device_whatever_is_selected() {
    let machine = systems::hybrid_laptop();
    let run = Run::command(&["list"])
        .with(&Driver::gbm())
        .on(&machine)
        .select("1");
    let table = run.env("DOUBLE_RENDERER", "\x1b[2J").ok().stdout;
    assert_has!(
        table.lines().nth(1).unwrap(),
        "card0 renderD129  0000:00:02.0  0x",
        r"synthesized  yes: \u{1b}[2J on"
    );
    assert_eq!(table.lines().count(), 3);
}

#[test]
fn a_driver_that_misbehaves_costs_only_its_row() {
    let devices = ["crash", "hang", "exit", "print", "fail", ""]
        .map(|fault| format!("EGL_EXT_device_drm,,,,,{fault};"));
    let list = Run::command(&["list", "--json", "--timeout=3"])
        .with(&Driver::listing(&devices.concat()))
        .ok();
    assert_eq!(list.stderr, "");
    let errors = [
        "crashed with signal 11",
        "hung for 3 s",
        "exited the process with status 0, after saying \\\"no node",
        "null",
        "(EGL_NOT_INITIALIZED)",
        "null",
    ];
    for (index, error) in errors.into_iter().enumerate() {
        let device = &list.json()["devices"][index];
        assert_has!(device["error"], error);
        assert_eq!(device["renders"], error == "null");
    }
}

#[test]
fn list_fails_with_the_cause_when_there_is_no_driver() {
    let output = Run::command(&["list", "--json", "--vendor", "/no/such.so"])
        .output()
        .exited(1);
    assert_eq!(output.json()["devices"], serde_json::json!([]));
    assert_has!(output.stderr, "/no/such.so", "No such file");
}

#[test]
fn colour_is_for_terminals() {
    let on_terminal = Run::new(&[
        "script",
        "-qec",
        &format!("'{}' list", egl_shim()),
        "/dev/null",
    ])
    .without_shim();
    assert_has!(on_terminal.ok().stdout, "\x1b[1m");
    assert!(
        !on_terminal
            .env("NO_COLOR", "1")
            .ok()
            .stdout
            .contains('\x1b')
    );
    assert!(!Run::command(&["list"]).ok().stdout.contains('\x1b'));
}

#[test]
fn list_marks_the_devices_that_no_vendor_file_names() {
    let list = Run::command(&["list"]).with(&Driver::nvidia_vendor(&[",,11,0"]));
    let table = list.ok().stdout;
    assert_has!(
        table,
        "\n0   Software",
        "\n1*  NVIDIA",
        "yes: NVIDIA GeForce",
        "\n* No vendor file"
    );

    let json = list.arg("--json").ok().json();
    let alone = Run::command(&["list", "--json"]).ok().json();
    assert_eq!(json["devices"][0], alone["devices"][0]);
    assert_eq!(json["devices"][1]["unregistered"], true);
}

#[test]
fn a_driver_that_misbehaves_while_the_list_is_made_costs_only_that_row() {
    let machine = systems::server(5);
    let driver = Driver::like_mesa_26(&[
        "card1,renderD128,crash",
        "card2,renderD129,exit",
        "card3,renderD130,hang",
        "card4,renderD131,crash-when-asked",
        "card5,renderD132",
    ]);
    let list = Run::command(&["list", "--json", "--timeout=3"]);
    let output = list.with(&driver).on(&machine).ok();
    assert_eq!(output.stderr, "");
    let devices = &output.json()["devices"];
    for (index, error) in ["signal 11", "status 0", "hung for 3 s", "signal 11"]
        .into_iter()
        .enumerate()
    {
        assert_has!(devices[index]["error"], error);
    }
    assert_eq!(devices[4]["renderer"], "AMD Radeon on device 4");
    assert_eq!(devices[5]["renders"], true);
}

#[test]
fn list_says_which_node_it_left_out() {
    let machine = systems::hybrid_laptop();
    let crasher = native("doctor/crashing-node.so");
    let list = Run::command(&["list"]).with(&Driver::gbm()).on(&machine);
    let output = list
        .env("LD_PRELOAD", crasher)
        .env("CRASHING_NODES", "/dev/dri/renderD129 /dev/dri/card0")
        .ok();
    assert_has!(
        output.stderr,
        "/dev/dri/renderD129 is left out: the driver crashed with signal 11"
    );
    assert_has!(
        output.stdout,
        "\n0  ",
        "0000:01:00.0",
        "yes: Double on 0000:01:00.0"
    );
    assert_eq!(output.stdout.lines().count(), 2);
}
