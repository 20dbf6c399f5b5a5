//! Pairs the events that begin a process's displays, contexts and probes with those that end them.

use std::collections::VecDeque;

use super::format::Time;
use crate::trace::{Device, Event, Kind};

/// With more open than this, the oldest is cut short. Some traces never tell of an end.
const MOST_OPEN: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub enum Span {
    Display,
    Context,
    Probe,
}

pub struct Lifetime {
    pub kind: Span,
    /// For a probe, its target.
    pub handle: String,
    pub display: String,
    pub device: Option<Device>,
    pub renderer: String,
    pub start: Time,
}

/// A lifetime, and what ended it.
pub type Ended = (Lifetime, &'static str);

#[derive(Default)]
pub struct Lifetimes {
    open: VecDeque<Lifetime>,
    /// Whether the trace has `terminated` and `destroyed` events. In an older one, `call` events end the spans.
    has_end_events: bool,
}

impl Lifetimes {
    /// Returns the lifetimes that the event ends.
    pub fn note(&mut self, event: &Event, time: Time) -> Vec<Ended> {
        self.has_end_events |= matches!(event.kind(), Some(Kind::Terminated | Kind::Destroyed));
        match event.kind() {
            Some(Kind::Initialized) => self.begin(Span::Display, &event.display, event, time),
            Some(Kind::Context) => self.begin(Span::Context, &event.context, event, time),
            Some(Kind::Probe) => self.begin(Span::Probe, &event.target, event, time),
            Some(Kind::Terminated) => self.terminate(&event.display),
            Some(Kind::Destroyed) => self.destroy(&event.context),
            Some(Kind::Probed) => self.end("its return", |it| it.is(Span::Probe, &event.target)),
            Some(Kind::Call) if !self.has_end_events => match event.function.as_str() {
                "eglTerminate" if !event.display.is_empty() => self.terminate(&event.display),
                "eglDestroyContext" => self.destroy(&event.context),
                _ => Vec::new(),
            },
            Some(Kind::Renderer) => {
                let is_meant = |it: &&mut Lifetime| it.is(Span::Context, &event.context);
                if let Some(context) = self.open.iter_mut().rfind(is_meant) {
                    context.renderer = event.renderer.clone();
                }
                Vec::new()
            }
            _ => Vec::new(),
        }
    }

    pub fn end_all(&mut self) -> Vec<Ended> {
        self.end("the process's last event", |_| true)
    }

    fn begin(&mut self, kind: Span, handle: &str, event: &Event, start: Time) -> Vec<Ended> {
        let mut ended = Vec::new();
        if let Some(index) = self.open.iter().position(|it| it.is(kind, handle)) {
            // `eglInitialize` on a display that is initialised does nothing.
            if kind == Span::Display && hash(&self.open[index].device) == hash(&event.device) {
                return ended;
            }
            ended.extend(self.open.remove(index).map(|it| (it, "its handle's reuse")));
        }
        if self.open.len() == MOST_OPEN {
            let oldest = self.open.iter().position(|it| it.kind != Span::Display);
            let oldest = self.open.remove(oldest.unwrap_or(0));
            ended.extend(oldest.map(|it| (it, "the limit on open spans")));
        }
        self.open.push_back(Lifetime {
            kind,
            handle: handle.into(),
            display: event.display.clone(),
            device: event.device.clone(),
            renderer: String::new(),
            start,
        });
        ended
    }

    fn terminate(&mut self, display: &str) -> Vec<Ended> {
        self.end("eglTerminate", |it| it.display == display)
    }

    fn destroy(&mut self, context: &str) -> Vec<Ended> {
        self.end("eglDestroyContext", |it| it.is(Span::Context, context))
    }

    fn end(&mut self, cause: &'static str, is_meant: impl Fn(&Lifetime) -> bool) -> Vec<Ended> {
        let mut ended = Vec::new();
        while let Some(index) = self.open.iter().position(&is_meant) {
            ended.extend(self.open.remove(index).map(|it| (it, cause)));
        }
        ended
    }

    /// Whether anything is open on a device.
    pub fn uses(&self, device: &Device) -> bool {
        let mut hashes = self.open.iter().map(|it| hash(&it.device));
        hashes.any(|hash| hash == Some(&device.hash))
    }
}

impl Lifetime {
    fn is(&self, kind: Span, handle: &str) -> bool {
        self.kind == kind && self.handle == handle
    }
}

fn hash(device: &Option<Device>) -> Option<&String> {
    device.as_ref().map(|device| &device.hash)
}
