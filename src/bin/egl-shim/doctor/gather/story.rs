//! Reads from a program's trace what each of its processes had, asked for and got.

use std::path::Path;

use anyhow::Result;
use common::drm::Machine;
use common::egl::Token;
use common::egl::tokens::{DEVICE_EXT, PLATFORM_DEVICE_EXT};

use super::text;
use crate::doctor::facts::{Attempt, Process, Program, RenderedOn, Rendering, Request};
use crate::scratch::Trace;
use crate::summary::{self, Summary};
use crate::trace::{self, Event, Kind};

/// The most that is kept of each kind of thing, however long the program runs.
const MOST: usize = 32;

#[derive(Default)]
struct Story {
    program: Program,
    summary: Summary,
    /// One for each of the summary's processes.
    parts: Vec<Part>,
    /// The extensions that the shim added, and those that the program's calls belong to.
    extensions_added: Vec<String>,
    extensions_used: Vec<&'static str>,
    has_drivers_devices: bool,
}

/// What it takes to replay one process, beyond its summary.
#[derive(Default)]
struct Part {
    process: Process,
    /// The indices of the devices that a selector gave it.
    selected: Vec<usize>,
    /// Each request, after the handle of its `EGLDisplay`.
    requests: Vec<(String, Request)>,
    /// The handles of its latest contexts, newest first, each with the handle of its display.
    contexts: Vec<(String, String)>,
    /// The displays on which `eglChooseConfig` has found a config.
    configured: Vec<String>,
}

pub fn read(trace: &Trace) -> Result<Program> {
    let (mut story, path) = (Story::default(), trace.path());
    trace::read(trace.open()?, |event| story.note(event, &path))?;
    Ok(story.finish())
}

fn keep<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if list.len() < MOST && !list.contains(&item) {
        list.push(item);
    }
}

impl Story {
    fn note(&mut self, event: Event, path: &Path) {
        let program = &mut self.program;
        let index = self.summary.note(event.clone(), path);
        self.parts
            .resize_with(self.summary.processes.len(), Part::default);
        let part = &mut self.parts[index];
        part.note(&event);
        if let Some(extension) = extension_of(&event) {
            keep(&mut self.extensions_used, extension);
        }
        for node in event.open_nodes.split_whitespace() {
            keep(&mut program.open_nodes, node.into());
        }
        match event.kind() {
            Some(Kind::Unmet) => program.unmet = Some(event.reason),
            Some(Kind::Library) => keep(&mut program.libegls, event.path),
            // A forked child has its parent's libEGL, and no event for it.
            Some(Kind::Process) if part.process.libegl.is_none() => {
                part.process.libegl = program.libegls.last().cloned()
            }
            Some(Kind::Query) => program.has_listed_devices |= event.count.is_some(),
            Some(Kind::Extensions) => event
                .added
                .split(' ')
                .for_each(|it| keep(&mut self.extensions_added, it.into())),
            Some(Kind::Device) => self.has_drivers_devices |= event.origin == "vendor",
            Some(Kind::Renderer) if event.software.is_some() => {
                keep(&mut program.renderers, Attempt::on(event.renderer))
            }
            Some(Kind::Failure) if program.failure.is_none() || !is_consequence(&event) => {
                program.failure = Some(part.describe(&event));
            }
            Some(Kind::Notice) if event.id == "not-egl" => program.other_api = Some(event.api),
            Some(Kind::Probe) => program.fatal_probe = Some(event.target),
            Some(Kind::Probed) => program.fatal_probe = None,
            _ => {}
        }
    }

    fn finish(self) -> Program {
        let mut program = self.program;
        let is_shims = |name: &&str| match *name {
            LISTING => !self.has_drivers_devices,
            name => self.extensions_added.iter().any(|it| it == name),
        };
        program.needed = self.extensions_used.into_iter().filter(is_shims).collect();
        for (part, summary) in self.parts.into_iter().zip(self.summary.finish()) {
            let is_same = |it: &Process| {
                (&it.executable, &it.environment)
                    == (&part.process.executable, &part.process.environment)
            };
            let index = program
                .processes
                .iter()
                .position(is_same)
                .unwrap_or(program.processes.len());
            if part.process.executable.is_empty() || index == MOST {
                continue;
            } else if index == program.processes.len() {
                program.processes.push(part.process);
            }
            note_uses(&mut program.processes[index], &summary);
            if part.requests.iter().all(|it| it.1.refusal.is_some()) && program.not_found.is_empty()
            {
                program.not_found = summary.not_found();
            }
            for (_, mut request) in part.requests {
                request.process = index;
                keep(&mut program.requests, request);
            }
        }
        program
    }
}

