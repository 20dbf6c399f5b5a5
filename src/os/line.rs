//! Builds a line in which text stays text, and which fits one atomic write.

use std::fmt::{self, Write};

pub struct Line {
    pub text: String,
    /// Whether text goes between JSON's quotes.
    quoted: bool,
}

impl Line {
    /// Text from outside ends here. The rest, up to `PIPE_BUF`, is for the names and numbers that follow.
    const ROOM: usize = 3500;

    pub fn new(quoted: bool) -> Self {
        Self {
            text: String::with_capacity(512),
            quoted,
        }
    }

    /// Appends a number of at least `width` digits. `fmt` takes several times as long.
    pub fn push_number(&mut self, mut number: u64, width: usize) {
        let mut digits = [b'0'; 20];
        let mut start = digits.len();
        while number > 0 {
            start -= 1;
            digits[start] += (number % 10) as u8;
            number /= 10;
        }
        // SAFETY: they are ASCII digits.
        self.text.push_str(unsafe {
            str::from_utf8_unchecked(&digits[start.min(digits.len() - width)..])
        });
    }

    /// Appends text from outside: escaped, and cut with an ellipsis where the line is full.
    pub fn push_escaped(&mut self, write: impl FnOnce(&mut String) -> fmt::Result) {
        let start = self.text.len();
        // Writing to a `String` cannot fail.
        let _ = write(&mut self.text);
        if self.text.len() > Self::ROOM || !is_plain(&self.text.as_bytes()[start..]) {
            self.escape_from(start);
        }
    }

    #[cold]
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

/// Whether all bytes are printable ASCII, and none is a quote or a backslash. It tests eight at a time.
fn is_plain(bytes: &[u8]) -> bool {
    const fn each(byte: u8) -> u64 {
        u64::from_ne_bytes([byte; 8])
    }
    // In each term, a byte's top bit ends up set if the byte is, in turn: not ASCII, DEL, a control, `"`, `\`.
    let flags = |word: u64| {
        word | word.wrapping_add(each(1))
            | word.wrapping_sub(each(b' '))
            | (word ^ each(b'"')).wrapping_sub(each(1))
            | (word ^ each(b'\\')).wrapping_sub(each(1))
    };
    let (words, rest) = bytes.as_chunks::<8>();
    let rest = rest
        .iter()
        .fold(each(b' '), |word, &byte| word << 8 | u64::from(byte));
    words.iter().fold(flags(rest), |any, word| {
        any | flags(u64::from_ne_bytes(*word))
    }) & each(0x80)
        == 0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_is_judged_rightly_in_every_place() {
        for (byte, place) in (0..=255).flat_map(|byte| (0..19).map(move |place| (byte, place))) {
            let mut bytes = *b"plain ~text![]#0123";
            bytes[place] = byte;
            assert_eq!(
                is_plain(&bytes),
                (b' '..=b'~').contains(&byte) && !b"\"\\".contains(&byte),
                "{byte} at {place}"
            );
        }
    }
}
