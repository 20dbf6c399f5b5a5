//! `--timeline`. Each process is a group of tracks: its threads' calls and events, its failures, and its
//! displays and contexts. One more group, the overview, has who used each device, and when.

mod format;
mod lifetimes;

use std::collections::BTreeMap;
use std::io;

use super::destination::Destination;
use crate::summary::process::Process;
use crate::trace::{Device, Event, Kind};

pub use format::OPENING;
use format::{Details, Item, Time, Track};
use lifetimes::{Ended, Lifetimes, Span};

type Writer = format::Writer<Destination>;

/// With more threads in a process, the one that has been quiet longest is forgotten. If it comes back, it
/// gets a second track.
const MOST_THREADS: usize = 1024;

pub struct Timeline {
    writer: Writer,
    overview: Track,
    /// In the order of the report's processes.
    groups: Vec<Group>,
}

#[derive(Default)]
struct Group {
    /// The main thread's track.
    track: Track,
    first: Time,
    last: Time,
    threads: BTreeMap<u32, Thread>,
    lifetimes: Lifetimes,
    /// Since when it has had a display or a context on each device, by hash.
    busy: BTreeMap<String, Time>,
    overview: Track,
}

struct Thread {
    track: Track,
    last_event: Time,
    last_return: Time,
}

impl Timeline {
    pub fn new(destination: Destination) -> Self {
        let mut writer = Writer::new(destination);
        let pid = writer.spare();
        Self {
            overview: Track { pid, tid: pid },
            writer,
            groups: Vec::new(),
        }
    }

    /// `index` is that of `process` in the report.
    pub fn note(&mut self, index: usize, process: &Process, event: &Event) {
        let (writer, time) = (&mut self.writer, (event.time * 1e6).round() as Time);
        if index == self.groups.len() {
            let pid = writer.claim(event.pid);
            self.groups.push(Group {
                track: Track { pid, tid: pid },
                overview: self.overview,
                first: time,
                ..Group::default()
            });
        }
        let group = &mut self.groups[index];
        group.last = group.last.max(time);

        let thread = group.thread(writer, event, time);
        if event.is(Kind::Call) {
            thread.call(writer, event, time);
        } else if !matches!(
            event.kind(),
            Some(Kind::Variable | Kind::Loaded | Kind::Wanted)
        ) {
            mark(writer, thread.track, event, time);
        }

        if let (Some(Kind::Initialized | Kind::Context), Some(device)) =
            (event.kind(), &event.device)
        {
            group.busy.entry(device.hash.clone()).or_insert(time);
        }
        let ended = group.lifetimes.note(event, time);
        group.close(writer, process, ended, time);
    }

    pub fn finish(mut self, processes: &[Process]) -> io::Result<Destination> {
        let writer = &mut self.writer;
        // Perfetto sorts groups by their number of spans, but puts a group named "Gpu" first.
        writer.name("process_name", self.overview, "Gpu");
        for (group, process) in self.groups.iter_mut().zip(processes) {
            let ended = group.lifetimes.end_all();
            group.close(writer, process, ended, group.last);

            let mut devices: Vec<_> = process.devices_used().map(short_name).collect();
            if devices.is_empty() {
                group.without_device(writer, process);
                devices.push("no device");
            }
            // Viewers cut long names, so what tells processes apart comes first.
            let (host, program, devices) = (host(process), program(process), devices.join(", "));
            let mut name = match process.rank {
                Some(rank) => format!("{host}rank {rank} on {devices}: {program}"),
                None => format!("{host}{program} on {devices}"),
            };
            if group.track.pid != process.pid {
                name += &format!(" (pid {})", process.pid);
            }
            writer.name("process_name", group.track, &name);
        }
        self.writer.finish()
    }
}

impl Group {
    fn thread(&mut self, writer: &mut Writer, event: &Event, time: Time) -> &mut Thread {
        let is_main = |tid: u32| tid == event.pid;
        if self.threads.len() == MOST_THREADS && !self.threads.contains_key(&event.tid) {
            let others = self.threads.iter().filter(|it| !is_main(*it.0));
            let quietest = others.min_by_key(|it| it.1.last_event).map(|it| *it.0);
            self.threads.remove(&quietest.unwrap_or_default());
        }
        let thread = self.threads.entry(event.tid).or_insert_with(|| {
            let mut track = self.track;
            if !is_main(event.tid) {
                track.tid = writer.claim(event.tid);
            }
            let name = match event.tid {
                tid if is_main(tid) => "main".into(),
                tid if tid == track.tid => "thread".into(),
                tid => format!("thread (tid {tid})"),
            };
            writer.name("thread_name", track, &name);
            Thread {
                track,
                last_event: 0,
                last_return: 0,
            }
        });
        thread.last_event = time;
        thread
    }

