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
enum Phase {
    #[serde(rename = "X")]
    Complete { dur: f64 },
    #[serde(rename = "i")]
    Instant,
    #[serde(rename = "b")]
    AsyncBegin { id2: Id },
    #[serde(rename = "e")]
    AsyncEnd { id2: Id },
    #[serde(rename = "n")]
    AsyncInstant { id2: Id },
    #[serde(rename = "M")]
    Metadata,
}

/// With a plain `id`, Perfetto would take the event out of its process.
#[derive(Clone, Copy, Serialize)]
struct Id {
    local: u64,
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

    /// The real pid or tid, or a spare id if it has been claimed before: viewers would merge the two tracks.
    pub fn claim(&mut self, id: u32) -> u32 {
        match self.is_taken.get_mut(id as usize) {
            Some(is_taken @ false) if id != 0 => {
                *is_taken = true;
                id
            }
            _ => self.spare(),
        }
    }

    /// An id above `PID_MAX_LIMIT`, which no real process or thread has.
    pub fn spare(&mut self) -> u32 {
        self.last_spare += 1;
        self.last_spare
    }

    fn write(&mut self, phase: Phase, item: Item<'_>) {
        if self.outcome.is_ok() {
            self.outcome = self.append(&Record { phase, item });
        }
    }

    fn append(&mut self, record: &Record<'_>) -> io::Result<()> {
        let before = if self.written == 0 { OPENING } else { "," };
        self.written += 1;
        writeln!(self.output, "{before}")?;
        let json = crate::output::printable_json(&serde_json::to_string(record)?);
        self.output.write_all(json.as_bytes())
    }

    /// A span on a thread's track. Viewers drop those that overlap without nesting.
    pub fn span(&mut self, item: Item<'_>, nanoseconds: u64) {
        let dur = nanoseconds as f64 / 1e3;
        self.write(Phase::Complete { dur }, item);
    }

    pub fn mark(&mut self, item: Item<'_>) {
        self.write(Phase::Instant, item);
    }

    /// A span that may overlap others. Viewers give each name a track in the process.
    pub fn async_span(&mut self, item: Item<'_>, end: Time) {
        let id2 = self.new_id();
        self.write(Phase::AsyncBegin { id2 }, item);
        let ending = Item {
            time: end.max(item.time),
            details: Details::default(),
            ..item
        };
        self.write(Phase::AsyncEnd { id2 }, ending);
    }

    pub fn async_mark(&mut self, item: Item<'_>) {
        let id2 = self.new_id();
        self.write(Phase::AsyncInstant { id2 }, item);
    }

    fn new_id(&self) -> Id {
        Id {
            local: self.written,
        }
    }

    /// `what` is `process_name` or `thread_name`.
    pub fn name(&mut self, what: &str, track: Track, name: &str) {
        let details = [("name", name)];
        let item = Item {
            name: what,
            category: "__metadata",
            track,
            time: 0,
            details: Details(&details),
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
