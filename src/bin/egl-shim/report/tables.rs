//! The report for people.

use std::time::{Duration, UNIX_EPOCH};

use super::Report;
use super::functions::Function;
use crate::output::{self, Style, table};
use crate::summary::life::Ending;
use crate::summary::process::{Process, Row};

/// Each table that has a row.
pub fn all(report: &Report) -> String {
    let processes = &report.processes;
    let hosts = processes.iter().filter_map(|it| it.host.as_ref());
    let has_several_hosts = hosts.clone().min() != hosts.max();

    let (mut used, mut missed) = (Vec::new(), Vec::new());
    for process in processes {
        let (pid, program) = (process.pid.to_string(), name(process, has_several_hosts));
        // A row says itself that it is outside the allocation.
        let notices = process
            .notices()
            .into_iter()
            .filter(|it| it.id != "outside-allocation");
        let mut notices: Vec<_> = notices.map(|it| it.reason).collect();
        for row in process.rows() {
            used.push(usage(process, &program, &row, &notices));
            notices.clear();
        }
        for it in process.not_found() {
            let cells = [pid.clone(), program.clone(), it.wanted, it.found];
            missed.push((cells, Style::Warning));
        }
    }
    let functions = report.functions.costliest_first();

    let heading = |name, column: usize| match used.iter().any(|row| !row.0[column].is_empty()) {
        true => name,
        false => "",
    };
    let (user, job) = (heading("USER", 1), heading("JOB", 2));
    let tables = [
        unless_empty(
            [
                "PID", user, job, "STARTED", "FOR", "PROGRAM", "DEVICE", "CONTEXTS", "FRAMES",
                "ERRORS", "NOTES",
            ],
            used,
        ),
        unless_empty(["PID", "PROGRAM", "LOOKED FOR", "FOUND"], missed),
        unless_empty(
            ["FUNCTION", "CALLS", "TIME", "MEAN", "LONGEST", "ERRORS"],
            functions.iter().map(cost).collect(),
        ),
    ];
    tables.into_iter().flatten().collect::<Vec<_>>().join("\n")
}

fn unless_empty<const N: usize>(
    headings: [&str; N],
    rows: Vec<([String; N], Style)>,
) -> Option<String> {
    (!rows.is_empty()).then(|| table(headings, rows))
}

fn name(process: &Process, with_host: bool) -> String {
    let mut name = process.name().unwrap_or("-".into());
    if let Some(rank) = process.rank {
        name += &format!(", rank {rank}");
    }
    if let Some(host) = process.host.as_ref().filter(|_| with_host) {
        name += &format!(" on {host}");
    }
    name
}

fn usage(
    process: &Process,
    program: &str,
    row: &Row<'_>,
    notices: &[&str],
) -> ([String; 11], Style) {
    let (mut notes, mut style) = (Vec::new(), Style::Warning);
    if let Some(unmet) = &row.unmet {
        notes.push(format!("UNMET REQUEST x{}: {}", unmet.count, unmet.reason));
        style = Style::Bad;
    }
    if let (Some(true), Some(renderer)) = (row.software, row.renderer) {
        notes.push(format!("SOFTWARE RENDERING: {renderer}"));
    }
    match (row.allocation, &process.allocation) {
        (_, None) => {}
        (Some("outside"), Some(given)) => {
            notes.push(format!("OUTSIDE ITS ALLOCATION: {given}"));
            style = Style::Bad;
        }
        (Some("unknown"), Some(given)) => {
            notes.push(format!("not known to be in its allocation: {given}"))
        }
        (_, Some(given)) => notes.push(format!("given {given}")),
    }
    if row.frames.is_none() {
        let ending = match process.ending() {
            Some(Ending::Running) => "still running",
            Some(Ending::Killed) => "killed, or left by _exit",
            Some(Ending::Forked) => "a forked worker, whose end is not traced",
            _ => "the trace ends before the process's exit",
        };
        notes.push(ending.into());
    }
    for notice in notices {
        if !notes.iter().any(|note| note.contains(notice)) {
            notes.push(notice.to_string());
        }
    }
    let mut errors = Vec::new();
    for (name, count) in &row.errors {
        errors.push(format!("{name} x{count}"));
    }
    if errors.is_empty() {
        errors.push("-".into());
    } else if row.harmless_errors > 0 {
        errors.push(format!(
            "{} harmless (after eglTerminate)",
            row.harmless_errors
        ));
    }
    let life = &process.life;
    let cells = [
        process.pid.to_string(),
        life.user.clone().unwrap_or_default(),
        life.job.clone().unwrap_or_default(),
        life.started.and_then(date).unwrap_or("?".into()),
        output::age(life.seconds),
        program.into(),
        row.device.map_or("-".into(), ToString::to_string),
        row.contexts.to_string(),
        row.frames.map_or("?".into(), |frames| frames.to_string()),
        errors.join(", "),
        notes.join("; "),
    ];
    (cells, style)
}

/// In UTC, since the traces of a job come from several hosts. `humantime` goes up to the year 9999.
fn date(seconds: f64) -> Option<String> {
    let seconds = (0.0..1e11).contains(&seconds).then_some(seconds as u64)?;
    Some(humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds)).to_string())
}

fn cost(&Function { function, totals }: &Function<'_>) -> ([String; 6], Style) {
    let time = |nanoseconds| match nanoseconds {
        ..1000 => format!("{nanoseconds}ns"),
        _ => format!("{:.1?}", Duration::from_nanos(nanoseconds)),
    };
    let cells = [
        function.into(),
        totals.calls.to_string(),
        time(totals.total_ns),
        time(totals.total_ns / totals.calls),
        time(totals.longest_ns),
        totals.errors.to_string(),
    ];
    match totals.errors {
        0 => (cells, Style::Plain),
        _ => (cells, Style::Warning),
    }
}
