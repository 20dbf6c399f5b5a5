//! `egl-shim`: the command line, and running a program.

mod list;

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use shim_tests::{Arch, Driver, Run, copy, egl_shim, native, scratch, shim, text};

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
