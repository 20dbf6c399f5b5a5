//! The `EGL_SHIM_*` variables as this process has them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use common::settings::{Selection, Settings};

use super::output::warn;
use super::sync::Once;

static SETTINGS: Once<Settings> = Once::new();
static SELECTION: Once<Selection> = Once::new();
static IS_SECOND_COPY: AtomicBool = AtomicBool::new(false);

/// Another copy of the shim is earlier in link order, so this copy acts as under `EGL_SHIM_DISABLE`.
pub fn stand_aside() {
    IS_SECOND_COPY.store(true, Relaxed);
}

pub fn is_second_copy() -> bool {
    IS_SECOND_COPY.load(Relaxed)
}

/// Whether the settings have been read. After that, only a change to the selection's variables has any effect.
pub fn are_read() -> bool {
    SETTINGS.get().is_some()
}

/// The library's settings. They are read once, when the program first reaches for EGL.
/// For the selection, see `selection`.
pub fn settings() -> &'static Settings {
    let read = || match Settings::read() {
        settings if settings.disabled || is_second_copy() => Settings {
            disabled: true,
            ..Settings::default()
        },
        settings => settings,
    };
    SETTINGS.get_or_announce(read, |settings| {
        for ignored in &settings.misspelt {
            let (name, value, valid) = (ignored.variable, &ignored.value, ignored.valid.join(", "));
            warn(format_args!(
                "{name}: ignoring \"{value:.80}\"; the valid values are {valid}"
            ));
        }
    })
}

pub fn is_selection_fixed() -> bool {
    SELECTION.get().is_some()
}

/// The selection, which this call fixes. It is first called for a device list or a display, so that the
/// forked workers of a parent that has only looked functions up can each choose their own device.
pub fn selection() -> &'static Selection {
    SELECTION.get_or_init(selection_now)
}

/// What the variables select now. A program that has cleared them keeps what it had before.
pub fn selection_now() -> Selection {
    let now = Selection::read(&mut Vec::new());
    if now.selectors.is_some() && !settings().disabled {
        now
    } else {
        settings().selection.clone()
    }
}

/// Whether there is a selector. This does not fix the selection.
pub fn is_selecting() -> bool {
    match SELECTION.get() {
        Some(fixed) => fixed.selectors.is_some(),
        None => selection_now().selectors.is_some(),
    }
}
