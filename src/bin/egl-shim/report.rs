//! `egl-shim report`. It reads each trace once, and keeps a little for each process and device, but
//! nothing for each event.

mod check;
mod destination;
mod functions;
mod tables;
mod timeline;

use std::fs::File;
use std::io::{ErrorKind, Read, stdin};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use serde::Serialize;

use crate::output::{self, complain};
use crate::summary::Summary;
use crate::summary::process::Process;
use crate::trace::{self, Lookalike};
use destination::Destination;
use functions::Functions;
use timeline::Timeline;

const NEVER_USED: &str = "the program may never have used EGL";

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  egl-shim run --trace-file run.json -- ./viewer
  egl-shim report run.json
  egl-shim report --check trace-*.json
  egl-shim report --json run.json | jq '.processes[].not_found'
  egl-shim report --timeline timeline.json trace-*.json")]
pub struct Options {
    /// Trace files, or - for standard input
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<PathBuf>,

    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,

    /// Exit with 1 if a process rendered on the CPU or outside its allocation, or had a selector that
    /// was not met, or if none rendered
    #[arg(long)]
    check: bool,

    /// Also write all the traces as one timeline, in the Trace Event format that Perfetto opens.
    /// With -, print only that
    #[arg(long, value_name = "FILE")]
    timeline: Option<PathBuf>,
}

/// What `--json` prints.
#[derive(Default, Serialize)]
struct Report {
    processes: Vec<Process>,
    functions: Functions,
}

pub fn report(options: &Options) -> Result<ExitCode> {
    let prints_timeline = options.timeline.as_deref().is_some_and(is_standard_stream);
    if prints_timeline && options.json {
        complain("--json and --timeline - cannot both have standard output");
        return Ok(ExitCode::from(2));
    }
    let cannot_write = || {
        let path = options.timeline.clone().unwrap_or_default();
        format!("cannot write the timeline to {}", path.display())
    };
    let mut timeline = None;
    if let Some(path) = &options.timeline {
        let destination = Destination::open(path, &options.traces).with_context(cannot_write)?;
        timeline = Some(Timeline::new(destination));
    }

    let (mut report, mut code) = (Report::default(), ExitCode::SUCCESS);
    for path in &options.traces {
        if let Err(error) = report.read(path, timeline.as_mut()) {
            complain(&format!("{}: {error:#}", path.display()));
            code = ExitCode::FAILURE;
        }
    }

    if options.json {
        output::print(output::json(&report)?)?;
    } else if !prints_timeline {
        output::print(tables::all(&report))?;
    }
    if let Some(timeline) = timeline
        && !report.processes.is_empty()
    {
        let finished = timeline.finish(&report.processes);
        match finished.and_then(Destination::commit) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {}
            outcome => outcome.with_context(cannot_write)?,
        }
    }
    if options.check {
        for fault in check::faults(&report.processes) {
            complain(&fault);
            code = ExitCode::FAILURE;
        }
    }
    Ok(code)
}

fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

fn open(path: &Path) -> Result<Box<dyn Read>> {
    if is_standard_stream(path) {
        return Ok(Box::new(stdin()));
    }
    match File::open(path) {
        Ok(file) => Ok(Box::new(file)),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bail!("{error}; {NEVER_USED}, which is when the file is made")
        }
        Err(error) => Err(error.into()),
    }
}

impl Report {
    fn read(&mut self, path: &Path, mut timeline: Option<&mut Timeline>) -> Result<()> {
        let (mut summary, earlier) = (Summary::default(), self.processes.len());
        let mut newest = 0;
        let skipped = trace::read(open(path)?, |event| {
            newest = newest.max(event.v);
            if event.v > trace::VERSION {
                return;
            }
            let index = summary.index_of(&event, path);
            if let Some(timeline) = &mut timeline {
                timeline.note(earlier + index, &summary.processes[index], &event);
            }
            self.functions.note(&event);
            summary.processes[index].note(event);
        });
        self.processes.extend(summary.finish());
        let skipped = skipped?;

        if newest > trace::VERSION {
            bail!("it has events in format {newest}, which need a newer egl-shim");
        }
        if newest == 0 {
            match skipped.lookalike {
                Some(Lookalike::TextTrace) => {
                    bail!("it is a text trace; record one with EGL_SHIM_TRACE_FORMAT=json")
                }
                Some(Lookalike::Timeline) => {
                    bail!("it is a timeline, for a viewer; give the traces that it was made from")
                }
                Some(Lookalike::Gzip) => {
                    bail!("it is compressed; use zcat FILE | egl-shim report -")
                }
                Some(Lookalike::Quoted) => {
                    bail!("its events are quoted inside JSON strings; unquote them with jq -r")
                }
                Some(Lookalike::Altered) => {
                    bail!(
                        "its events are cut short, or were rewritten with other types, as 1.0 or \"1\" for 1"
                    )
                }
                None => bail!("it holds no trace events; {NEVER_USED}"),
            }
        }
        if skipped.lines > 0 {
            let (path, lines) = (path.display(), skipped.lines);
            complain(&format!("{path}: lines that are not events: {lines}"));
        }
        Ok(())
    }
}
