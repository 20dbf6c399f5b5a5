//! What one process did, on each device.

use std::collections::BTreeMap;
use std::path::Path;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::few::Few;
use super::life::{Ending, Life};
use super::search::{NotFound, Search};
use crate::trace::{Device, Event, Kind};
use crate::verdict::{Given, Use, Verdict, verdict};

#[derive(Default)]
pub struct Process {
    pub pid: u32,
    pub program: Option<String>,
    pub host: Option<String>,
    pub rank: Option<usize>,
    /// The variables by which a scheduler gave it GPUs.
    pub allocation: Option<String>,
    pub life: Life,
    /// The path of the trace that has it.
    trace: String,
    /// By device hash, with "" for what concerns no device. Boxed, since a `BTreeMap` node has room for eleven values.
    usage: BTreeMap<String, Box<Usage>>,
    /// The first reason for each notice id.
    notices: Few<String, 16>,
    pub search: Search,
    /// The device of each display that is terminated, by the display's handle.
    terminated: Few<Option<Device>, 8>,
}

#[derive(Default)]
struct Usage {
    device: Option<Device>,
    is_initialized: bool,
    allocation: Option<String>,
    contexts: u64,
    /// Unknown until the `summary` event at exit, which a crash never writes.
    frames: Option<u64>,
    errors: Few<u64, 32>,
    /// How many of those errors came of tidying up after `eglTerminate`.
    harmless: u64,
    /// Whether a context was made current.
    has_rendered: bool,
    renderer: Option<String>,
    software: Option<bool>,
    /// Whether every context matched `--expect`.
    expected: Option<bool>,
    refusals: u64,
    /// Why the first request was not met.
    unmet: Option<String>,
}

/// A row of the table.
#[derive(Default, Serialize)]
pub struct Row<'a> {
    pub device: Option<&'a Device>,
    pub contexts: u64,
    pub frames: Option<u64>,
    pub errors: BTreeMap<&'a str, &'a u64>,
    pub harmless_errors: u64,
    pub renderer: Option<&'a str>,
    pub software: Option<bool>,
    pub unmet: Option<Unmet<'a>>,
    /// Where the device stands in the process's allocation: `inside`, `outside` or `unknown`.
    pub allocation: Option<&'a str>,
    /// `None` if no context was made current.
    #[serde(skip)]
    pub used: Option<Use>,
    #[serde(skip)]
    pub expected: Option<bool>,
}

#[derive(Serialize)]
pub struct Unmet<'a> {
    pub count: u64,
    pub reason: &'a str,
}

#[derive(Serialize)]
pub struct Notice<'a> {
    pub id: &'a str,
    pub reason: &'a str,
}

impl Process {
    pub fn new(pid: u32, trace: &Path) -> Self {
        Self {
            pid,
            trace: trace.display().to_string(),
            ..Self::default()
        }
    }

    /// Whether an event with this pid starts another process, after `exec` or the reuse of the pid.
    pub fn is_succeeded_by(&self, event: &Event) -> bool {
        event.is(Kind::Library) && event.ordinal.is_none() && self.program.is_some()
    }

    pub fn note(&mut self, event: Event) {
        self.search.note(&event);
        self.life.note(&event);
        if !event.program.is_empty() {
            self.program = Some(event.program.clone());
        }
        match event.kind() {
            // A forked worker has a `process` event, but no `library` event.
            Some(Kind::Library | Kind::Process)
                if self.host.is_none() && event.ordinal.is_none() =>
            {
                (self.host, self.rank) = (event.host, event.rank)
            }
            Some(Kind::Notice) => {
                let reason = self.notices.entry(&event.id);
                if reason.is_empty() {
                    *reason = event.reason;
                }
            }
            Some(Kind::Allocation) => self.allocation = Some(event.variables),
            Some(Kind::Terminated) => *self.terminated.entry(&event.display) = event.device,
            Some(Kind::Initialized) => {
                *self.terminated.entry(&event.display) = None;
                let usage = self.on(event.device);
                usage.is_initialized = true;
                usage.note_standing(event.allocation);
            }
            Some(Kind::Context) => self.on(event.device).contexts += 1,
            Some(Kind::Renderer) => {
                if !event.variables.is_empty() {
                    self.allocation = Some(event.variables);
                }
                let usage = self.on(event.device);
                usage.note_standing(event.allocation);
                // One context on the CPU is worth knowing of, whatever the others were on.
                if event.software == Some(true) || usage.software != Some(true) {
                    usage.renderer = event.software.and(Some(event.renderer));
                    usage.software = event.software;
                }
                if !usage.has_rendered || usage.expected == Some(true) {
                    usage.expected = event.expected;
                }
                usage.has_rendered = true;
            }
            Some(Kind::Failure) => {
                let terminated = self.terminated.get(&event.display).cloned().flatten();
                let after = terminated.filter(|_| is_tidying_up(&event.function));
                let is_harmless = after.is_some();
                let usage = self.on(after.or(event.device));
                *usage.errors.entry(&event.error) += 1;
                usage.harmless += u64::from(is_harmless);
            }
            Some(Kind::Summary) => {
                let frames = self.on(event.device).frames.get_or_insert(0);
                *frames = frames.saturating_add(event.frames);
            }
            // A selector that matches nothing is the reason for the refusals that follow, not one more of them.
            Some(Kind::Unmet) => _ = self.on(event.device).unmet.get_or_insert(event.reason),
            Some(Kind::Refused)
                if event.device.is_some() || event.error == "EGL_BAD_DEVICE_EXT" =>
            {
                let usage = self.on(event.device);
                usage.refusals += 1;
                usage.unmet.get_or_insert(event.reason);
            }
            _ => {}
        }
    }

