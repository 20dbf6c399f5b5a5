//! Which displays the program has initialised, so that a probe never terminates one of them.
//!
//! The driver cannot always be asked: SwiftShader answers `eglQueryString` after `eglTerminate`.

use super::Driver;
use super::calls::call;
use crate::egl::tokens::*;
use crate::egl::*;
use crate::map::Map;
use crate::os::sync::{Shared, in_turn};

static INITIALIZED: Shared<Map<Display, bool>> = Shared::new(Map::new());

/// Returns whether the display was initialised before.
fn note(display: Display, is_initialized: bool) -> bool {
    INITIALIZED.with(|displays| std::mem::replace(displays.entry(display, false), is_initialized))
}

impl Driver {
    /// `eglInitialize` has succeeded for the program. Returns whether that changed anything.
    pub fn note_initialized(&self, display: Display) -> bool {
        !note(display, true)
    }

    /// `eglTerminate` has succeeded for the program. Returns whether the display is now terminated, which
    /// it need not be under `EGL_KHR_display_reference`.
    pub fn note_terminated(&self, display: Display) -> bool {
        let counts_references = self.capabilities().names("EGL_KHR_display_reference");
        let lives_on = counts_references && self.query_string(display, VENDOR).is_ok();
        note(display, lives_on);
        !lives_on
    }

    /// The error that a call on this display gets, unless it is initialised.
    pub fn require_initialized(&self, display: Display) -> Result<()> {
        let code = match INITIALIZED.with(|displays| displays.get(&display).copied()) {
            Some(true) => return Ok(()),
            Some(false) => NOT_INITIALIZED,
            None if display == Display::NONE => BAD_DISPLAY,
            // It may have been initialised behind our back, as by a library opened `RTLD_DEEPBIND`.
            None => match self.query_string(display, VENDOR) {
                Ok(_) => return Ok(()),
                Err(error) => error.code,
            },
        };
        Err(match code {
            NOT_INITIALIZED => NOT_INITIALIZED.because("the display is not initialised"),
            _ => BAD_DISPLAY.because("it is not a display"),
        })
    }

    pub fn initialized_displays(&self) -> Vec<Display> {
        INITIALIZED.with(|displays| {
            displays
                .iter()
                .filter(|entry| entry.1)
                .map(|entry| entry.0)
                .collect()
        })
    }

    pub fn terminate(&self, display: Display) {
        note(display, false);
        // A display that cannot be terminated has nothing to release.
        let _ = call!(self.eglTerminate(display));
    }

    /// Runs `look` with the display initialised, and leaves the display as it was.
    pub fn visit<T>(&self, display: Display, look: impl FnOnce() -> T) -> Result<T> {
        in_turn(|| {
            if self.require_initialized(display).is_ok() {
                return Ok(look());
            }
            // From here on the driver would tell other threads that the display is initialised.
            note(display, false);
            call!(self.eglInitialize(display, None, None))?;
            let seen = look();
            // After a long wait, the program may have gone out of turn and taken the display.
            if self.require_initialized(display).is_err() {
                self.terminate(display);
            }
            Ok(seen)
        })
    }
}
