//! Reads JSON traces, in constant memory, out of whatever else is in the file.

use std::fmt;
use std::io::{self, Read};

use serde::{Deserialize, Serialize};

/// The newest format that this release reads.
pub const VERSION: u32 = 1;
/// Room for the longest event that the library writes, after a tool has indented and escaped it.
const LONGEST: usize = 16 << 10;

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Device {
    pub index: usize,
    pub hash: String,
    pub name: String,
    pub node: Option<String>,
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let node = self.node.as_deref().unwrap_or("no node");
        write!(f, "#{} {} {} ({node})", self.index, self.hash, self.name)
    }
}

/// The fields of all events, as LD_PRELOAD.md describes them. Those that an event lacks are empty.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
#[allow(dead_code, reason = "this is the whole format, whatever is read of it")]
pub struct Event {
    pub v: u32,
    /// Seconds since 1970.
    pub time: f64,
    pub pid: u32,
    pub tid: u32,
    pub event: String,
    pub device: Option<Device>,
    pub reason: String,

    // `library` and `extensions`
    pub program: String,
    pub path: String,
    /// Absent for the first libEGL of a process.
    pub ordinal: Option<u32>,
    pub rank: Option<u32>,
    pub host: Option<String>,
    pub added: String,
    pub hidden: String,

    // `device`, `passed_over`, `probe` and `probed`
    pub origin: String,
    pub uuid: String,
    pub bus: Option<String>,
    pub driver: Option<String>,
    pub card: Option<String>,
    pub render_node: Option<String>,
    pub unregistered: bool,
    pub node: String,
    pub gpu: bool,
    pub target: String,

    // `selected`, `unmet` and `notice`
    pub selectors: String,
    pub id: String,
    pub api: String,

    // Displays and contexts
    pub display: String,
    pub request: String,
    pub translation: String,
    pub context: String,
    pub renderer: String,
    pub software: bool,

    // `query`, `failure` and `call`
    pub function: String,
    pub arguments: String,
    pub result: String,
    pub error: String,
    pub duration_ns: u64,

    // `summary`
    pub displays: u64,
    pub contexts: u64,
    pub frames: u64,
}

impl Event {
    /// One of `arguments`, without the brackets of a result. Its value must have no comma.
    pub fn argument(&self, name: &str) -> Option<&str> {
        // From the end, because a device comes first, and its name can hold anything.
        let mut arguments = self.arguments.rsplit(", ");
        let value = arguments.find_map(|it| it.strip_prefix(name)?.strip_prefix('='))?;
        Some(value.trim_matches(['[', ']']))
    }

    pub fn has_failed(&self) -> bool {
        !matches!(self.error.as_str(), "" | "EGL_SUCCESS")
    }
}

/// What is easily taken for a JSON trace.
#[derive(Clone, Copy, PartialEq)]
pub enum Lookalike {
    TextTrace,
    Timeline,
    Gzip,
    /// Events inside JSON strings, as in a container's log.
    Quoted,
    /// Events that do not parse.
    Altered,
}

const SIGNATURES: [(&str, Lookalike); 5] = [
    ("egl-shim[", Lookalike::TextTrace),
    ("\"traceEvents\"", Lookalike::Timeline),
    ("\x1f\u{fffd}\x08", Lookalike::Gzip),
    (r#"\"v\":1,"#, Lookalike::Quoted),
    ("\"tid\":", Lookalike::Altered),
];

/// What lay between the events.
#[derive(Default)]
pub struct Skipped {
    /// Lines that held no event, nor only the punctuation of an array.
    pub lines: u64,
    pub lookalike: Option<Lookalike>,
    line: Line,
}

/// The most that the current line has held so far.
#[derive(Default, PartialEq)]
enum Line {
    #[default]
    Blank,
    Text,
    Event,
}

impl Skipped {
    fn pass(&mut self, text: &str) {
        for byte in text.bytes() {
            match byte {
                b'\n' | b'\r' => {
                    self.lines += u64::from(self.line == Line::Text);
                    self.line = Line::Blank;
                }
                b' ' | b'\t' | b'[' | b',' | b']' => {}
                _ if self.line == Line::Blank => self.line = Line::Text,
                _ => {}
            }
        }
        if self.lookalike.is_none() && text.len() > 2 {
            let found = SIGNATURES.iter().find(|it| text.contains(it.0));
            self.lookalike = found.map(|it| it.1);
        }
    }
}

/// Tries every `{` as the start of an event. So neither the layout matters, nor what is around.
pub fn read(input: impl Read, mut each: impl FnMut(Event)) -> io::Result<Skipped> {
    // This follows a byte-order mark, as on a file that has been through PowerShell.
    let mut input = encoding_rs_io::DecodeReaderBytes::new(input);
    let (mut bytes, mut text, mut skipped) = (Vec::new(), String::new(), Skipped::default());
    loop {
        let is_over = (&mut input).take(1 << 18).read_to_end(&mut bytes)? == 0;
        decode(&mut bytes, &mut text);
        // What starts in the last stretch may not have arrived whole.
        let reserve = if is_over { 0 } else { LONGEST };
        let mut rest = text.as_str();
        while rest.len() > reserve {
            if let Some((event, length)) = parse(rest) {
                each(event);
                skipped.line = Line::Event;
                rest = &rest[length..];
            } else {
                let next = rest.bytes().skip(1).position(|byte| byte == b'{');
                let (other, after) = rest.split_at(next.map_or(rest.len(), |at| at + 1));
                skipped.pass(other);
                rest = after;
            }
        }
        if is_over {
            skipped.pass("\n");
            return Ok(skipped);
        }
        text.drain(..text.len() - rest.len());
    }
}

/// Moves bytes to the end of `text`, but for a last character that may be incomplete.
fn decode(bytes: &mut Vec<u8>, text: &mut String) {
    let mut invalid: &[u8] = &[];
    for chunk in bytes.utf8_chunks() {
        if !invalid.is_empty() {
            text.push(char::REPLACEMENT_CHARACTER);
        }
        text.push_str(chunk.valid());
        invalid = chunk.invalid();
    }
    *bytes = invalid.to_vec();
}

/// The event that `text` starts with, and its length.
fn parse(text: &str) -> Option<(Event, usize)> {
    let end = (0..=LONGEST.min(text.len())).rfind(|&at| text.is_char_boundary(at))?;
    let text = &text[..end];
    if !text.strip_prefix('{')?.trim_start().starts_with('"') {
        return None;
    }
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<Event>();
    let event = values.next()?.ok()?;
    (event.v > 0 && !event.event.is_empty()).then(|| (event, values.byte_offset()))
}
