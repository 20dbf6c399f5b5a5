//! `run --expect`. The library writes a trace of its own for this, in which each context says whether its
//! device matches. Only the library can tell, since a selector depends on each process's variables.

use std::os::unix::process::ExitStatusExt;
use std::process::{ExitCode, ExitStatus};

use anyhow::Result;
use common::selector::{parse_list, suggestion};
use common::settings::{EXPECT, EXPECT_FILE};

use super::Variable;
use crate::output::complain;
use crate::summary::Summary;
use crate::summary::process::Process;
use crate::verdict::{Given, Use, Verdict, verdict};
use crate::{scratch, supervise, trace};

/// A run can have thousands of workers with one fault.
const MOST_LINES: usize = 10;

pub struct Expectation<'a> {
    selectors: &'a str,
    pub trace: scratch::Trace,
}

/// clap's value parser for `--expect`.
pub fn parse(selectors: &str) -> Result<String, String> {
    match parse_list(selectors)?.len() {
        0 => Err("it is empty: give a selector, such as `hardware`".into()),
        _ => Ok(selectors.into()),
    }
}

impl<'a> Expectation<'a> {
    pub fn new(selectors: &'a str) -> Result<Self> {
        let trace = scratch::Trace::new()?;
        Ok(Self { selectors, trace })
    }

    pub fn variables(&self) -> [Variable; 2] {
        [
            (EXPECT, self.selectors.into()),
            (EXPECT_FILE, self.trace.path().into()),
        ]
    }

    /// The exit code of `run`. The program's own failure takes precedence over an unmet expectation.
    pub fn judge(self, status: ExitStatus) -> ExitCode {
        if let Some(signal) = status.signal() {
            drop(self);
            supervise::die_of(signal);
        }
        let faults = match self.processes() {
            Ok(processes) => faults(&processes),
            Err(error) => vec![format!("the run's trace cannot be read: {error:#}")],
        };
        for fault in faults.iter().take(MOST_LINES) {
            complain(&format!("expected {:?}, but {fault}", self.selectors));
        }
        if faults.len() > MOST_LINES {
            complain(&format!(
                "and {} more like those",
                faults.len() - MOST_LINES
            ));
        }
        let items = parse_list(self.selectors).unwrap_or_default();
        let meant = items.iter().find_map(|it| suggestion(&it.selector));
        if let Some(keyword) = meant.filter(|_| !faults.is_empty()) {
            complain(&format!("did you mean `{keyword}`?"));
        }
        ExitCode::from(match status.code().unwrap_or(1) {
            0 => u8::from(!faults.is_empty()),
            code => code as u8,
        })
    }

    fn processes(&self) -> Result<Vec<Process>> {
        let (mut summary, path) = (Summary::default(), self.trace.path());
        trace::read(self.trace.open()?, |event| _ = summary.note(event, &path))?;
        Ok(summary.finish())
    }
}

fn faults(processes: &[Process]) -> Vec<String> {
    let mut faults = Vec::new();
    for process in processes {
        let who = process.mention();
        for row in process.rows() {
            let given = Given::Expected(row.expected);
            match verdict(row.used.map(|used| Use { given, ..used })) {
                Verdict::AsItShould | Verdict::NotAtAll => {}
                _ => faults.push(format!("{who} rendered {}", row.whereabouts())),
            }
        }
        let unseen = process.notices().into_iter();
        for notice in unseen.filter(|it| matches!(it.id, "not-egl" | "not-reached")) {
            faults.push(format!(
                "it is not known where {who} rendered: {}",
                notice.reason
            ));
        }
    }
    if faults.is_empty() && processes.iter().all(|it| it.verdict() == Verdict::NotAtAll) {
        faults.push(why_none_rendered(processes));
    }
    faults
}

fn why_none_rendered(processes: &[Process]) -> String {
    let reason = |process: &Process| {
        let missed = process.not_found().into_iter().next()?;
        Some(format!(
            "{} looked for {}, and found {}",
            process.mention(),
            missed.wanted,
            missed.found
        ))
    };
    let why = match processes.iter().find_map(reason) {
        Some(reason) => reason,
        None if processes.is_empty() => "no process was seen to use EGL".into(),
        None => "`egl-shim doctor -- PROGRAM` may say why".into(),
    };
    format!("no context was made current: {why}")
}
