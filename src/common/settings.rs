//! The `EGL_SHIM_*` variables, defined once for the library and the command.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::system::{text, variable};

pub const DEVICE: &str = "EGL_SHIM_DEVICE";
pub const DISABLE: &str = "EGL_SHIM_DISABLE";
pub const HIDE: &str = "EGL_SHIM_HIDE";
pub const SELECT: &str = "EGL_SHIM_SELECT";
pub const SKIP: &str = "EGL_SHIM_SKIP";
pub const TRACE: &str = "EGL_SHIM_TRACE";
pub const TRACE_FILE: &str = "EGL_SHIM_TRACE_FILE";
pub const TRACE_FORMAT: &str = "EGL_SHIM_TRACE_FORMAT";
pub const VENDOR: &str = "EGL_SHIM_VENDOR";
pub const ALL: [&str; 9] = [
    DEVICE,
    DISABLE,
    HIDE,
    SELECT,
    SKIP,
    TRACE,
    TRACE_FILE,
    TRACE_FORMAT,
    VENDOR,
];

/// `run --expect` gives the library its selectors, and a file for a JSON trace beside the user's.
pub const EXPECT: &str = "__EGL_SHIM_EXPECT";
pub const EXPECT_FILE: &str = "__EGL_SHIM_EXPECT_FILE";

/// Set in the children that `egl-shim` starts to query the driver. It names the file for the child's answer.
pub const CHILD_ANSWER: &str = "EGL_SHIM_CHILD_ANSWER";

pub fn is_commands_child() -> bool {
    variable(CHILD_ANSWER).is_some()
}

/// The value of a variable that takes one of a few words.
pub trait Choice: Copy + 'static {
    const VARIABLE: &str;
    const WORDS: &[(&str, Self)];

    fn words() -> Vec<&'static str> {
        Self::WORDS.iter().map(|(word, _)| *word).collect()
    }

    /// `None` if the variable is unset.
    fn read() -> Result<Option<Self>, Misspelt> {
        let value = text(Self::VARIABLE).unwrap_or_default();
        let typed = value.trim_matches(is_separator);
        let is_typed = |(word, _): &&(&str, Self)| word.eq_ignore_ascii_case(typed);
        match Self::WORDS.iter().find(is_typed) {
            Some((_, choice)) => Ok(Some(*choice)),
            None if typed.is_empty() => Ok(None),
            None => Err(Misspelt {
                variable: Self::VARIABLE,
                value,
                valid: Self::words(),
            }),
        }
    }
}

/// A variable that is ignored, because its value is none of the `valid` ones.
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Misspelt {
    pub variable: &'static str,
    pub value: String,
    pub valid: Vec<&'static str>,
}

#[derive(Clone, Copy)]
struct Disable(bool);

impl Choice for Disable {
    const VARIABLE: &str = DISABLE;
    const WORDS: &[(&str, Self)] = &[
        ("1", Self(true)),
        ("true", Self(true)),
        ("yes", Self(true)),
        ("on", Self(true)),
        ("0", Self(false)),
        ("false", Self(false)),
        ("no", Self(false)),
        ("off", Self(false)),
    ];
}

/// What becomes of the devices that `EGL_SHIM_DEVICE` does not choose.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Select {
    #[default]
    Only,
    First,
    Pin,
}

impl Choice for Select {
    const VARIABLE: &str = SELECT;
    const WORDS: &[(&str, Self)] = &[
        ("only", Self::Only),
        ("first", Self::First),
        ("pin", Self::Pin),
    ];
}

#[derive(Clone, Copy, PartialEq)]
pub enum TraceLevel {
    Devices,
    Calls,
}

impl Choice for TraceLevel {
    const VARIABLE: &str = TRACE;
    const WORDS: &[(&str, Self)] = &[("devices", Self::Devices), ("calls", Self::Calls)];
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum TraceFormat {
    #[default]
    Text,
    Json,
}

impl Choice for TraceFormat {
    const VARIABLE: &str = TRACE_FORMAT;
    const WORDS: &[(&str, Self)] = &[("text", Self::Text), ("json", Self::Json)];
}

/// Which devices the program gets.
#[derive(Clone, Default, PartialEq)]
pub struct Selection {
    pub selectors: Option<String>,
    pub select: Select,
}

impl Selection {
    pub fn read(misspelt: &mut Vec<Misspelt>) -> Self {
        Self {
            selectors: text(DEVICE).filter(|list| !list.chars().all(is_separator)),
            select: choice(misspelt).unwrap_or_default(),
        }
    }
}

pub struct Expectation {
    pub selectors: String,
    pub trace_file: PathBuf,
}

impl Expectation {
    /// `None` in the command's children: a test under `--expect` may call `egl_shim.devices()`, which has them render
    /// on every device.
    fn read() -> Option<Self> {
        let selectors = text(EXPECT).filter(|_| !is_commands_child())?;
        let trace_file = variable(EXPECT_FILE)?.into();
        Some(Self {
            selectors,
            trace_file,
        })
    }
}

#[derive(Default)]
pub struct Settings {
    pub disabled: bool,
    /// The libEGL to use in place of the system's.
    pub libegl: Option<PathBuf>,
    pub hide: Vec<String>,
    /// What the shim must not probe, by the names in the trace's `probe` events.
    pub skip: Vec<String>,
    pub selection: Selection,
    pub trace: Option<TraceLevel>,
    pub trace_format: TraceFormat,
    pub trace_file: Option<PathBuf>,
    pub expectation: Option<Expectation>,
    pub misspelt: Vec<Misspelt>,
}

impl Settings {
    /// Every variable as it is now, also those that `EGL_SHIM_DISABLE` overrides.
    pub fn read() -> Self {
        let mut misspelt = Vec::new();
        Self {
            disabled: matches!(choice(&mut misspelt), Some(Disable(true))),
            libegl: variable(VENDOR).map(|path| {
                let path = path.as_bytes();
                OsStr::from_bytes(path.strip_suffix(b",").unwrap_or(path)).into()
            }),
            hide: list(HIDE),
            skip: list(SKIP),
            selection: Selection::read(&mut misspelt),
            trace: choice(&mut misspelt),
            trace_format: choice(&mut misspelt).unwrap_or_default(),
            trace_file: variable(TRACE_FILE).map(PathBuf::from),
            expectation: Expectation::read(),
            misspelt,
        }
    }

    /// The level of events that are wanted, by the user's trace or by `--expect`.
    pub fn level(&self) -> Option<TraceLevel> {
        self.trace
            .or(self.expectation.as_ref().map(|_| TraceLevel::Devices))
    }
}

fn choice<T: Choice>(misspelt: &mut Vec<Misspelt>) -> Option<T> {
    T::read().unwrap_or_else(|ignored| {
        misspelt.push(ignored);
        None
    })
}

fn list(name: &str) -> Vec<String> {
    let value = text(name).unwrap_or_default();
    let items = value.split(is_separator).filter(|item| !item.is_empty());
    items.map(String::from).collect()
}

pub fn is_separator(character: char) -> bool {
    character == ',' || character.is_whitespace()
}
