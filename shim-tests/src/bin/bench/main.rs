//! Measures what the shim costs. Arguments pick rows by parts of their names.

mod statistics;
mod table;
mod tracing;

use std::fs;
use std::path::Path;
use std::process::ExitCode;

use shim_tests::{
    Device, Driver, Run, Trait, Vm, assert_has, copy, egl_shim, native, scratch, shim, systems,
    text,
};
use statistics::median;
use table::{Table, duration, elapsed, printed, printed_there, turns};

fn bench<'a>(case: &str) -> Run<'a> {
    Run::client("bench", case)
}

fn on_swiftshader<'a>(case: &str) -> Run<'a> {
    bench(case).with(&Driver::swiftshader())
}

fn traced(run: Run<'_>) -> Run<'_> {
    run.traced("devices")
        .env("EGL_SHIM_TRACE_FILE", "/dev/null")
}

fn main() -> ExitCode {
    let mut table = Table::start(std::env::args().skip(1).collect());
    calls(&mut table);
    frames(&mut table);
    threads(&mut table);
    starting(&mut table);
    choosing(&mut table);
    listing(&mut table);
    tracing::rows(&mut table);
    crowd(&mut table);
    sizes(&mut table);
    if table.rows == 0 {
        eprintln!("bench: no row has that in its name");
        ExitCode::from(2)
    } else if table.has_miss {
        ExitCode::FAILURE
    } else {
        ExitCode::SUCCESS
    }
}

fn calls(table: &mut Table) {
    let run = on_swiftshader("current_context 2000000");
    table.against_no_shim("`eglGetCurrentContext`", 1.10, printed, run.clone());
    let what = "`eglGetCurrentContext`, tracing `devices`";
    table.against_no_shim(what, 1.3, printed, traced(run.clone()));

    let what = "`eglGetCurrentContext`, by the drop-in";
    if table.wants(what) {
        let (home, libegl) = (scratch(), Driver::swiftshader().library());
        let path = Run::command(&["path", "--drop-in", "--vendor", &libegl]);
        let folder = path.env("HOME", home.path()).ok().stdout;
        let drop_in = run
            .clone()
            .without_shim()
            .env("LD_LIBRARY_PATH", folder.trim());
        table.compare(what, 1.02, printed, [&drop_in, &run]);
    }
    table.against_no_shim(
        "`dlsym` of another name",
        1.10,
        printed,
        bench("dlsym 50000"),
    );
    let reopening = bench("reopen 200 libz.so.1");
    table.against_no_shim(
        "Opening and closing a library with no EGL",
        1.05,
        printed,
        reopening,
    );
}

fn frames(table: &mut Table) {
    let run = on_swiftshader("frame 500");
    table.against_no_shim("A frame", 1.01, printed, run.clone());
    table.against_no_shim("A frame, tracing `devices`", 1.01, printed, traced(run));

    let [system, wheel] = ["system", "wheel"].map(|name| native(&format!("several/{name}.so")));
    let steps = format!("load={system} start load={wheel} start draw time=500");
    let two = Run::client("several/host", &steps)
        .env("EGL_PLATFORM", "surfaceless")
        .env("LP_NUM_THREADS", "0");
    table.against_no_shim("A frame, with two libEGLs", 1.02, printed, two);
}

fn threads(table: &mut Table) {
    let slow = native("several/slow.so");
    let eight = Driver::listing(vec![Device::naming("EGL_EXT_device_drm"); 8]);
    let run = Run::client("several/threads", "initialize 8")
        .with(&eight)
        .env("SLOW_MS", "200");
    let [ours, alone] =
        [format!("{}:{slow}", shim()), slow].map(|it| run.clone().env("LD_PRELOAD", it));
    table.compare(
        "Eight threads initialise eight displays",
        1.1,
        printed,
        [&ours, &alone],
    );

    let what = "Frames on two threads against one, on supplied pbuffers";
    if table.wants(what) {
        let machine = systems::server(1);
        let supplied = Driver::gbm().traits(&[Trait::NoGbmPbuffers]);
        let frames = |threads: u32| {
            Run::client("several/threads", &format!("frames {threads} 300000")).on(&machine)
        };
        let ours = [2, 1].map(|threads| frames(threads).with(&supplied));
        let alone = [2, 1].map(|threads| {
            Run::client("several/threads", &format!("frames {threads} 3000000"))
                .on(&machine)
                .with(&eight)
                .without_shim()
        });
        let ratio = |[two, one]: &[Run<'_>; 2]| printed_there(two) / printed_there(one);
        let turns = turns([&|| ratio(&ours), &|| ratio(&alone)]);
        table.ratio(what, Some(1.05), |ratio| format!("{ratio:.3}"), turns);
    }
}

fn starting(table: &mut Table) {
    // Copied, as an installer would: the page cache holds a linker's own output in smaller pieces.
    let folder = scratch();
    let preloads = [shim(), native("empty.so")].map(|library| {
        let name = Path::new(&library).file_name().expect("it is a file");
        let installed = text(folder.path().join(name));
        copy(&library, &installed);
        installed
    });
    for (what, target, program) in [
        ("Starting `true`", 1.10, "/bin/true".into()),
        (
            "Starting a program with 100 libraries and no EGL",
            1.02,
            native("crowd/program"),
        ),
    ] {
        let [ours, empty] = preloads
            .each_ref()
            .map(|it| Run::new(&[&program]).env("LD_PRELOAD", it));
        table.compare(what, target, elapsed, [&ours, &empty]);
    }
    table.against_no_shim("Start to first pixel", 1.02, elapsed, bench("first_pixel"));
}

/// On four GPUs in the accelerated machine. Mesa has to start a GPU to tell whether it draws.
fn choosing(table: &mut Table) {
    let [of_a_job, of_any] = [
        "First pixel with `job:rank`, on 4 GPUs",
        "First pixel with `hardware` and `pin`, on 4 GPUs",
    ];
    let [spread_in_a_job, spread] = [
        "First pixel with `job:spread`, on 4 GPUs",
        "First pixel with `job:spread`, on 4 GPUs and no scheduler",
    ];
    if ![of_a_job, of_any, spread]
        .iter()
        .any(|what| table.wants(what))
    {
        return;
    }
    let four = Vm::with_gpus(4);
    let run = bench("timed_first_pixel").in_vm(&four);

    if table.wants(of_a_job) {
        let runs = [&as_a_task(run.clone()), &run.clone().select("00:06.0")];
        table.compare(of_a_job, 1.15, printed_there, runs);

        let watched = Run::new(&[&native("watch"), &native("dlopen"), "open", "device,on=0"]);
        let rows = as_a_task(watched.in_vm(&four)).rows();
        assert_has!(rows[0]["renderer"], "GPU6");
        assert_has!(rows[1]["opened"], "renderD130");
        let others = ["card0", "card1", "renderD128", "renderD129"];
        let opened = others
            .iter()
            .filter(|&node| rows[1]["opened"].contains(node))
            .count();
        table.amount(
            "Nodes of another job's that it opens",
            opened as f64,
            0.0,
            "",
        );
    }
    if table.wants(spread) {
        let [by_address, alone] = ["00:04.0", "job:spread"].map(|it| run.clone().select(it));
        let in_a_job = alone.clone().env("SLURM_JOB_GPUS", "0,1,2,3");
        table.compare(
            spread_in_a_job,
            1.15,
            printed_there,
            [&in_a_job, &by_address],
        );
        table.compare(spread, 1.15, printed_there, [&alone, &by_address]);
    }
    if table.wants(of_any) {
        let one = Vm::with_gpus(1);
        let pinned = run.select("hardware").env("EGL_SHIM_SELECT", "pin");
        table.compare(
            of_any,
            1.15,
            printed_there,
            [&pinned, &pinned.clone().in_vm(&one)],
        );
    }
}

/// The first task of a job that has the last two of four GPUs. Its own is at 00:06.0.
fn as_a_task(run: Run<'_>) -> Run<'_> {
    run.select("job:rank")
        .env("SLURM_STEP_GPUS", "2,3")
        .env("SLURM_LOCALID", "0")
}

fn listing(table: &mut Table) {
    let what = "A repeated `eglQueryDevicesEXT`";
    if table.wants(what) {
        let vm = Vm::boot();
        let runs = [
            &bench("list 50").in_vm(&vm),
            &bench("list 50").in_vm(&vm).without_shim(),
        ];
        table.compare(what, 1.10, printed_there, runs);
    }
    let what = "A repeated `eglQueryDevicesEXT`, with no GPU";
    if table.wants(what) {
        let [ours, alone] = [bench("list 20000"), bench("list 20000").without_shim()];
        let turns = turns([&|| printed_there(&ours), &|| printed_there(&alone)]);
        table.ratio(what, Some(1.10), duration, turns);
    }
    let what = "Listing 64 GPUs, against 16";
    if table.wants(what) {
        let [many, few] = [64, 16].map(|gpus| {
            let machine = systems::server(gpus);
            move || printed_there(&bench("first_list").with(&Driver::gbm()).on(&machine))
        });
        table.ratio(what, None, duration, turns([&many, &few]));
    }
}

fn crowd(table: &mut Table) {
    let what = "`egl-shim ps`, among 2,000 processes";
    if !table.wants(what) {
        return;
    }
    // Each has a GPU's node open, and so gets a row. They end with the pid namespace.
    let script = r#"for _ in {1..2000}; do HIP_VISIBLE_DEVICES=1 sleep 600 3</dev/dri/renderD128 & done
        [ "$("$0" ps | grep -c 'sleep 600$')" -gt 1900 ]
        for _ in {1..9}; do
            start=${EPOCHREALTIME/./}; "$0" ps >/dev/null; echo $((${EPOCHREALTIME/./} - start))
        done"#;
    let machine = systems::server(8).privileged();
    let printed = Run::among_own_processes(script)
        .arg(egl_shim())
        .on(&machine)
        .ok()
        .stdout;
    let microseconds = printed
        .lines()
        .map(|it| it.parse::<f64>().expect("it is a time"));
    table.amount(what, median(microseconds) / 1e3, 1000.0, " ms");
}

fn sizes(table: &mut Table) {
    if table.wants("The stripped library") {
        let bytes = fs::metadata(shim()).expect("it is built").len();
        table.amount("The stripped library", bytes as f64 / 1e3, 1300.0, " KB");
    }
    if table.wants("More resident memory") {
        let run = on_swiftshader("resident");
        let more = median((0..21).map(|_| printed(&run) - printed(&run.clone().without_shim())));
        table.amount("More resident memory", more * 1.024, 1000.0, " KB");
    }
}
