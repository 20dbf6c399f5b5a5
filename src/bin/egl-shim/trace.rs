//! Reads JSON traces, in constant memory, out of whatever else is in the file.

use std::io::{self, BufRead, BufReader, Read};

use serde::Deserialize;

/// The newest format that this release reads.
pub const VERSION: u32 = 1;
/// Twice the longest line that the library writes.
const LONGEST: usize = 8192;

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Device {
    pub index: usize,
    pub hash: String,
    pub name: String,
    pub node: Option<String>,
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

/// Lines that held no event.
#[derive(Default)]
pub struct Skipped {
    pub lines: u64,
    pub has_text_trace: bool,
}

pub fn read(input: impl Read, mut each: impl FnMut(Event)) -> io::Result<Skipped> {
    // This follows a byte-order mark, as on a file that has been through PowerShell.
    let mut input = BufReader::new(encoding_rs_io::DecodeReaderBytes::new(input));
    let (mut line, mut skipped) = (Vec::new(), Skipped::default());
    loop {
        let buffer = input.fill_buf()?;
        let end = buffer.iter().position(|byte| b"\r\n".contains(byte));
        let (is_over, length) = (buffer.is_empty(), end.map_or(buffer.len(), |end| end + 1));
        line.extend(&buffer[..length]);
        input.consume(length);
        if !is_over && end.is_none() {
            // An event can only be at the end of an overlong line, after output with no newline.
            line.drain(..line.len().saturating_sub(LONGEST));
            continue;
        }
        let text = String::from_utf8_lossy(&line);
        let mut found = 0;
        for event in events(&text) {
            each(event);
            found += 1;
        }
        if found == 0 && !text.trim().is_empty() {
            skipped.lines += 1;
            skipped.has_text_trace |= text.contains("egl-shim[");
        }
        if is_over {
            return Ok(skipped);
        }
        line.clear();
    }
}

fn events(line: &str) -> impl Iterator<Item = Event> {
    let first = line.find('{');
    let others = line
        .match_indices(r#"{"v":"#)
        .map(|(at, _)| at)
        .filter(move |&at| Some(at) != first);
    let parse = |at: usize| {
        serde_json::Deserializer::from_str(&line[at..])
            .into_iter::<Event>()
            .next()?
            .ok()
    };
    first
        .into_iter()
        .chain(others)
        .filter_map(parse)
        .filter(|event| event.v > 0 && !event.event.is_empty())
}