    fn on(&mut self, device: Option<Device>) -> &mut Usage {
        let hash = device.as_ref().map(|device| device.hash.clone());
        let usage = self.usage.entry(hash.unwrap_or_default()).or_default();
        usage.device = device;
        usage
    }

    /// A row for each device, and one empty row if there is none.
    pub fn rows(&self) -> Vec<Row<'_>> {
        let has_ended = self.usage.values().any(|usage| usage.frames.is_some());
        let mut rows: Vec<_> = self.usage.values().map(|it| it.row(has_ended)).collect();
        rows.sort_by_key(|row| row.device.map(|device| device.index));
        if rows.is_empty() {
            rows.push(Row {
                frames: Some(0),
                ..Row::default()
            });
        }
        rows
    }

    pub fn verdict(&self) -> Verdict {
        verdict(self.rows().iter().filter_map(|row| row.used))
    }

    pub fn ending(&self) -> Option<Ending> {
        let has_summary = self.usage.values().any(|usage| usage.frames.is_some());
        let has_summary = self.devices_used().next().map(|_| has_summary);
        self.life
            .ending(self.pid, self.host.as_deref(), has_summary)
    }

    /// Such as `python3 train.py`.
    pub fn name(&self) -> Option<String> {
        let program = self.program.as_deref()?;
        Some(match &self.life.script {
            Some(script) => format!("{program} {}", script.rsplit('/').next().unwrap_or(script)),
            None => program.into(),
        })
    }

    /// For a sentence about it.
    pub fn mention(&self) -> String {
        format!(
            "process {} ({})",
            self.pid,
            self.name().unwrap_or("unnamed".into())
        )
    }

    pub(super) fn devices_mut(&mut self) -> impl Iterator<Item = &mut Device> {
        let used = self.usage.values_mut().filter_map(|it| it.device.as_mut());
        used.chain(self.search.devices_mut())
    }

    pub fn devices_used(&self) -> impl Iterator<Item = &Device> {
        let usage = self.usage.values();
        let used = usage.filter(|it| it.is_initialized || it.contexts > 0);
        used.filter_map(|it| it.device.as_ref())
    }

    pub fn has_rendered_on_cpu(&self, device: &Device) -> bool {
        let usage = self.usage.get(&device.hash);
        usage.is_some_and(|usage| usage.software == Some(true))
    }

    pub fn notices(&self) -> Vec<Notice<'_>> {
        let notices = self.notices.iter();
        notices.map(|(id, reason)| Notice { id, reason }).collect()
    }

    pub fn not_found(&self) -> Vec<NotFound> {
        self.search.not_found()
    }
}

/// `eglTerminate` has destroyed the display's contexts and surfaces already.
fn is_tidying_up(function: &str) -> bool {
    function.starts_with("eglDestroy")
}

impl Usage {
    /// Once a device has been used outside the allocation, that stands.
    fn note_standing(&mut self, standing: Option<String>) {
        if standing.is_some() && self.allocation.as_deref() != Some("outside") {
            self.allocation = standing;
        }
    }

    fn row(&self, has_ended: bool) -> Row<'_> {
        let drew_nothing = has_ended || self.contexts == 0;
        let given = match self.allocation.as_deref() {
            None => Given::AnyGpu,
            Some("inside") => Given::Allocation(Some(true)),
            Some("outside") => Given::Allocation(Some(false)),
            Some(_) => Given::Allocation(None),
        };
        let software = self.software;
        Row {
            used: self.has_rendered.then_some(Use { given, software }),
            expected: self.expected,
            harmless_errors: self.harmless,
            device: self.device.as_ref(),
            contexts: self.contexts,
            frames: self.frames.or(drew_nothing.then_some(0)),
            errors: self.errors.iter().collect(),
            renderer: self.renderer.as_deref(),
            software: self.software,
            allocation: self.allocation.as_deref(),
            unmet: self.unmet.as_deref().map(|reason| Unmet {
                count: self.refusals.max(1),
                reason,
            }),
        }
    }
}

impl Serialize for Process {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let life = &self.life;
        let mut fields = serializer.serialize_map(None)?;
        fields.serialize_entry("pid", &self.pid)?;
        fields.serialize_entry("program", &self.program)?;
        fields.serialize_entry("script", &life.script)?;
        fields.serialize_entry("host", &self.host)?;
        fields.serialize_entry("user", &life.user)?;
        fields.serialize_entry("job", &life.job)?;
        fields.serialize_entry("rank", &self.rank)?;
        fields.serialize_entry("started", &life.started)?;
        fields.serialize_entry("seconds", &life.seconds)?;
        fields.serialize_entry("ending", &self.ending())?;
        fields.serialize_entry("allocation", &self.allocation)?;
        fields.serialize_entry("verdict", &self.verdict())?;
        fields.serialize_entry("trace", &self.trace)?;
        fields.serialize_entry("rows", &self.rows())?;
        fields.serialize_entry("notices", &self.notices())?;
        fields.serialize_entry("not_found", &self.not_found())?;
        fields.end()
    }
}

impl Row<'_> {
    /// Where it rendered, to follow "rendered".
    pub fn whereabouts(&self) -> String {
        let device = self
            .device
            .map_or("an unknown device".into(), ToString::to_string);
        match (self.software, self.renderer) {
            (Some(true), Some(renderer)) => format!("on the CPU, with {renderer} on {device}"),
            (None, _) => format!("on {device}, with a renderer that is not known"),
            _ => format!("on {device}"),
        }
    }
}
