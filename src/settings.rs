//! The `EGL_SHIM_*` variables, parsed once, when the program first reaches for EGL.

use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::os::environ::{text, variable};
use crate::os::output::warn;
use crate::os::sync::Once;

/// What becomes of the devices that `EGL_SHIM_DEVICE` does not choose.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Select {
    #[default]
    Only,
    First,
    Pin,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Trace {
    Devices,
    Calls,
}

#[derive(Default)]
pub struct Settings {
    pub disabled: bool,
    pub vendor: Option<PathBuf>,
    pub hide: Vec<String>,
    pub device: Option<String>,
    pub select: Select,
    pub trace: Option<Trace>,
    pub trace_json: bool,
    pub trace_file: Option<PathBuf>,
    warnings: Vec<String>,
}

pub fn settings() -> &'static Settings {
    static SETTINGS: Once<Settings> = Once::new();
    SETTINGS.get_or_announce(Settings::read, |settings| {
        settings
            .warnings
            .iter()
            .for_each(|warning| warn(format_args!("{warning}")));
    })
}

fn is_separator(character: char) -> bool {
    character == ',' || character.is_whitespace()
}

impl Settings {
    fn read() -> Self {
        let mut warnings = Vec::new();
        let switch = [
            ("1", true),
            ("true", true),
            ("yes", true),
            ("on", true),
            ("0", false),
            ("false", false),
            ("no", false),
            ("off", false),
        ];
        if choice(c"EGL_SHIM_DISABLE", &switch, &mut warnings) == Some(true) {
            return Self {
                disabled: true,
                ..Self::default()
            };
        }
        let modes = [
            ("only", Select::Only),
            ("first", Select::First),
            ("pin", Select::Pin),
        ];
        let levels = [("devices", Trace::Devices), ("calls", Trace::Calls)];
        let formats = [("text", false), ("json", true)];
        let hide = text(c"EGL_SHIM_HIDE").unwrap_or_default();
        Self {
            disabled: false,
            vendor: variable(c"EGL_SHIM_VENDOR").map(|path| {
                OsStr::from_bytes(
                    path.as_bytes()
                        .strip_suffix(b",")
                        .unwrap_or(path.as_bytes()),
                )
                .into()
            }),
            hide: hide
                .split(is_separator)
                .filter(|name| !name.is_empty())
                .map(String::from)
                .collect(),
            device: text(c"EGL_SHIM_DEVICE").filter(|list| !list.chars().all(is_separator)),
            select: choice(c"EGL_SHIM_SELECT", &modes, &mut warnings).unwrap_or_default(),
            trace: choice(c"EGL_SHIM_TRACE", &levels, &mut warnings),
            trace_json: choice(c"EGL_SHIM_TRACE_FORMAT", &formats, &mut warnings)
                .unwrap_or_default(),
            trace_file: variable(c"EGL_SHIM_TRACE_FILE").map(PathBuf::from),
            warnings,
        }
    }
}

fn choice<T: Copy>(name: &CStr, choices: &[(&str, T)], warnings: &mut Vec<String>) -> Option<T> {
    let value = text(name)?;
    let word = value.trim_matches(is_separator);
    let found = choices
        .iter()
        .find(|(choice, _)| choice.eq_ignore_ascii_case(word));
    if found.is_none() && !word.is_empty() {
        let valid: Vec<&str> = choices.iter().map(|(choice, _)| *choice).collect();
        let (name, valid) = (name.to_string_lossy(), valid.join(", "));
        warnings.push(format!(
            "{name}: ignoring \"{value:.80}\"; the valid values are {valid}"
        ));
    }
    found.map(|(_, choice)| *choice)
}