const LISTING: &str = "EGL_EXT_device_enumeration";

/// The client extension that a call which worked belongs to.
fn extension_of(event: &Event) -> Option<&'static str> {
    let has_display = event.is(Kind::Wanted) && !event.display.is_empty();
    match event.kind()? {
        Kind::Query if event.count.is_some_and(|count| count > 0) => Some(LISTING),
        Kind::Display if event.request == "EGL_PLATFORM_DEVICE_EXT" => {
            Some("EGL_EXT_platform_device")
        }
        Kind::Display if event.request == "EGL_PLATFORM_SURFACELESS_MESA" => {
            Some("EGL_MESA_platform_surfaceless")
        }
        _ if has_display && is_explicit(event) => Some("EGL_EXT_explicit_device"),
        _ if has_display && event.platform.is_some() => Some("EGL_EXT_platform_base"),
        _ => None,
    }
}

fn is_explicit(wanted: &Event) -> bool {
    let mut attributes = wanted.attributes.iter();
    attributes.any(|it| Token(it.0) == DEVICE_EXT && it.1 != 0)
}

fn note_uses(process: &mut Process, summary: &summary::process::Process) {
    process.rank = summary.rank;
    process.allocation = summary.allocation.clone().or(process.allocation.take());
    for row in summary.rows() {
        if let (Some(used), Some(device)) = (row.used, row.device)
            && !process.uses.iter().any(|it| it.hash == device.hash)
        {
            process.uses.push(RenderedOn {
                who: summary.mention(),
                whereabouts: row.whereabouts(),
                hash: device.hash.clone(),
                used,
            });
        }
    }
}

impl Part {
    fn note(&mut self, event: &Event) {
        let process = &mut self.process;
        match event.kind() {
            // Of several libEGLs, it uses the last that was loaded before its first display request.
            Some(Kind::Library) if self.requests.is_empty() => {
                process.libegl = Some(event.path.clone())
            }
            Some(Kind::Process) => {
                process.executable = event.path.clone();
                (process.loader, process.libc) = (event.loader.clone(), event.libc.clone());
                process.environment.folder = event.folder.clone();
            }
            Some(Kind::Variable) => {
                let value = process
                    .environment
                    .variables
                    .entry(event.name.clone())
                    .or_default();
                if !event.continued {
                    value.clear();
                }
                value.extend(event.value.as_deref());
                if event.own {
                    keep(&mut process.own_variables, event.name.clone());
                }
            }
            Some(Kind::Loaded) => process.loaded.push(event.path.clone()),
            Some(Kind::Selected) => self
                .selected
                .extend(event.device.as_ref().map(|it| it.index)),
            Some(Kind::Display | Kind::Refused) => self.note_display(event),
            Some(Kind::Wanted) => self.note_wanted(event),
            Some(Kind::Context) => {
                self.contexts.truncate(MOST);
                self.contexts
                    .insert(0, (event.context.clone(), event.display.clone()));
            }
            Some(Kind::Initialized) => self
                .on(&event.display)
                .for_each(|it| it.is_initialized = true),
            Some(Kind::Renderer) => {
                let context = self.contexts.iter().find(|it| it.0 == event.context);
                let display = context.map(|it| it.1.clone()).unwrap_or_default();
                let result = Attempt::on(event.renderer.clone()).result;
                self.on(&display).for_each(|it| it.got = Some(result));
            }
            Some(Kind::Failure) if is_needed_to_draw(&event.function) => {
                self.on(&event.display)
                    .for_each(|it| _ = it.got.get_or_insert(Rendering::Nothing));
            }
            _ => {}
        }
    }

    fn on(&mut self, display: &str) -> impl Iterator<Item = &mut Request> {
        let requests = self.requests.iter_mut().filter(move |it| it.0 == display);
        requests.map(|it| &mut it.1)
    }

