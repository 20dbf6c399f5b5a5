//! Writes the Trace Event format, one event at a time.

use std::io::{self, BufWriter, Write};

use serde::{Serialize, Serializer};

pub const OPENING: &str = r#"{"displayTimeUnit":"ns","traceEvents":["#;
/// Linux's `PID_MAX_LIMIT`, which no process or thread id reaches.
const ID_LIMIT: u32 = 1 << 22;

/// Microseconds since 1970. They stay whole: viewers read doubles, which have no room for a fraction.
pub type Time = u64;

#[derive(Clone, Copy, Default, Serialize)]
pub struct Track {
    pub pid: u32,
    pub tid: u32,
}

/// What a viewer shows of a selected event. Empty values are left out.
#[derive(Clone, Copy, Default)]
pub struct Details<'a>(pub &'a [(&'a str, &'a str)]);

impl Serialize for Details<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().copied().filter(|it| !it.1.is_empty()))
    }
}

/// What all events have.
#[derive(Clone, Copy, Serialize)]
pub struct Item<'a> {
    pub name: &'a str,
    #[serde(rename = "cat")]
    pub category: &'a str,
    #[serde(flatten)]
    pub track: Track,
    #[serde(rename = "ts")]
    pub time: Time,
    #[serde(rename = "args")]
    pub details: Details<'a>,
}

#[derive(Serialize)]
#[serde(tag = "ph")]
pub enum Phase {
    /// A span on a thread's track. Viewers drop those that overlap without nesting.
    #[serde(rename = "X")]
    Complete { dur: f64 },
    #[serde(rename = "b")]
    AsyncBegin { id: u64 },
    #[serde(rename = "e")]
    AsyncEnd { id: u64 },
    #[serde(rename = "i")]
    Instant { s: Scope },
    #[serde(rename = "M")]
    Metadata,
}

#[derive(Serialize)]
pub enum Scope {
    #[serde(rename = "t")]
    Thread,
    #[serde(rename = "p")]
    Process,
}

#[derive(Serialize)]
struct Record<'a> {
    #[serde(flatten)]
    phase: Phase,
    #[serde(flatten)]
    item: Item<'a>,
}

pub struct Writer<W: Write> {
    output: BufWriter<W>,
    /// Nothing is written after the first error.
    outcome: io::Result<()>,
    written: u64,
    is_taken: Vec<bool>,
    last_spare: u32,
}

impl<W: Write> Writer<W> {
    pub fn new(output: W) -> Self {
        Self {
            output: BufWriter::with_capacity(1 << 16, output),
            outcome: Ok(()),
            written: 0,
            is_taken: vec![false; ID_LIMIT as usize],
            last_spare: ID_LIMIT,
        }
    }

    /// An id for a process or a thread: its own, unless another has had that. Viewers would join the two.
    pub fn claim(&mut self, id: u32) -> u32 {
        match self.is_taken.get_mut(id as usize) {
            Some(is_taken @ false) if id != 0 => {
                *is_taken = true;
                id
            }
            _ => self.spare(),
        }
    }

    /// An id that nothing real has.
    pub fn spare(&mut self) -> u32 {
        self.last_spare += 1;
        self.last_spare
    }

    pub fn write(&mut self, phase: Phase, item: Item<'_>) {
        if self.outcome.is_ok() {
            self.outcome = self.append(&Record { phase, item });
        }
    }

    fn append(&mut self, record: &Record<'_>) -> io::Result<()> {
        let before = if self.written == 0 { OPENING } else { "," };
        self.written += 1;
        writeln!(self.output, "{before}")?;
        Ok(serde_json::to_writer(&mut self.output, record)?)
    }

    /// A span that may overlap others.
    pub fn async_span(&mut self, item: Item<'_>, end: Time) {
        let id = self.written;
        self.write(Phase::AsyncBegin { id }, item);
        let ending = Item {
            time: end.max(item.time),
            details: Details::default(),
            ..item
        };
        self.write(Phase::AsyncEnd { id }, ending);
    }

    /// `what` is `process_name` or `thread_name`.
    pub fn name(&mut self, what: &str, track: Track, name: &str) {
        let item = Item {
            name: what,
            category: "__metadata",
            track,
            time: 0,
            details: Details(&[("name", name)]),
        };
        self.write(Phase::Metadata, item);
    }

    /// At least one event must have been written.
    pub fn finish(mut self) -> io::Result<W> {
        self.outcome?;
        self.output.write_all(b"\n]}\n")?;
        Ok(self.output.into_inner()?)
    }
}
