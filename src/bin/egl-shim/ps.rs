//! `egl-shim ps`: who renders where, from `/proc` and NVML. The processes need no shim, and no EGL driver is loaded.

mod allocation;
mod fdinfo;
mod gpus;
mod process;

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};
use common::scheduler::{job_in, rank_in};
use procfs::{Current, ProcError, Uptime};
use serde::Serialize;

use crate::output::{self, Style};
use crate::verdict::{Given, Use, Verdict, verdict};
use allocation::Allocations;
use gpus::{Gpu, Gpus};
use process::Process;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  egl-shim ps
  sudo egl-shim ps
  egl-shim ps --json | jq '.processes[] | select(.software or .allocation == \"outside\")'")]
pub struct Options {
    /// Print an object with a `processes` array
    #[arg(long)]
    json: bool,
}

/// A process on one GPU, or on the CPU. Scripts read these fields: they may be added to, but not changed.
#[derive(Serialize)]
struct Row<'a> {
    pid: i32,
    user: Option<String>,
    command: String,
    /// `None` on the CPU.
    device: Option<&'a Gpu>,
    software: bool,
    allocation: Option<&'static str>,
    verdict: Verdict,
    job: Option<String>,
    rank: Option<usize>,
    age_seconds: u64,
    memory_bytes: Option<u64>,
}

#[derive(Default, Serialize)]
struct Listing<'a> {
    processes: Vec<Row<'a>>,
    /// How many processes' descriptors and variables this user may not read.
    unreadable: usize,
}

pub fn ps(options: &Options) -> Result<ExitCode> {
    let gpus = Gpus::read();
    let (mut listing, mut allocations) = (Listing::default(), Allocations::new(&gpus));
    let uptime = Uptime::current().map_or(0, |it| it.uptime as u64);
    for entry in procfs::process::all_processes().context("cannot read /proc")? {
        let process = match entry.and_then(|entry| Process::read(entry, &gpus)) {
            Ok(Some(process)) => process,
            Err(ProcError::PermissionDenied(_)) => {
                listing.unreadable += 1;
                continue;
            }
            // It has ended while it was being read.
            Ok(None) | Err(_) => continue,
        };
        listing.unreadable += usize::from(!process.is_readable);
        for &(gpu, memory) in &process.on_gpus {
            let given = allocations.given(&process, gpu);
            listing
                .processes
                .push(row(&process, Some(gpu), given, memory, uptime));
        }
        if process.is_on_cpu {
            listing
                .processes
                .push(row(&process, None, Given::AnyGpu, None, uptime));
        }
    }
    // By GPU, and then those on the CPU.
    let order = |row: &Row<'_>| (row.software, row.device.map(|it| it.bus.clone()), row.pid);
    listing.processes.sort_by_key(order);

    if let Some(warning) = &gpus.warning {
        output::complain(warning);
    }
    if !Path::new("/proc/1").exists() {
        output::complain("other users' processes are missing, since /proc is mounted with hidepid");
    }
    output::print(match options.json {
        true => output::json(&listing)?,
        false => text(&listing, &gpus.all),
    })
}

fn row<'a>(
    process: &Process<'_>,
    device: Option<&'a Gpu>,
    given: Given,
    memory_bytes: Option<u64>,
    uptime: u64,
) -> Row<'a> {
    let (variables, software) = (process.variables(), device.is_none());
    let environment = |name: &str| variables?.get(std::ffi::OsStr::new(name)).cloned();
    Row {
        pid: process.pid(),
        user: process.user(),
        command: process.command(),
        device,
        software,
        allocation: match given {
            Given::Allocation(Some(true)) => Some("inside"),
            Given::Allocation(Some(false)) => Some("outside"),
            _ => None,
        },
        verdict: verdict([Use {
            given,
            software: Some(software),
        }]),
        job: job_in(&environment),
        rank: rank_in(&environment).ok(),
        age_seconds: process.age_seconds(uptime),
        memory_bytes,
    }
}

fn text(listing: &Listing<'_>, gpus: &[Gpu]) -> String {
    let rows = &listing.processes;
    let mut text = String::new();
    if !rows.is_empty() {
        let headings = [
            "GPU", "PID", "USER", "JOB", "RANK", "AGE", "MEMORY", "NOTE", "COMMAND",
        ];
        text += &(output::table(headings, rows.iter().map(cells)) + "\n");
    }
    for gpu in gpus {
        // NVML also counts the processes that `/proc` hides.
        let count = rows
            .iter()
            .filter(|row| row.device == Some(gpu))
            .count()
            .max(gpu.clients.len());
        text += &format!(
            "{}: {}\n",
            output::printable(&gpu.to_string()),
            processes(count)
        );
    }
    text += &format!(
        "CPU: {}\n",
        processes(rows.iter().filter(|row| row.software).count())
    );
    if listing.unreadable > 0 {
        text += &format!(
            "Not allowed to look at {}.\n",
            processes(listing.unreadable)
        );
    }
    text
}

fn processes(count: usize) -> String {
    format!(
        "{count} {}",
        if count == 1 { "process" } else { "processes" }
    )
}

fn cells(row: &Row<'_>) -> ([String; 9], Style) {
    let (note, style) = match row.verdict {
        Verdict::OnCpu => (Some("SOFTWARE RENDERING"), Style::Warning),
        Verdict::OnAnotherGpu => (Some("OUTSIDE ITS ALLOCATION"), Style::Bad),
        Verdict::NotKnown => (Some("allocation not known"), Style::Plain),
        Verdict::AsItShould | Verdict::NotAtAll => (None, Style::Plain),
    };
    let cells = [
        Some(row.device.map_or("CPU".into(), Gpu::to_string)),
        Some(row.pid.to_string()),
        row.user.clone(),
        row.job.as_ref().map(|job| format!("{job:.40}")),
        row.rank.map(|rank| rank.to_string()),
        Some(output::age(row.age_seconds as f64)),
        row.memory_bytes
            .map(|bytes| format!("{} MiB", bytes.div_ceil(1 << 20))),
        note.map(String::from),
        Some(format!("{:.200}", row.command)),
    ];
    (cells.map(|cell| cell.unwrap_or("-".into())), style)
}
