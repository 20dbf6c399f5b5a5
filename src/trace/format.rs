//! Makes an event one line, of text or of JSON.

use std::cell::Cell;
use std::fmt::{self, Write};
use std::time::SystemTime;

use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;

use super::sink::Sink;
use crate::os::output::Line;
use crate::os::{self, sync};

/// The `v` of every JSON line.
const VERSION: u32 = 1;

pub struct Lines {
    pub json: bool,
    pub sink: Sink,
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut line = Line::new(self.json);
        // Writing to a `String` cannot fail.
        let _ = if self.json { json(event, &mut line) } else { text(event, &mut line) };
        self.sink.write(&line.text);
    }
}

/// The process and thread ids, which would cost two system calls a line.
fn ids() -> (u32, u32) {
    thread_local!(static KNOWN: Cell<Option<(u32, (u32, u32))>> = const { Cell::new(None) });
    let generation = sync::generation();
    let known = KNOWN.get().filter(|known| known.0 == generation);
    let known = known.unwrap_or_else(|| (generation, (std::process::id(), os::thread_id())));
    KNOWN.set(Some(known));
    known.1
}

fn text(event: &Event<'_>, line: &mut Line) -> fmt::Result {
    let name = event.metadata().name();
    match ids() {
        (pid, tid) if pid == tid => write!(line.text, "egl-shim[{pid}] {name}: ")?,
        (pid, tid) => write!(line.text, "egl-shim[{pid}/{tid}] {name}: ")?,
    }
    event.record(&mut Message(line));
    line.text.write_char('\n')
}

struct Message<'a>(&'a mut Line);

/// No event has a float, and the default would link in the code that prints them.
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
            self.0.push_escaped(format_args!("{value:?}"));
        }
    }
}

fn json(event: &Event<'_>, line: &mut Line) -> fmt::Result {
    let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    let (seconds, micros, (pid, tid), name) =
        (now.as_secs(), now.subsec_micros(), ids(), event.metadata().name());
    write!(
        line.text,
        r#"{{"v":{VERSION},"time":{seconds}.{micros:06},"pid":{pid},"tid":{tid},"event":"{name}""#
    )?;
    let mut members = Members { line, is_nested: false };
    event.record(&mut members);
    let end = if members.is_nested { "}}\n" } else { "}\n" };
    line.text.write_str(end)
}

/// Writes fields as members. A run of fields named `a.x`, `a.y` becomes an object `a`.
struct Members<'a> {
    line: &'a mut Line,
    is_nested: bool,
}

impl Members<'_> {
    fn key(&mut self, field: &Field) -> &mut Line {
        let dotted = field.name().split_once('.');
        let text = &mut self.line.text;
        match (dotted, self.is_nested) {
            (None, false) => text.extend([",\"", field.name()]),
            (None, true) => text.extend(["},\"", field.name()]),
            (Some((object, key)), false) => text.extend([",\"", object, "\":{\"", key]),
            (Some((_, key)), true) => text.extend([",\"", key]),
        }
        text.push_str("\":");
        self.is_nested = dotted.is_some();
        self.line
    }
}

impl Visit for Members<'_> {
    no_floats!();

    fn record_u64(&mut self, field: &Field, value: u64) {
        let _ = write!(self.key(field).text, "{value}");
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        let _ = write!(self.key(field).text, "{value}");
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        if field.name() != "message" {
            let line = self.key(field);
            line.text.push('"');
            line.push_escaped(format_args!("{value:?}"));
            line.text.push('"');
        }
    }
}
