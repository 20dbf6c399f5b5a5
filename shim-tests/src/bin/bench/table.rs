//! Takes measurements, and prints them as rows.
//!
//! The sides of a row take turns, so that a drifting machine slows them alike. Each row also runs
//! its baseline against itself, which shows how much of a ratio is noise.

use std::process::Stdio;
use std::time::Instant;

use shim_tests::Run;

pub type Side<'a> = &'a dyn Fn() -> f64;

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn medians<const N: usize>(rounds: usize, sides: [Side<'_>; N]) -> [f64; N] {
    let mut samples = [const { Vec::new() }; N];
    for (round, place) in (0..rounds).flat_map(|round| (0..N).map(move |place| (round, place))) {
        let side = (round + place) % N;
        samples[side].push(sides[side]());
    }
    samples.map(median)
}

/// The number that the program prints last.
pub fn printed(run: &Run<'_>) -> f64 {
    let output = run.plain_command().output().expect("the benchmark starts");
    let stdout = String::from_utf8_lossy(&output.stdout);
    let number = stdout.lines().last().and_then(|line| line.parse().ok());
    number.unwrap_or_else(|| panic!("{output:?}"))
}

/// As `printed`, on the run's own machine.
pub fn printed_there(run: &Run<'_>) -> f64 {
    run.ok().stdout.trim().parse().expect("it prints a number")
}

/// The nanoseconds that the whole program takes.
pub fn elapsed(run: &Run<'_>) -> f64 {
    let (mut command, start) = (run.plain_command(), Instant::now());
    assert!(
        command
            .stdout(Stdio::null())
            .status()
            .is_ok_and(|status| status.success())
    );
    start.elapsed().as_nanos() as f64
}

pub fn duration(nanoseconds: f64) -> String {
    match nanoseconds {
        ..1e3 => format!("{nanoseconds:.1} ns"),
        ..1e6 => format!("{:.2} µs", nanoseconds / 1e3),
        _ => format!("{:.2} ms", nanoseconds / 1e6),
    }
}

pub struct Table {
    pub filters: Vec<String>,
    pub missed: bool,
}

impl Table {
    pub fn wants(&self, what: &str) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| what.contains(filter))
    }

    pub fn verdict(&mut self, is_met: bool) -> &'static str {
        self.missed |= !is_met;
        if is_met { "" } else { " MISSED" }
    }

    /// `again` is the baseline, measured a second time.
    pub fn ratio(&mut self, what: &str, [ours, baseline, again]: [f64; 3], target: Option<f64>) {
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

    pub fn compare(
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

    pub fn against_no_shim(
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

    pub fn kilobytes(&mut self, what: &str, size: f64, most: f64) {
        println!(
            "| {what} | {size:.0} KB | | | | {most} KB{} |",
            self.verdict(size <= most)
        );
    }
}
