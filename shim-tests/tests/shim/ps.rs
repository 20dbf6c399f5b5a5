//! `egl-shim ps`, on real processes that have no shim. NVML, CUDA and the text of fdinfo are doubles.

use serde_json::{Value, json};
use shim_tests::systems::{bare, nvidia_server, server};
use shim_tests::{Driver, Machine, Run, egl_shim, native};

/// A script in a pid namespace of its own. `started COMMAND…` returns once the command has closed its
/// output, and leaves its id in `$!`.
fn script<'a>(machine: &'a Machine, script: &str) -> Run<'a> {
    let script = format!(
        "client={} shim={}; mkfifo /dev/ready
         started() {{ \"$@\" >/dev/ready & cat /dev/ready >/dev/null; }}
         {script}",
        native("dlopen"),
        egl_shim()
    );
    Run::among_own_processes(&script).on(machine)
}

/// These fields of each row.
fn columns(listing: &Value, pointers: &[&str]) -> Value {
    let rows = listing["processes"].as_array().unwrap().iter();
    let cells = |row: &Value| Value::from_iter(pointers.iter().map(|it| row.pointer(it).cloned()));
    rows.map(cells).collect()
}

/// A process that only keeps this node open, as descriptor 3.
fn holding(node: usize) -> String {
    format!("sh -c 'exec sleep 600 3</dev/dri/renderD{node} >&-'")
}

#[test]
fn a_process_that_renders_on_the_cpu_is_marked() {
    let machine = bare().privileged();
    for (driver, threads) in [
        (Driver::mesa_25(), "2"),
        (Driver::mesa(), "0"),
        (Driver::swiftshader(), "0"),
    ] {
        let start = "started env SLURM_JOB_ID=7 LOCAL_RANK=1 $client pool render wait
                     started env LD_LIBRARY_PATH= $client pool wait
                     $shim ps --json";
        let run = script(&machine, start)
            .with(&driver)
            .env("LP_NUM_THREADS", threads);
        let listing = run.env("EGL_PLATFORM", "surfaceless").ok().json();
        let fields = [
            "/software",
            "/device",
            "/allocation",
            "/job",
            "/rank",
            "/user",
            "/command",
        ];
        let command = native("dlopen") + " pool render wait";
        assert_eq!(
            columns(&listing, &fields),
            json!([[true, null, null, "7", 1, "root", command]])
        );
    }
}

#[test]
fn the_table_marks_what_is_outside_and_counts_each_gpus_processes() {
    let machine = server(2).privileged();
    let start = format!(
        "started env HIP_VISIBLE_DEVICES=1 {0}; started env HIP_VISIBLE_DEVICES=0 {0}; started {0}; $shim ps",
        holding(128)
    );
    let table = script(&machine, &start).ok().stdout;
    let lines: Vec<_> = table.lines().collect();
    assert_has!(
        lines[1],
        "0000:41:00.0 AMD",
        " root ",
        "OUTSIDE ITS ALLOCATION",
        "sleep 600"
    );
    assert_eq!(table.matches("OUTSIDE").count(), 1, "{table}");
    assert!(
        lines[5].starts_with("0000:41:00.0") && lines[5].ends_with(": 3 processes"),
        "{table}"
    );
    assert!(
        lines[6].starts_with("0000:42:00.0") && lines[6].ends_with(": 0 processes"),
        "{table}"
    );
}

#[test]
fn in_a_slurm_job_a_cgroups_numbers_do_not_mislead_it() {
    let machine = server(4).privileged();
    // Slurm's list and the runtime's, for a process on the second GPU.
    let cases = [
        ("1", "0", "inside"),
        ("2,3", "0,1", "outside"),
        ("0,1", "0", "outside"),
    ];
    let start = cases.map(|(slurms, runtimes, _)| {
        format!(
            "started env SLURM_STEP_GPUS={slurms} ROCR_VISIBLE_DEVICES={runtimes} {}\n",
            holding(129)
        )
    });
    let listing = script(&machine, &(start.concat() + "$shim ps --json"))
        .ok()
        .json();
    assert_eq!(
        columns(&listing, &["/allocation"]),
        json!(cases.map(|it| [it.2]))
    );
}

#[test]
fn hidepid_does_not_look_like_an_idle_machine() {
    let machine = bare().privileged();
    for (level, said) in [(1, "Not allowed to look at 1 process"), (2, "hidepid")] {
        let line = format!(
            "mount -o remount,hidepid={level} /proc; cp $shim /dev/egl-shim
             setpriv --reuid=65534 --regid=65534 --clear-groups /dev/egl-shim ps 2>&1; true"
        );
        assert_has!(script(&machine, &line).ok().stdout, said);
    }
}

#[test]
fn memory_comes_from_fdinfo_and_an_idle_descriptor_has_no_row() {
    let machine = server(2).privileged();
    let with = |text: &str| {
        format!(
            "started {}; mount -t tmpfs fdinfo /proc/$!/fdinfo; printf '{text}' >/proc/$!/fdinfo/3\n",
            holding(129)
        )
    };
    let start = with(r"drm-client-id:\t4\ndrm-resident-vram:\t3 MiB\ndrm-engine-gfx:\t90 ns\n")
        + &with(r"drm-client-id:\t5\ndrm-resident-vram:\t0\ndrm-engine-gfx:\t0 ns\n");
    let listing = script(&machine, &(start + "$shim ps --json")).ok().json();
    assert_eq!(
        columns(&listing, &["/device/bus", "/memory_bytes"]),
        json!([["0000:42:00.0", 3 << 20]])
    );
}

#[test]
fn nvidias_processes_come_from_nvml_and_their_allocations_from_cuda() {
    let machine = nvidia_server(2).privileged();
    let mut start = String::new();
    for variables in ["=0", "=1", "=0 CUDA_DEVICE_ORDER=PCI_BUS_ID", "=GPU-42"] {
        start += &format!(
            "started env CUDA_VISIBLE_DEVICES{variables} {}; all+=\" $!\"\n",
            holding(129)
        );
    }
    let fields = [
        "/device/nvidia_index",
        "/device/name",
        "/memory_bytes",
        "/allocation",
    ];
    let rows = |allocations: [Value; 4]| {
        Value::from_iter(allocations.map(|it| json!([0, "NVIDIA A40", 100 << 20, it])))
    };
    // One of NVML's processes has ended. The older driver's folder has no CUDA.
    let run = script(
        &machine,
        &format!("{start} NVML_0=\"$all 4000\" $shim ps --json"),
    );
    let with = |folder| {
        columns(
            &run.clone()
                .env("LD_LIBRARY_PATH", native(folder))
                .ok()
                .json(),
            &fields,
        )
    };
    let [inside, outside] = ["inside", "outside"].map(Value::from);
    assert_eq!(
        with("nvml"),
        rows([&outside, &inside, &inside, &outside].map(Value::clone))
    );
    assert_eq!(
        with("nvml/old"),
        rows([Value::Null, Value::Null, inside, outside])
    );

    let output = run.ok();
    assert_eq!(output.json()["processes"], json!([]));
    assert_has!(output.stderr, "NVIDIA's GPUs are missing");
}

#[test]
fn it_says_how_many_it_may_not_look_at_and_loads_no_driver() {
    let machine = server(2).privileged();
    let start = format!(
        "started {}; cp $shim /dev/egl-shim; LD_DEBUG=files setpriv --reuid=65534 /dev/egl-shim ps",
        holding(128)
    );
    let output = script(&machine, &format!("{start}; true")).ok();
    assert_has!(output.stdout, "Not allowed to look at 2 processes");
    assert_has!(output.stderr, "libc.so.6");
    assert!(!output.stderr.contains("libEGL"), "{}", output.stderr);
}

#[test]
fn a_command_line_stays_text_and_processes_may_end_meanwhile() {
    let machine = server(1).privileged();
    let start = r"started bash -c $'exec -a \'a\e[2J\n\xff\' sleep 600 3</dev/dri/renderD128 >&-'
                  while :; do /bin/true 3</dev/dri/renderD128; done &
                  for _ in {1..100}; do $shim ps; done";
    let output = script(&machine, start).ok();
    assert_eq!(
        output.stdout.matches("a\\u{1b}[2J\\n\u{fffd} 600").count(),
        100
    );
    assert_eq!(output.stderr, "");
}
