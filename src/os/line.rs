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
        Self { text: String::with_capacity(512), quoted }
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
        self.text.push_str(unsafe { str::from_utf8_unchecked(&digits[start.min(digits.len() - width)..]) });
    }

    /// Appends text from outside: escaped, and cut with an ellipsis where the line is full.
    pub fn push_escaped(&mut self, write: impl FnOnce(&mut String) -> fmt::Result) {
        let start = self.text.len();
        // Writing to a `String` cannot fail.
        let _ = write(&mut self.text);
        if self.text.len() > Self::ROOM
            || !self.text.as_bytes()[start..].iter().all(|&it| IS_PLAIN[it as usize])
        {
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

/// The bytes that no format escapes.
static IS_PLAIN: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = b' ';
    while byte <= b'~' {
        table[byte as usize] = byte != b'"' && byte != b'\\';
        byte += 1;
    }
    table
};
