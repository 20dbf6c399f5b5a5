//! The command in surroundings that are against it. None of them is a driver's fault.

use shim_tests::{Device, Driver, Fault, Output, Run, egl_shim, native, scratch, systems};

/// A bash script that has the command as `$0`, the client as `$1`, and a folder of its own to work in.
fn script(text: &str) -> Output {
    let (folder, machine) = (scratch(), systems::bare().privileged());
    let text = format!("cd; {text}");
    let run = Run::new(&["bash", "-c", &text, &egl_shim(), &native("dlopen")]);
    let run = run.without_shim().env("HOME", folder.path());
    run.on(&machine).output()
}

const FILL: &str =
    "fill() { mount -t tmpfs -o size=512k full $1; cat /dev/zero >$1/x 2>/dev/null; }";

/// Each that starts a child, with something that it prints when all is well.
const COMMANDS: [(&str, &str); 4] = [
    ("list", "yes: llvmpipe"),
    ("doctor", "so programs render on the CPU"),
    ("doctor -- $1 open surfaceless", "Got     llvmpipe"),
    ("run --expect software -- $1 open surfaceless", "llvmpipe"),
];

#[test]
fn with_a_full_temporary_folder_it_works_elsewhere_or_says_so() {
    for (command, success) in COMMANDS {
        let one = format!("{FILL}; mkdir full; fill full; TMPDIR=$PWD/full $0 {command}");
        assert_has!(script(&one).exited(0).stdout, success);

        // The checkout may be under one of these.
        let copy = "cd /dev; cp $0 ${0%/*}/libegl_device_shim.so .";
        let all = format!(
            "{FILL}; {copy}; fill /tmp; fill /var/tmp; fill /dev/shm; ./egl-shim {command}"
        );
        let output = script(&all).exited(1);
        assert_has!(output.stderr, "No space left on device", "TMPDIR");
        assert_eq!(output.stdout, "");
    }
}

#[test]
fn a_limit_on_files_a_strict_umask_and_an_odd_temporary_folder_cost_nothing() {
    for start in [
        "ulimit -f 100;",
        "umask 777; setpriv --bounding-set -all --inh-caps -all",
        "mkdir a%pb; TMPDIR=$PWD/a%pb",
    ] {
        for (command, success) in COMMANDS {
            assert_has!(
                script(&format!("{start} $0 {command}")).exited(0).stdout,
                success
            );
        }
    }
}

#[test]
fn a_trace_that_the_program_left_no_room_for_is_not_judged() {
    for command in ["doctor", "run --expect software"] {
        let program = "cat /dev/zero >small/x; $0 open surfaceless >/dev/null";
        let output = script(&format!(
            "mkdir small; mount -t tmpfs -o size=1m small small; TMPDIR=$PWD/small $0 {command} -- sh -c '{program}' $1"
        ));
        let output = output.exited(1);
        assert_has!(output.stderr, "filled up, so the trace is incomplete");
        assert_eq!(output.stdout, "");
    }
}

#[test]
fn it_works_for_a_caller_that_ignores_sigchld_and_the_program_inherits_that() {
    let ignoring = |line: &str| script(&format!("env --ignore-signal=CHLD {line}")).stdout;
    for (command, success) in COMMANDS {
        assert_has!(ignoring(&format!("$0 {command}")), success);
    }
    let status = "grep -E 'SigIgn|SigBlk' /proc/self/status";
    for command in ["run", "doctor", "run --expect software"] {
        let under = ignoring(&format!("$0 {command} -- {status}"));
        assert!(under.starts_with(&ignoring(status)), "{command}: {under}");
    }
}

#[test]
fn a_signal_to_doctor_ends_the_program_and_leaves_no_file() {
    let (itself, its_child) = (
        "echo $$ >ready; exec sleep 300",
        "(sleep 300 & echo $! >ready; wait); true",
    );
    for (signal, status, rest) in [
        ("TERM", 143, itself),
        ("HUP", 129, itself),
        ("TERM", 143, its_child),
    ] {
        let output = script(&format!(
            r#"mkdir tmp; mkfifo ready
            TMPDIR=$PWD/tmp $0 doctor -- sh -c '$0 open surfaceless >/dev/null; {rest}' $1 &
            read program <ready; kill -{signal} $!; wait $!; echo $?
            test -e /proc/$program && echo running && kill $program; ls -A tmp"#
        ));
        assert_eq!(output.stdout, format!("{status}\n"), "{output:?}");
    }
}

#[test]
fn under_nohup_a_hangup_leaves_doctor_to_finish() {
    let output = script("nohup $0 doctor -- sh -c 'kill -HUP $PPID; $0 open surfaceless' $1");
    assert_has!(output.exited(0).stdout, "Got     llvmpipe");
}

/// A script in which `list` is `$!`, and its child, `$child`, has hung in the driver.
fn while_a_probe_hangs(then: &str) -> Output {
    let driver = Driver::listing([Device::software().fault(Fault::Hang)]);
    let folder = scratch();
    let text = format!(
        r#"$0 list --timeout 300 & until child=$(pgrep -P $! -f 'child render'); do sleep 0.05; done
        {then}; wait $!; echo $?; ls -A $TMPDIR"#
    );
    let run = Run::new(&["bash", "-c", &text, &egl_shim()]).without_shim();
    run.with(&driver).env("TMPDIR", folder.path()).ok()
}

#[test]
fn a_signal_during_a_probe_leaves_no_file() {
    assert_eq!(while_a_probe_hangs("kill $!").stdout, "143\n");
}

#[test]
fn a_child_that_is_killed_from_outside_is_no_crash_of_the_drivers() {
    let output = while_a_probe_hangs("kill -KILL $child");
    assert_has!(
        output.stdout,
        "no: egl-shim's own child process ended with signal 9"
    );
}

#[test]
fn a_child_that_does_not_start_is_no_fault_of_libegls() {
    let output = script(
        r#"cp $0 ${0%/*}/libegl_device_shim.so .; patchelf --add-needed libgone.so libegl_device_shim.so
        ./egl-shim doctor"#,
    );
    let output = output.exited(1);
    assert_has!(output.stderr, "own child process", "libgone.so");
    assert_eq!(output.stdout, "");
}