    /// Draws what has ended, and in the overview, each use of a device that has ended with it.
    fn close(&mut self, writer: &mut Writer, process: &Process, ended: Vec<Ended>, end: Time) {
        for (it, cause) in ended {
            let category = match it.kind {
                Span::Display => "display",
                Span::Context => "context",
                Span::Probe => "probe",
            };
            let name = match &it.device {
                Some(device) => format!("{category} on {} {}", short_name(device), device.name),
                None => category.into(),
            };
            let device = it.device.as_ref().map(Device::to_string);
            let details = [
                (category, it.handle.as_str()),
                ("device", &device.unwrap_or_default()),
                ("renderer", &it.renderer),
                ("ended by", cause),
            ];
            let item = Item {
                name: &name,
                category,
                track: self.track,
                time: it.start,
                details: Details(&details),
            };
            writer.async_span(item, end);

            if let Some(device) = it.device
                && !self.lifetimes.uses(&device)
                && let Some(since) = self.busy.remove(&device.hash)
            {
                let mut what = format!("{} {}", short_name(&device), device.name);
                if process.has_rendered_on_cpu(&device) {
                    what += " (on the CPU)";
                }
                let detail = ("device", &*device.to_string());
                self.add_to_overview(writer, process, &what, [since, end], detail);
            }
        }
    }

    fn without_device(&self, writer: &mut Writer, process: &Process) {
        let (what, found) = match process.not_found().into_iter().next() {
            Some(it) => (format!("no device, looking for {}", it.wanted), it.found),
            None => ("no device".into(), String::new()),
        };
        let times = [self.first, self.last];
        self.add_to_overview(writer, process, &what, times, ("found", &found));
    }

    fn add_to_overview(
        &self,
        writer: &mut Writer,
        process: &Process,
        what: &str,
        [start, end]: [Time; 2],
        detail: (&str, &str),
    ) {
        let pid = process.pid.to_string();
        // Tracks are sorted by name, and a long one is cut in the middle.
        let (host, program) = (host(process), program(process));
        let name = match process.rank {
            Some(rank) => format!("{host}{what}: {program}, rank {rank}"),
            None => format!("{host}{what}: {program} {pid}"),
        };
        let details = [detail, ("pid", &pid)];
        let item = Item {
            name: &name,
            category: "use",
            track: self.overview,
            time: start,
            details: Details(&details),
        };
        writer.async_span(item, end);
    }
}

impl Thread {
    /// A call is stamped a little after its return, by a clock that can step. So it may seem to have
    /// begun before the last one returned, and is then shortened.
    fn call(&mut self, writer: &mut Writer, event: &Event, time: Time) {
        let start = time.saturating_sub(event.duration_ns.div_ceil(1000));
        let start = start.max(self.last_return);
        self.last_return = time.max(start);
        let room = (self.last_return - start).saturating_mul(1000);
        let details = [
            ("arguments", event.arguments.as_str()),
            ("result", &event.result),
            ("error", if event.has_failed() { &event.error } else { "" }),
        ];
        let item = Item {
            name: &event.function,
            category: "call",
            track: self.track,
            time: start,
            details: Details(&details),
        };
        writer.span(item, event.duration_ns.min(room));
    }
}

/// Marks an event on its thread. Marks have no labels, so what went wrong also gets a track that names it.
fn mark(writer: &mut Writer, track: Track, event: &Event, time: Time) {
    let device = event.device.as_ref().map(Device::to_string);
    let details = [
        ("device", device.as_deref().unwrap_or_default()),
        ("function", &event.function),
        ("arguments", &event.arguments),
        ("result", &event.result),
        ("error", &event.error),
        ("reason", &event.reason),
        ("path", &event.path),
        ("node", &event.node),
        ("target", &event.target),
        ("selectors", &event.selectors),
        ("request", &event.request),
        ("translation", &event.translation),
        ("display", &event.display),
        ("context", &event.context),
        ("renderer", &event.renderer),
        ("added", &event.added),
        ("hidden", &event.hidden),
    ];
    let item = Item {
        name: &event.event,
        category: "event",
        track,
        time,
        details: Details(&details),
    };
    writer.mark(item);
    let name = match event.kind() {
        Some(Kind::Failure) => &event.error,
        Some(Kind::Refused) => "display refused",
        Some(Kind::Unmet) => "selector unmet",
        Some(Kind::Notice) => &event.id,
        _ => return,
    };
    writer.async_mark(Item {
        name,
        category: "problem",
        ..item
    });
}

/// The start of a name: the host and a space, or nothing.
fn host(process: &Process) -> String {
    let host = process.host.as_ref();
    host.map_or(String::new(), |host| format!("{host} "))
}

fn program(process: &Process) -> String {
    process.name().unwrap_or("process".into())
}

/// The shortest name that means the same device in every process: its DRM node, or else its hash. Indices differ.
fn short_name(device: &Device) -> &str {
    match &device.node {
        Some(node) => node.rsplit('/').next().unwrap_or(node),
        None => &device.hash,
    }
}
