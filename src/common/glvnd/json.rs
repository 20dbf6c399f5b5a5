//! JSON as libglvnd's copy of cJSON 1.5.9 reads it.
//!
//! A JSON crate would disagree on files that people have. cJSON refuses a byte-order mark. It accepts text after
//! the value, raw control characters and invalid UTF-8 in strings, and whatever `strtod` takes for a number. It
//! finds the first key that matches in any letter case.

/// The limit on nesting. cJSON's is 1,000, which no file needs and a thread with a small stack could not afford.
const DEEPEST: usize = 64;

pub enum Value {
    String(Vec<u8>),
    Object(Vec<(Vec<u8>, Value)>),
    Other,
}

impl Value {
    pub fn parse(text: &[u8]) -> Option<Self> {
        Parser(until_nul(text)).value(0)
    }

    pub fn member(&self, name: &str) -> Option<&Self> {
        let Self::Object(members) = self else {
            return None;
        };
        let mut members = members.iter();
        let (_, value) =
            members.find(|(key, _)| until_nul(key).eq_ignore_ascii_case(name.as_bytes()))?;
        Some(value)
    }

    pub fn string(&self) -> Option<&[u8]> {
        match self {
            Self::String(bytes) => Some(until_nul(bytes)),
            _ => None,
        }
    }
}

fn until_nul(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// What is left to read.
struct Parser<'a>(&'a [u8]);

impl<'a> Parser<'a> {
    fn take_while(&mut self, fits: impl Fn(&u8) -> bool) -> &'a [u8] {
        let length = self.0.iter().take_while(|byte| fits(byte)).count();
        self.0.split_off(..length).unwrap_or_default()
    }

    /// Takes this token, if it comes next after white space. cJSON counts every control character as white space.
    fn take(&mut self, token: &str) -> bool {
        self.take_while(|&byte| byte <= b' ');
        let rest = self.0.strip_prefix(token.as_bytes());
        self.0 = rest.unwrap_or(self.0);
        rest.is_some()
    }

    fn value(&mut self, depth: usize) -> Option<Value> {
        if depth > DEEPEST {
            None
        } else if self.take("\"") {
            self.string().map(Value::String)
        } else if self.take("{") {
            let member = |parser: &mut Self| {
                let key = parser.take("\"").then(|| parser.string())??;
                Some((key, parser.take(":").then(|| parser.value(depth + 1))??))
            };
            self.items("}", member).map(Value::Object)
        } else if self.take("[") {
            self.items("]", |parser| parser.value(depth + 1))?;
            Some(Value::Other)
        } else {
            let is_word = ["null", "true", "false"].iter().any(|word| self.take(word));
            (is_word || self.number()).then_some(Value::Other)
        }
    }

    fn items<T>(&mut self, end: &str, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        while !self.take(end) {
            if !items.is_empty() && !self.take(",") {
                return None;
            }
            items.push(item(self)?);
        }
        Some(items)
    }

    /// Skips a number, and returns whether it is valid. `f64::from_str` would add its tables to the library.
    fn number(&mut self) -> bool {
        let digits = |parser: &mut Self| parser.take_while(u8::is_ascii_digit).len();
        let one_of = |parser: &mut Self, bytes: &[u8]| {
            let is_next = parser.0.first().is_some_and(|next| bytes.contains(next));
            is_next && parser.0.split_off_first().is_some()
        };
        let is_negative = one_of(self, b"-");
        let mut count = digits(self);
        if (is_negative || count > 0) && one_of(self, b".") {
            count += digits(self);
        }
        if one_of(self, b"eE") {
            one_of(self, b"+-");
            return digits(self) > 0 && count > 0;
        }
        count > 0
    }

    /// The rest of a string whose opening quote has been taken.
    fn string(&mut self) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        loop {
            bytes.extend(self.take_while(|byte| !b"\"\\".contains(byte)));
            if *self.0.split_off_first()? == b'"' {
                return Some(bytes);
            }
            bytes.extend(self.escape()?.encode_utf8(&mut [0; 4]).bytes());
        }
    }

    /// What follows a backslash.
    fn escape(&mut self) -> Option<char> {
        Some(match *self.0.split_off_first()? {
            b'b' => '\x08',
            b'f' => '\x0c',
            b'n' => '\n',
            b'r' => '\r',
            b't' => '\t',
            plain @ (b'"' | b'\\' | b'/') => plain.into(),
            b'u' => {
                let mut units = vec![self.code_unit()?];
                if (0xD800..0xDC00).contains(&units[0]) {
                    self.0 = self.0.strip_prefix(b"\\u")?;
                    units.push(self.code_unit()?);
                }
                char::decode_utf16(units).next()?.ok()?
            }
            _ => return None,
        })
    }

    /// The four hex digits after `\u`. As in cJSON, they count as 0 if they are not hex.
    fn code_unit(&mut self) -> Option<u16> {
        let digits = self.0.split_off(..4).filter(|it| !it.contains(&b'"'))?;
        let unit = u16::from_str_radix(&String::from_utf8_lossy(digits), 16);
        Some(unit.unwrap_or(0))
    }
}
