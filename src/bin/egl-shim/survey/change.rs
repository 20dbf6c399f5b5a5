//! A change to a program's environment. The same value is tried on a child and printed as a command.

use std::env;
use std::fmt::Write;

use common::environment::{LIBRARY_PATH, PRELOAD};
use common::settings;

use crate::lossy;
use crate::output::printable;

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Set(String, String),
    Unset(String),
    /// Puts a folder first on `LD_LIBRARY_PATH`.
    Search(String),
    /// Puts a library last in `LD_PRELOAD`.
    Preload(String),
}

impl Step {
    pub fn set(name: &str, value: impl Into<String>) -> Self {
        Self::Set(name.into(), value.into())
    }

    pub fn unset(name: &str) -> Self {
        Self::Unset(name.into())
    }

    pub fn select(selectors: &str) -> Self {
        Self::set(settings::DEVICE, selectors)
    }

    pub fn variable(&self) -> &str {
        match self {
            Self::Set(name, _) | Self::Unset(name) => name,
            Self::Search(_) => LIBRARY_PATH,
            Self::Preload(_) => PRELOAD,
        }
    }

    /// What becomes of the variable's value. `None` is unset.
    pub fn applied_to(&self, old: Option<&str>) -> Option<String> {
        // An empty entry would mean the working folder.
        match (self, old.filter(|old| !old.is_empty())) {
            (Self::Unset(_), _) => None,
            (Self::Search(folder), Some(old)) => Some(format!("{folder}:{old}")),
            (Self::Preload(library), Some(old)) => Some(format!("{old}:{library}")),
            (Self::Set(_, value) | Self::Search(value) | Self::Preload(value), _) => {
                Some(value.clone())
            }
        }
    }
}

/// The parts of a command that doctor prints as a fix, other than the fix's own steps.
#[derive(Default)]
pub struct CommandLine {
    /// How the user's shell can call `egl-shim`.
    pub egl_shim: String,
    /// The flags that doctor was given.
    pub steps: Vec<Step>,
    pub drop_in: bool,
    /// The program, quoted for a shell. It ran with the shim and may need it, so its command has `egl-shim run`.
    pub program: Option<String>,
}

impl CommandLine {
    /// The shell command that runs the program with these steps too.
    pub fn with(&self, steps: &[Step]) -> String {
        let steps = [&self.steps, steps].concat();
        let (mut unset, mut words, mut flags) = (Vec::new(), Vec::new(), Vec::new());
        let mut seen = Vec::new();
        for name in steps.iter().map(Step::variable) {
            if seen.contains(&name) {
                continue;
            }
            seen.push(name);
            match (name, shell_value(name, &steps)) {
                (_, None) if env::var_os(name).is_none() => {}
                (_, None) => unset.push(name),
                (settings::DEVICE, Some(value)) => flags.push(format!("--device {value}")),
                (settings::SELECT, Some(value)) => flags.push(format!("--select {value}")),
                (settings::VENDOR, Some(value)) => flags.push(format!("--vendor {value}")),
                (_, Some(value)) => words.push(format!("{name}={value}")),
            }
        }
        if self.drop_in {
            flags.push("--drop-in".into());
        }
        if self.program.is_some()
            || self.drop_in
            || seen.iter().any(|name| name.starts_with("EGL_SHIM_"))
        {
            words.push(format!("{} run", self.egl_shim));
            words.extend(flags);
            words.push("--".into());
        }
        words.push(self.program.clone().unwrap_or("PROGRAM".into()));
        let line = words.join(" ");
        if unset.is_empty() {
            line
        } else {
            format!("env -u {} {line}", unset.join(" -u "))
        }
    }
}

/// The variable's value after the steps, as a shell word.
fn shell_value(name: &str, steps: &[Step]) -> Option<String> {
    let inherited = env::var_os(name).filter(|value| !value.is_empty());
    let mut word = inherited.map(|_| format!("\"${name}\""));
    for step in steps.iter().filter(|step| step.variable() == name) {
        let mut step = step.clone();
        if let Step::Set(_, text) | Step::Search(text) | Step::Preload(text) = &mut step {
            *text = quoted(lossy::value(text).as_encoded_bytes());
        }
        word = step.applied_to(word.as_deref());
    }
    word
}

/// One word for a POSIX shell, on one line. A newline at its very end is lost.
pub fn quoted(word: impl AsRef<[u8]>) -> String {
    let word = word.as_ref();
    let is_plain = |it: char| it.is_ascii_alphanumeric() || "_-+=.,:/@%".contains(it);
    match str::from_utf8(word) {
        Ok(text) if !text.is_empty() && text.chars().all(is_plain) => return text.into(),
        Ok(text) if printable(text) == text => return format!("'{}'", text.replace('\'', r"'\''")),
        _ => {}
    }
    let mut escaped = String::new();
    for &byte in word {
        let _ = match byte {
            b'\n' => write!(escaped, r"\n"),
            b' '..=b'~' if !br"\'".contains(&byte) => write!(escaped, "{}", char::from(byte)),
            _ => write!(escaped, r"\0{byte:03o}"),
        };
    }
    format!("\"$(printf %b '{escaped}')\"")
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn the_shell_reads_back_what_was_quoted() {
        let words: [&[u8]; 7] = [
            b"",
            b"a=b",
            b"it's $x",
            b"-a\nprint('1\\n' % 2)",
            b"\x1b[2J7",
            b"\xff1",
            "é\u{202e}".as_bytes(),
        ];
        for word in words {
            let line = format!("printf %s {}", quoted(word));
            assert_eq!(printable(&line), line);
            let output = Command::new("sh").args(["-c", &line]).output().unwrap();
            assert_eq!(output.stdout, word, "{line}");
        }
    }

    #[test]
    fn steps_become_a_command() {
        // Cargo sets this for every test.
        let unset = || Step::unset("CARGO_PKG_NAME");
        let cases = [
            (None, vec![Step::set("A", "b c")], "A='b c' PROGRAM"),
            (None, vec![Step::unset("NOT_SET")], "PROGRAM"),
            (None, vec![unset()], "env -u CARGO_PKG_NAME PROGRAM"),
            (
                None,
                vec![Step::select("0"), Step::select("1")],
                "egl-shim run --device 1 -- PROGRAM",
            ),
            (
                Some("lr=1/a"),
                vec![unset()],
                "env -u CARGO_PKG_NAME egl-shim run -- lr=1/a",
            ),
        ];
        for (program, steps, expected) in cases {
            let line = CommandLine {
                egl_shim: "egl-shim".into(),
                program: program.map(String::from),
                ..CommandLine::default()
            };
            assert_eq!(line.with(&steps), expected);
        }
    }
}
