//! Makes an event one line, of text or of JSON.

use std::cell::Cell;
use std::fmt::{self, Write};
use std::time::SystemTime;

use common::event::VERSION;
use common::settings::TraceFormat;
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;

use super::sink::Sink;
use crate::os::line::Line;
use crate::os::{self, fork};

/// The user's trace, and that of `run --expect`.
pub struct Lines(pub [Option<Stream>; 2]);

pub struct Stream {
    pub format: TraceFormat,
    pub level: LevelFilter,
    pub sink: Sink,
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        for stream in self.0.iter().flatten() {
            if *event.metadata().level() <= stream.level {
                stream.write(event);
            }
        }
    }
}

impl Stream {
    fn write(&self, event: &Event<'_>) {
        let mut line = Line::new(self.format == TraceFormat::Json);
        match self.format {
            TraceFormat::Json => json(event, &mut line),
            TraceFormat::Text if event.fields().any(|it| it.name() == "message") => {
                text(event, &mut line)
            }
            TraceFormat::Text => return,
        }
        self.sink.write(&line.text);
    }
}

/// The pid and tid, cached in TLS to save two system calls a line.
fn ids() -> (u32, u32) {
    thread_local!(static KNOWN: Cell<(u32, u32)> = const { Cell::new((0, 0)) });
    if KNOWN.get().0 != fork::process() {
        KNOWN.set((fork::process(), os::thread_id()));
    }
    KNOWN.get()
}

fn text(event: &Event<'_>, line: &mut Line) {
    let (pid, tid) = ids();
    line.text.push_str("egl-shim[");
    line.push_number(pid.into(), 1);
    if tid != pid {
        line.text.push('/');
        line.push_number(tid.into(), 1);
    }
    line.text.extend(["] ", event.metadata().name(), ": "]);
    event.record(&mut Message(line));
    line.text.push('\n');
}

struct Message<'a>(&'a mut Line);

/// No event has a float, and the default `record_f64` would link in float formatting.
macro_rules! no_floats {
    () => {
        fn record_f64(&mut self, _: &Field, _: f64) {}
    };
}

impl Visit for Message<'_> {
    no_floats!();

    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        if field.name() == "message" {
            self.0.push_escaped(|text| write!(text, "{value:?}"));
        }
    }
}

fn json(event: &Event<'_>, line: &mut Line) {
    let (now, (pid, tid)) = (
        SystemTime::now()
            .duration_since(SystemTime::UNIX_EPOCH)
            .unwrap_or_default(),
        ids(),
    );
    let numbers = [
        ("{\"v\":", VERSION.into(), 1),
        (",\"time\":", now.as_secs(), 1),
        (".", now.subsec_micros().into(), 6),
        (",\"pid\":", pid.into(), 1),
        (",\"tid\":", tid.into(), 1),
    ];
    for &(before, number, width) in &numbers {
        line.text.push_str(before);
        line.push_number(number, width);
    }
    line.text
        .extend([",\"event\":\"", event.metadata().name(), "\""]);
    let mut members = Members {
        line,
        is_nested: false,
    };
    event.record(&mut members);
    let end = if members.is_nested { "}}\n" } else { "}\n" };
    line.text.push_str(end);
}

/// Writes fields as members. The fields named `device.*` become an object.
struct Members<'a> {
    line: &'a mut Line,
    is_nested: bool,
}

impl Members<'_> {
    fn key(&mut self, name: &str) -> &mut Line {
        let inner = name.strip_prefix("device.");
        self.line
            .text
            .push_str(match (self.is_nested, inner.is_some()) {
                (true, false) => "},\"",
                (false, true) => ",\"device\":{\"",
                _ => ",\"",
            });
        self.line.text.push_str(inner.unwrap_or(name));
        self.line.text.push_str("\":");
        self.is_nested = inner.is_some();
        self.line
    }

    fn string(&mut self, field: &Field, write: impl FnOnce(&mut String) -> fmt::Result) {
        let name = field.name();
        if name != "message" {
            let line = self.key(name);
            line.text.push('"');
            line.push_escaped(write);
            line.text.push('"');
        }
    }
}

impl Visit for Members<'_> {
    no_floats!();

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.key(field.name()).push_number(value, 1);
    }

    /// Bytes are JSON already, which is how an array gets through `tracing`.
    fn record_bytes(&mut self, field: &Field, json: &[u8]) {
        self.key(field.name()).text += &String::from_utf8_lossy(json);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.key(field.name())
            .text
            .push_str(if value { "true" } else { "false" });
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.string(field, |text| text.write_str(value));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.string(field, |text| write!(text, "{value:?}"));
    }
}