    fn note_display(&mut self, event: &Event) {
        let is_refused = event.is(Kind::Refused);
        let is_known = !is_refused && self.on(&event.display).next().is_some();
        if is_known {
            return;
        }
        if self.requests.len() == MOST {
            self.requests.remove(0);
        }
        let request = Request {
            platform: event.request.clone(),
            device: event.device.as_ref().map(|device| device.index),
            refusal: is_refused.then(|| event.reason.clone()),
            got: is_refused.then_some(Rendering::Nothing),
            ..Request::default()
        };
        self.requests.push((event.display.clone(), request));
    }

    fn note_wanted(&mut self, event: &Event) {
        let has_context = self.contexts.iter().any(|it| it.1 == event.display);
        let Some((_, request)) = self.requests.iter_mut().rfind(|it| it.0 == event.display) else {
            return;
        };
        let wanted = &mut request.wanted;
        // Programs try one thing after another. What counts is the last that worked, or else the last.
        match event.function.as_str() {
            "eglChooseConfig" if has_context => {}
            "eglChooseConfig" if event.count.is_some_and(|count| count > 0) => {
                keep(&mut self.configured, event.display.clone());
                (wanted.config, request.got) = (Some(event.attributes.clone()), None);
            }
            "eglChooseConfig" if self.configured.contains(&event.display) => {}
            "eglChooseConfig" => {
                (wanted.config, request.got) =
                    (Some(event.attributes.clone()), Some(Rendering::Nothing))
            }
            // A call's `context` event precedes its `wanted`. Keep the first `eglCreateContext` that worked.
            "eglCreateContext"
                if has_context
                    && wanted.context.is_some()
                    && request.got != Some(Rendering::Nothing) => {}
            "eglCreateContext" => {
                wanted.context = event.client_api.map(|api| (api, event.attributes.clone()));
                request.got = None;
            }
            function if function.contains("Window") => wanted.has_window = true,
            _ => {
                // `eglGetDisplay` of a device means the device platform.
                let is_device = event.platform.is_none()
                    && !event.own
                    && request.platform != "EGL_DEFAULT_DISPLAY";
                wanted.platform = if is_device {
                    Some(PLATFORM_DEVICE_EXT.0 as u32)
                } else {
                    event.platform
                };
                if is_explicit(event) || wanted.platform() == Some(PLATFORM_DEVICE_EXT) {
                    let position = self
                        .selected
                        .iter()
                        .position(|it| Some(*it) == request.device);
                    wanted.device = position.or(request.device);
                }
                wanted.has_own_native = event.own && wanted.platform() != Some(PLATFORM_DEVICE_EXT);
                wanted.node = event
                    .rdev
                    .and_then(|number| Some(text(&Machine::read().node(number)?.path)));
                if let Some(platform) = wanted.platform() {
                    request.platform = platform.to_string();
                }
            }
        }
    }

    /// A failed call, in words.
    fn describe(&self, failure: &Event) -> String {
        let request = self.requests.iter().rfind(|it| it.0 == failure.display);
        let call = match (request, &failure.attribute) {
            (_, Some(attribute)) => format!("{} for {attribute}", failure.function),
            (Some((_, request)), _)
                if !failure.display.is_empty() || failure.function.contains("Display") =>
            {
                format!("{} for {}", failure.function, request.platform)
            }
            _ => failure.function.clone(),
        };
        match failure.reason.as_str() {
            "" => format!("{call} failed with {}", failure.error),
            reason => format!("{call} failed with {}: {reason}", failure.error),
        }
    }
}

fn is_needed_to_draw(function: &str) -> bool {
    matches!(
        function,
        "eglInitialize" | "eglCreateContext" | "eglMakeCurrent"
    ) || (function.starts_with("eglCreate") && function.contains("Surface"))
}

/// Whether a failure is of the kind that follows from an earlier one, as a program goes on or cleans up.
fn is_consequence(failure: &Event) -> bool {
    match failure.error.as_str() {
        "EGL_BAD_DISPLAY" | "EGL_BAD_CONTEXT" | "EGL_BAD_SURFACE" => true,
        "EGL_NOT_INITIALIZED" => failure.function != "eglInitialize",
        _ => false,
    }
}
