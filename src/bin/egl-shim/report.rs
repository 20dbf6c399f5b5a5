//! `egl-shim report`. It keeps one row for each process and device, and nothing for each event.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, stdin};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};

use crate::output::{self, Style, complain};
use crate::trace::{self, Device, Event};

#[derive(Default)]
struct Row {
    device: Option<Device>,
    contexts: u64,
    /// Unknown until the process's summary, which a crash never writes.
    frames: Option<u64>,
    errors: BTreeMap<String, u64>,
    software: Option<String>,
    /// How many requests were not met, and why the first was not.
    unmet: Option<(u64, String)>,
}

#[derive(Default)]
struct Process {
    pid: u32,
    program: String,
    /// By hash. What concerns no device is under the empty one.
    rows: BTreeMap<String, Row>,
}

impl Process {
    fn note(&mut self, event: Event) {
        if !event.program.is_empty() {
            self.program = event.program;
        }
        let is_unmet = event.event == "unmet"
            || (event.event == "refused"
                && (event.device.is_some() || event.reason.starts_with("EGL_BAD_DEVICE")));
        if !is_unmet
            && !["initialized", "context", "renderer", "failure", "summary"]
                .contains(&event.event.as_str())
        {
            return;
        }
        let row = self
            .rows
            .entry(
                event
                    .device
                    .as_ref()
                    .map(|it| it.hash.clone())
                    .unwrap_or_default(),
            )
            .or_default();
        row.device = event.device;
        match event.event.as_str() {
            "context" => row.contexts += 1,
            "renderer" if event.software => row.software = Some(event.renderer),
            "failure" => *row.errors.entry(event.error).or_default() += 1,
            "summary" => row.frames = Some(row.frames.unwrap_or(0).saturating_add(event.frames)),
            // A selector that matches nothing is the reason for the refusals that follow, not one more of them.
            _ if is_unmet => {
                row.unmet.get_or_insert((0, event.reason)).0 += u64::from(event.event == "refused")
            }
            _ => {}
        }
    }
}

#[derive(clap::Args)]
#[command(after_help = "\
Example:
  egl-shim run --trace-file run.json -- ./viewer
  egl-shim report run.json")]
pub struct Options {
    /// Trace files, or - for standard input
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<PathBuf>,
}

pub fn report(options: &Options) -> Result<ExitCode> {
    let mut processes = Vec::new();
    let mut code = ExitCode::SUCCESS;
    for path in &options.traces {
        if let Err(error) = read(path, &mut processes).with_context(|| path.display().to_string()) {
            complain(&format!("{error:#}"));
            code = ExitCode::FAILURE;
        }
    }
    if !processes.is_empty() {
        let headings = [
            "PID", "PROGRAM", "DEVICE", "CONTEXTS", "FRAMES", "ERRORS", "NOTES",
        ];
        output::print(output::table(headings, processes.iter().flat_map(rows)))?;
    }
    Ok(code)
}

fn read(path: &Path, processes: &mut Vec<Process>) -> Result<()> {
    let input: Box<dyn Read> = if path == Path::new("-") {
        Box::new(stdin())
    } else {
        Box::new(File::open(path)?)
    };
    // Ids come back: in another file, and in this one when a process starts anew with its `library` event.
    let mut running = BTreeMap::new();
    let mut newest = 0;
    let skipped = trace::read(input, |event| {
        newest = newest.max(event.v);
        if event.v > trace::VERSION {
            return;
        }
        let is_known =
            |place: &usize| event.event != "library" || processes[*place].program.is_empty();
        let place = running
            .get(&event.pid)
            .copied()
            .filter(is_known)
            .unwrap_or_else(|| {
                processes.push(Process {
                    pid: event.pid,
                    ..Process::default()
                });
                running.insert(event.pid, processes.len() - 1);
                processes.len() - 1
            });
        processes[place].note(event);
    })?;
    if newest > trace::VERSION {
        bail!("it has events in format {newest}, which need a newer egl-shim");
    } else if newest == 0 && skipped.has_text_trace {
        bail!("it is a text trace; record one with EGL_SHIM_TRACE_FORMAT=json");
    } else if newest == 0 {
        bail!("it holds no trace events");
    } else if skipped.lines > 0 {
        complain(&format!(
            "{}: lines that are not events: {}",
            path.display(),
            skipped.lines
        ));
    }
    Ok(())
}

fn rows(process: &Process) -> Vec<([String; 7], Style)> {
    let nothing = Row::default();
    let mut rows: Vec<&Row> = process
        .rows
        .values()
        .chain(process.rows.is_empty().then_some(&nothing))
        .collect();
    rows.sort_by_key(|row| row.device.as_ref().map(|device| device.index));
    let has_ended = rows.iter().any(|row| row.frames.is_some());
    let or_dash = |text: String| if text.is_empty() { "-".into() } else { text };

    let cells = |row: &Row| {
        let device = row.device.as_ref().map(
            |Device {
                 index,
                 hash,
                 name,
                 node,
             }| {
                format!(
                    "#{index} {hash} {name} ({})",
                    node.as_deref().unwrap_or("no node")
                )
            },
        );
        let frames = row.frames.or((has_ended || row.contexts == 0).then_some(0));
        let errors: Vec<_> = row
            .errors
            .iter()
            .map(|(name, count)| format!("{name} x{count}"))
            .collect();
        let notes = [
            row.unmet
                .as_ref()
                .map(|(count, first)| format!("UNMET REQUEST x{}: {first}", count.max(&1))),
            row.software
                .as_ref()
                .map(|renderer| format!("SOFTWARE RENDERING: {renderer}")),
            frames
                .is_none()
                .then(|| "the trace ends before the process's exit".into()),
        ];
        let cells = [
            process.pid.to_string(),
            or_dash(process.program.clone()),
            or_dash(device.unwrap_or_default()),
            row.contexts.to_string(),
            frames.map_or("?".into(), |frames| frames.to_string()),
            or_dash(errors.join(", ")),
            notes.into_iter().flatten().collect::<Vec<_>>().join("; "),
        ];
        (
            cells,
            if row.unmet.is_some() {
                Style::Bad
            } else {
                Style::Warning
            },
        )
    };
    rows.into_iter().map(cells).collect()
}
