//! Measures what the shim costs. Arguments pick rows by parts of their names.
//!
//! The sides of a row take turns, so that a drifting machine slows them alike. Each row also runs its
//! baseline against itself, which shows how much of a ratio is noise.

use std::fs;
use std::path::Path;
use std::process::{ExitCode, Stdio};
use std::time::Instant;

use shim_tests::{Driver, Run, Vm, copy, native, scratch, shim, systems, text};

type Side<'a> = &'a dyn Fn() -> f64;

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn medians<const N: usize>(rounds: usize, sides: [Side<'_>; N]) -> [f64; N] {
    let mut samples = [const { Vec::new() }; N];
    for (round, place) in (0..rounds).flat_map(|round| (0..N).map(move |place| (round, place))) {
        let side = (round + place) % N;
        samples[side].push(sides[side]());
    }
    samples.map(median)
}

fn bench<'a>(case: &str) -> Run<'a> {
    Run::client("bench", case)
}

/// The number that the program prints.
fn printed(run: &Run<'_>) -> f64 {
    let output = run.plain_command().output().expect("the benchmark starts");
    String::from_utf8_lossy(&output.stdout)
        .trim()
        .parse()
        .unwrap_or_else(|_| panic!("{output:?}"))
}

/// The nanoseconds that the whole program takes.
fn elapsed(run: &Run<'_>) -> f64 {
    let (mut command, start) = (run.plain_command(), Instant::now());
    assert!(
        command
            .stdout(Stdio::null())
            .status()
            .is_ok_and(|status| status.success())
    );
    start.elapsed().as_nanos() as f64
}

fn duration(nanoseconds: f64) -> String {
    match nanoseconds {
        ..1e3 => format!("{nanoseconds:.1} ns"),
        ..1e6 => format!("{:.2} µs", nanoseconds / 1e3),
        _ => format!("{:.2} ms", nanoseconds / 1e6),
    }
}

struct Table {
    filters: Vec<String>,
    missed: bool,
}

impl Table {
    fn wants(&self, what: &str) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| what.contains(filter))
    }

    fn verdict(&mut self, is_met: bool) -> &'static str {
        self.missed |= !is_met;
        if is_met { "" } else { " MISSED" }
    }

    /// `again` is the baseline, measured a second time.
    fn ratio(&mut self, what: &str, [ours, baseline, again]: [f64; 3], target: Option<f64>) {
        let (ratio, noise) = (ours / baseline, again / baseline);
        let target = target.map_or("none".into(), |target| {
            format!("{target:.2}{}", self.verdict(ratio <= target))
        });
        println!(
            "| {what} | {} | {} | {ratio:.3} | {noise:.3} | {target} |",
            duration(ours),
            duration(baseline)
        );
    }

    fn compare(
        &mut self,
        what: &str,
        target: f64,
        rounds: usize,
        measure: fn(&Run<'_>) -> f64,
        runs: [&Run<'_>; 2],
    ) {
        if self.wants(what) {
            let [ours, baseline] = runs.map(|run| move || measure(run));
            self.ratio(
                what,
                medians(rounds, [&ours, &baseline, &baseline]),
                Some(target),
            );
        }
    }

    fn against_no_shim(
        &mut self,
        what: &str,
        target: f64,
        rounds: usize,
        measure: fn(&Run<'_>) -> f64,
        run: Run<'_>,
    ) {
        self.compare(
            what,
            target,
            rounds,
            measure,
            [&run, &run.clone().without_shim()],
        );
    }

    fn kilobytes(&mut self, what: &str, size: f64, most: f64) {
        println!(
            "| {what} | {size:.0} KB | | | | {most} KB{} |",
            self.verdict(size <= most)
        );
    }
}

fn main() -> ExitCode {
    let mut table = Table {
        filters: std::env::args().skip(1).collect(),
        missed: false,
    };
    let swiftshader = Driver::swiftshader();
    let on_swiftshader = |case: &str| bench(case).with(&swiftshader);
    println!(
        "| What | With the shim | Baseline | Ratio | Baseline against itself | Target |\n|---|---|---|---|---|---|"
    );

    table.against_no_shim(
        "`eglGetCurrentContext`",
        1.15,
        101,
        printed,
        on_swiftshader("current_context 2000000"),
    );
    table.against_no_shim("A frame", 1.01, 401, printed, on_swiftshader("frame 500"));
    let traced = on_swiftshader("frame 500")
        .traced("devices")
        .env("EGL_SHIM_TRACE_FILE", "/dev/null");
    table.against_no_shim("A frame, tracing `devices`", 1.01, 401, printed, traced);
    // Copied, as an installer would: the page cache holds a linker's own output in smaller pieces.
    let folder = scratch();
    let [ours, empty] = [shim(), native("empty.so")].map(|library| {
        let installed = text(
            folder
                .path()
                .join(Path::new(&library).file_name().expect("it is a file")),
        );
        copy(&library, &installed);
        Run::new(&["/bin/true"]).env("LD_PRELOAD", installed)
    });
    table.compare("Starting `true`", 1.10, 5001, elapsed, [&ours, &empty]);
    table.against_no_shim(
        "`dlsym` of another name",
        1.10,
        501,
        printed,
        bench("dlsym 50000"),
    );
    table.against_no_shim(
        "Start to first pixel",
        1.02,
        301,
        elapsed,
        bench("first_pixel"),
    );

    if table.wants("A repeated `eglQueryDevicesEXT`") {
        let vm = Vm::boot();
        let in_vm = |run: &Run<'_>| run.ok().stdout.trim().parse().expect("it prints a number");
        let runs = [
            &bench("list 2000").in_vm(&vm),
            &bench("list 50").in_vm(&vm).without_shim(),
        ];
        table.compare("A repeated `eglQueryDevicesEXT`", 0.10, 7, in_vm, runs);
    }
    if table.wants("Listing 64 GPUs, against 16") {
        let listing = |gpus: usize| {
            let machine = systems::server(gpus);
            move || {
                bench("first_list")
                    .with(&Driver::gbm())
                    .on(&machine)
                    .ok()
                    .stdout
                    .trim()
                    .parse()
                    .expect("it prints a number")
            }
        };
        let (many, few) = (listing(64), listing(16));
        table.ratio(
            "Listing 64 GPUs, against 16",
            medians(21, [&many, &few, &few]),
            None,
        );
    }
    for format in ["text", "json"] {
        let what = format!("Added by tracing `calls` as {format}");
        if table.wants(&what) {
            tracing(
                &mut table,
                &what,
                on_swiftshader("query_surface 20000"),
                format,
            );
        }
    }
    if table.wants("The stripped library") {
        table.kilobytes(
            "The stripped library",
            fs::metadata(shim()).expect("it is built").len() as f64 / 1e3,
            700.0,
        );
    }
    if table.wants("More resident memory") {
        let run = on_swiftshader("resident");
        let [ours, baseline] = medians(
            21,
            [&|| printed(&run), &|| printed(&run.clone().without_shim())],
        );
        table.kilobytes("More resident memory", (ours - baseline) * 1.024, 1000.0);
    }
    if table.missed {
        ExitCode::FAILURE
    } else {
        ExitCode::SUCCESS
    }
}

fn tracing(table: &mut Table, what: &str, plain: Run<'_>, format: &str) {
    let folder = scratch();
    let file = text(folder.path().join("trace"));
    let traced = plain
        .clone()
        .traced("calls")
        .env("EGL_SHIM_TRACE_FORMAT", format)
        .env("EGL_SHIM_TRACE_FILE", &file);
    printed(&traced);
    let trace = fs::read_to_string(&file).expect("the trace was written");
    let line = trace
        .lines()
        .rfind(|line| line.contains("eglQuerySurface"))
        .expect("the call is traced");
    let append = bench("append 20000")
        .arg(&file)
        .arg(format!("{line}\n"))
        .without_shim();
    let apitrace = plain
        .clone()
        .env("LD_PRELOAD", shim_tests::APITRACE)
        .env("TRACE_FILE", &file);

    let afresh = |run: &Run<'_>| {
        // Each side starts on an empty file.
        fs::write(&file, "").expect("the folder is ours");
        printed(run)
    };
    let runs = [&plain, &traced, &append, &append, &apitrace].map(|run| move || afresh(run));
    let [plain, traced, append, again, apitrace] =
        medians(61, runs.each_ref().map(|run| run as Side<'_>));
    table.ratio(what, [traced - plain, append, again], Some(1.6));
    let (ours, theirs) = (traced - plain, apitrace - plain);
    println!(
        "| The same, against apitrace | {} | {} | {:.1} | | none |",
        duration(ours),
        duration(theirs),
        ours / theirs
    );
}
