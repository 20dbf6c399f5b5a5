//! Reads JSON traces, in constant memory, out of whatever else is in the file.

mod older;

use std::io::{self, Read};

pub use common::event::{Device, Event, Kind, VERSION};

/// Room for the longest event that the library writes, after a tool has indented and escaped it.
const LONGEST: usize = 16 << 10;

/// A kind of file that users mistake for a JSON trace.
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
    // Decodes UTF-16 if there is a byte-order mark, as in a file that has been through PowerShell.
    let mut input = encoding_rs_io::DecodeReaderBytes::new(input);
    let (mut bytes, mut text, mut skipped) = (Vec::new(), String::new(), Skipped::default());
    let mut has_failed = false;
    loop {
        let is_over = (&mut input).take(1 << 18).read_to_end(&mut bytes)? == 0;
        decode(&mut bytes, &mut text);
        // An event that starts in the last `LONGEST` bytes may be incomplete, so those wait for the next read.
        let reserve = if is_over { 0 } else { LONGEST };
        let mut rest = text.as_str();
        while rest.len() > reserve {
            // In deeply nested JSON, every `{` would be parsed for up to `LONGEST` bytes, so such an object is skipped.
            // The check for depth costs time too, and runs only after a parse has failed.
            let is_nest = has_failed && rest.starts_with('{') && is_deeply_nested(rest);
            let parsed = if is_nest { None } else { parse(rest) };
            if rest.starts_with('{') {
                has_failed = parsed.is_none();
            }
            if let Some((mut event, length)) = parsed {
                older::complete(&mut event);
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

/// Whether the object that `text` starts with is deeper than any event is likely to get.
fn is_deeply_nested(text: &str) -> bool {
    const DEEPEST: usize = 8;
    let (mut depth, mut in_string, mut bytes) = (0, false, text.bytes().take(LONGEST));
    while let Some(byte) = bytes.next() {
        match (byte, in_string) {
            (b'"', _) => in_string = !in_string,
            (b'\\', true) => _ = bytes.next(),
            (b'{' | b'[', false) if depth == DEEPEST => return true,
            (b'{' | b'[', false) => depth += 1,
            (b'}' | b']', false) if depth == 1 => break,
            (b'}' | b']', false) => depth -= 1,
            _ => {}
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_deep_nest_is_passed_over_unread() {
        let cases = [
            (r#"{"a":"#.repeat(20), true),
            (r#"{"a":["#.repeat(20), true),
            (
                r#"{"v":1,"device":{"index":0},"attributes":[[1,2]]}"#.repeat(20),
                false,
            ),
            (format!(r#"{{"reason":"\"{}"}}"#, "{".repeat(20)), false),
        ];
        for (text, expected) in cases {
            assert_eq!(is_deeply_nested(&text), expected, "{text}");
        }
    }

    #[test]
    fn an_event_is_found_at_the_bottom_of_a_nest() {
        let text = r#"{"a":"#.repeat(200_000) + r#"{"v":1,"event":"probe"}"#;
        let mut kinds = Vec::new();
        read(text.as_bytes(), |event| kinds.push(event.kind())).unwrap();
        assert_eq!(kinds, [Some(Kind::Probe)]);
    }
}
