//! The library's variables, as far as the command must judge them.

use std::env;

pub const MODES: [&str; 3] = ["only", "first", "pin"];
pub const LEVELS: [&str; 2] = ["devices", "calls"];
pub const FORMATS: [&str; 2] = ["text", "json"];
const ON: [&str; 4] = ["1", "true", "yes", "on"];
const CHOICES: [(&str, &[&str]); 4] = [
    (
        "EGL_SHIM_DISABLE",
        &["1", "true", "yes", "on", "0", "false", "no", "off"],
    ),
    ("EGL_SHIM_SELECT", &MODES),
    ("EGL_SHIM_TRACE", &LEVELS),
    ("EGL_SHIM_TRACE_FORMAT", &FORMATS),
];

/// The value as the library reads it. `None` if that is unset.
pub fn word(name: &str) -> Option<String> {
    let value = env::var_os(name)?.to_string_lossy().to_ascii_lowercase();
    Some(
        value
            .trim_matches(|it: char| it == ',' || it.is_whitespace())
            .to_string(),
    )
    .filter(|word| !word.is_empty())
}

pub fn is_disabled() -> bool {
    word("EGL_SHIM_DISABLE").is_some_and(|word| ON.contains(&word.as_str()))
}

/// The variables that the library will ignore, each with its valid values.
pub fn misspelt() -> impl Iterator<Item = (&'static str, &'static [&'static str])> {
    CHOICES
        .into_iter()
        .filter(|(name, valid)| word(name).is_some_and(|word| !valid.contains(&word.as_str())))
}

pub fn is_valid(name: &str) -> bool {
    word(name).is_some() && misspelt().all(|misspelt| misspelt.0 != name)
}
