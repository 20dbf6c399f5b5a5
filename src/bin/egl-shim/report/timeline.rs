//! `--timeline`. Each process is a group of tracks: its threads' calls and events, its failures, and its
//! displays and contexts. One more group, the overview, has who used each device, and when.

mod format;
mod lifetimes;

use std::collections::BTreeMap;
use std::io;

use super::destination::Destination;
use super::process::Process;
use crate::trace::{Device, Event};
pub use format::OPENING;
use format::{Details, Item, Phase, Scope, Time, Track};
use lifetimes::{Ended, Kind, Lifetimes};

type Writer = format::Writer<Destination>;

/// With more threads in a process, the one that has been quiet longest is forgotten. If it comes back, it
/// gets a second track.
const MOST_THREADS: usize = 1024;

pub struct Timeline {
    writer: Writer,
    overview: u32,
    /// In the order of the report's processes.
    groups: Vec<Group>,
}

#[derive(Default)]
struct Group {
    /// The main thread's.
    track: Track,
    first: Time,
    last: Time,
    threads: BTreeMap<u32, Thread>,
    lifetimes: Lifetimes,
    /// By hash.
    uses: BTreeMap<String, Use>,
}

struct Thread {
    track: Track,
    last_event: Time,
    last_return: Time,
}

/// A track of the overview: one process on one device.
struct Use {
    track: Track,
    device: Device,
    /// Since when it has had a display or a context there.
    since: Option<Time>,
    until: Time,
}

impl Timeline {
    pub fn new(destination: Destination) -> Self {
        let mut writer = Writer::new(destination);
        Self {
            overview: writer.spare(),
            writer,
            groups: Vec::new(),
        }
    }

    /// `place` is that of `process` in the report.
    pub fn note(&mut self, place: usize, process: &Process, event: &Event) {
        let (writer, time) = (&mut self.writer, (event.time * 1e6).round() as Time);
        if place == self.groups.len() {
            let pid = writer.claim(event.pid);
            self.groups.push(Group {
                track: Track { pid, tid: pid },
                first: time,
                ..Group::default()
            });
        }
        let group = &mut self.groups[place];
        group.last = group.last.max(time);

        let thread = group.thread(writer, event, time);
        if event.event == "call" {
            thread.call(writer, event, time);
        } else {
            mark(writer, thread.track, event, time);
        }

        if let ("initialized" | "context", Some(device)) = (event.event.as_str(), &event.device) {
            let used = group.uses.entry(device.hash.clone());
            let used = used.or_insert_with(|| Use {
                track: Track {
                    pid: self.overview,
                    tid: writer.spare(),
                },
                device: device.clone(),
                since: None,
                until: 0,
            });
            used.since.get_or_insert(time.max(used.until));
        }
        let ended = group.lifetimes.note(event, time);
        group.close(writer, process, ended, time);
    }

    pub fn finish(mut self, processes: &[Process]) -> io::Result<Destination> {
        let (writer, pid) = (&mut self.writer, self.overview);
        writer.name("process_name", Track { pid, tid: pid }, "All devices");
        for (group, process) in self.groups.iter_mut().zip(processes) {
            let ended = group.lifetimes.end_all();
            group.close(writer, process, ended, group.last);

            let host = process.host.as_deref().unwrap_or_default();
            let mut devices = Vec::new();
            for used in group.uses.values() {
                let name = format!("{host} {} {}", place(&used.device), used.device.name);
                writer.name("thread_name", used.track, name.trim_start());
                devices.push(place(&used.device));
            }
            if devices.is_empty() {
                let tid = writer.spare();
                group.without_device(writer, Track { pid, tid }, process);
                devices.push("no device");
            }
            let mut name = format!("{} on {}", title(process), devices.join(", "));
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
                Kind::Display => "display",
                Kind::Context => "context",
                Kind::Probe => "probe",
            };
            // Perfetto gives each name a track.
            let name = match &it.device {
                Some(device) => format!("{category} on {} {}", place(device), device.name),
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
                && let Some(used) = self.uses.get_mut(&device.hash)
                && let Some(since) = used.since.take()
            {
                used.until = end.max(since);
                let details = [("device", &*device.to_string())];
                let times = [since, used.until];
                overview_span(writer, used.track, process, "", times, &details);
            }
        }
    }

    fn without_device(&self, writer: &mut Writer, track: Track, process: &Process) {
        let host = process.host.as_deref().unwrap_or_default();
        let name = format!("{host} no device");
        writer.name("thread_name", track, name.trim_start());
        let missed = process.not_found();
        let (remark, found) = match missed.first() {
            Some(it) => (format!(" looked for {}", it.wanted), it.found.as_str()),
            None => (String::new(), ""),
        };
        let times = [self.first, self.last];
        overview_span(writer, track, process, &remark, times, &[("found", found)]);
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
        let dur = event.duration_ns.min(room) as f64 / 1e3;
        writer.write(Phase::Complete { dur }, item);
    }
}

/// What went wrong is marked across the process, and any other event on its thread.
fn mark(writer: &mut Writer, track: Track, event: &Event, time: Time) {
    let (name, scope) = match event.event.as_str() {
        "failure" => (
            format!("{} from {}", event.error, event.function),
            Scope::Process,
        ),
        "refused" => (format!("refused {}", event.request), Scope::Process),
        "unmet" => (format!("no device for {}", event.selectors), Scope::Process),
        "notice" => (event.id.clone(), Scope::Process),
        other => (other.into(), Scope::Thread),
    };
    let device = event.device.as_ref().map(Device::to_string);
    let details = [
        ("device", device.as_deref().unwrap_or_default()),
        ("function", &event.function),
        ("arguments", &event.arguments),
        ("result", &event.result),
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
        name: &name,
        category: &event.event,
        track,
        time,
        details: Details(&details),
    };
    writer.write(Phase::Instant { s: scope }, item);
}

fn overview_span(
    writer: &mut Writer,
    track: Track,
    process: &Process,
    remark: &str,
    [start, end]: [Time; 2],
    details: &[(&str, &str)],
) {
    let item = Item {
        name: &format!("{} (pid {}){remark}", title(process), process.pid),
        category: "use",
        track,
        time: start,
        details: Details(details),
    };
    let dur = (end - start) as f64;
    writer.write(Phase::Complete { dur }, item);
}

/// As in `node7 rank 1 python3`. Viewers cut long names, so what tells processes apart comes first.
fn title(process: &Process) -> String {
    let mut words = Vec::from_iter(process.host.clone());
    words.extend(process.rank.map(|rank| format!("rank {rank}")));
    words.push(process.program.clone().unwrap_or("process".into()));
    words.join(" ")
}

/// The shortest name that a device has in every process. Its index is not that.
fn place(device: &Device) -> &str {
    match &device.node {
        Some(node) => node.rsplit('/').next().unwrap_or(node),
        None => &device.hash,
    }
}
