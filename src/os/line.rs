//! Builds one line of output, with control characters escaped, that fits one atomic write (`PIPE_BUF`).

use std::fmt::{self, Write};

pub struct Line {
    pub text: String,
    /// Whether text goes between JSON's quotes.
    quoted: bool,
}

impl Line {
    /// The length at which escaped text is cut. The rest, up to `PIPE_BUF`, is for the keys and numbers that follow.
    const ROOM: usize = 3500;

    pub fn new(quoted: bool) -> Self {
        Self {
            text: String::with_capacity(512),
            quoted,
        }
    }

    /// Appends a number of at least `width` digits.
    pub fn push_number(&mut self, number: u64, width: usize) {
        let _ = write!(self.text, "{number:0width$}");
    }

    /// Appends text from outside: escaped, and cut with an ellipsis where the line is full.
    pub fn push_escaped(&mut self, write: impl FnOnce(&mut String) -> fmt::Result) {
        let start = self.text.len();
        // Writing to a `String` cannot fail.
        let _ = write(&mut self.text);
        let is_plain = |byte: u8| matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'\\');
        if self.text.len() > Self::ROOM || !self.text[start..].bytes().all(is_plain) {
            self.escape_from(start);
        }
    }

    fn escape_from(&mut self, start: usize) {
        for character in self.text.split_off(start).chars() {
            match character {
                _ if self.text.len() >= Self::ROOM => return self.text.push('…'),
                '"' | '\\' if self.quoted => self.text.extend(['\\', character]),
                '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{2028}'..='\u{202e}' => {
                    let _ = write!(self.text, "\\u{:04x}", u32::from(character));
                }
                _ => self.text.push(character),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text() {
        for (quoted, given, expected) in [
            (false, "plain \"é\" \\", "plain \"é\" \\"),
            (true, "a\"b\\c", "a\\\"b\\\\c"),
            (
                false,
                "\n\x1b\x7f\u{9b}\u{202e}",
                "\\u000a\\u001b\\u007f\\u009b\\u202e",
            ),
            (
                true,
                &"x".repeat(4000),
                &format!("{}…", "x".repeat(Line::ROOM)),
            ),
        ] {
            let mut line = Line::new(quoted);
            line.push_escaped(|text| text.write_str(given));
            assert_eq!(line.text, expected);
        }
    }
}
