//! Which displays the program has initialised, so that a probe never terminates one of them.
//!
//! The driver cannot always be asked: SwiftShader answers `eglQueryString` after `eglTerminate`.

use common::egl::tokens::*;
use common::egl::*;

use super::Driver;
use super::calls::call;
use super::quirks::is_libglvnd;
use crate::os::environ::{Override, overriding};
use crate::os::lock::{self, Resource};
use crate::os::sync::Shared;

/// The initialised displays, with an entry for each driver through which one is initialised. Two copies of libglvnd
/// load the same vendors, and so hand out the same displays.
static IN_USE: Shared<Vec<Display>> = Shared::new(Vec::new());

/// Runs `work` while no other thread initialises, examines or terminates this display.
pub fn with_display_lock<T>(display: Display, work: impl FnOnce() -> T) -> T {
    lock::exclusive(Resource::Display(display.0), work)
}

/// The displays that are being initialised, with an entry for each live `Starting`.
static STARTING: Shared<Vec<Display>> = Shared::new(Vec::new());

/// While this lives, no probe terminates the display. The display's lock cannot promise that: a
/// thread that has waited too long for a slow driver goes ahead without it.
pub struct Starting(Display);

impl Starting {
    pub fn new(display: Display) -> Self {
        lock::exclusive(Resource::Termination(display.0), || {
            STARTING.with(|all| all.push(display))
        });
        Self(display)
    }
}

impl Drop for Starting {
    fn drop(&mut self) {
        STARTING.with(|all| remove_one(all, self.0));
    }
}

fn remove_one(displays: &mut Vec<Display>, display: Display) {
    if let Some(position) = displays.iter().position(|&it| it == display) {
        displays.swap_remove(position);
    }
}

impl Driver {
    /// Records whether the program has the display initialised. Returns whether that is a change.
    fn set_initialized(&self, display: Display, is_initialized: bool) -> bool {
        if self
            .initialized
            .insert(display, is_initialized)
            .unwrap_or(false)
            == is_initialized
        {
            return false;
        }
        IN_USE.with(|in_use| {
            if is_initialized {
                in_use.push(display);
            } else {
                remove_one(in_use, display);
            }
        });
        true
    }

    pub(super) fn forget_initialized(&self, display: Display) {
        self.set_initialized(display, false);
    }

    /// `eglInitialize` has succeeded for the program. Returns whether that changed anything.
    pub fn note_initialized(&self, display: Display) -> bool {
        self.set_initialized(display, true)
    }

    /// `eglTerminate` has succeeded for the program. Returns whether that ended the display's
    /// life, which it need not under `EGL_KHR_display_reference`.
    pub fn note_terminated(&self, display: Display) -> bool {
        // libglvnd omits a vendor's `EGL_KHR_display_reference` from the client string, but can be trusted to fail
        // `eglQueryString` on a terminated display.
        let may_count = self
            .capabilities()
            .has_extension("EGL_KHR_display_reference")
            || self.library.as_ref().is_ok_and(is_libglvnd);
        let lives_on = may_count && self.query_string(display, VENDOR).is_ok();
        self.set_initialized(display, lives_on) && !lives_on
    }

    /// The error that a call on this display gets, unless it is initialised.
    pub fn require_initialized(&self, display: Display) -> Result<()> {
        let code = match self.initialized.get(display) {
            Some(true) => return Ok(()),
            Some(false) => NOT_INITIALIZED,
            None if display == Display::NONE => BAD_DISPLAY,
            // It may have been initialised past the shim, as by a library opened `RTLD_DEEPBIND`.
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

    pub fn is_initialized(&self, display: Display) -> bool {
        self.require_initialized(display).is_ok()
    }

    pub fn initialized_displays(&self) -> Vec<Display> {
        let mut displays = IN_USE.get();
        displays.sort_by_key(|display| display.0);
        displays.dedup();
        displays.retain(|&display| self.initialized.get(display) == Some(true));
        displays
    }

    /// Whether the program has a display initialised through another driver.
    pub(super) fn shares_process_with_another(&self) -> bool {
        IN_USE.read(Vec::len) > self.initialized_displays().len()
    }

    /// Undoes an `eglInitialize` that the program is not to know of, unless the display is in use.
    pub fn undo_initialize(&self, starting: Starting) {
        let display = starting.0;
        lock::exclusive(Resource::Termination(display.0), || {
            drop(starting);
            // `eglInitialize` adds a display to `IN_USE` before it leaves `STARTING`, so `STARTING` is read first.
            let has_it = |displays: &Vec<Display>| displays.contains(&display);
            if !STARTING.read(has_it) && !IN_USE.read(has_it) {
                // A display that cannot be terminated has nothing to release.
                let _ = call!(self.eglTerminate(display));
            }
        });
    }

    /// After a probe, forgets the display's state so that the driver is asked again. Not if the driver still answers
    /// `eglQueryString` for the terminated display, as SwiftShader does.
    fn forget_unless_misreported(&self, display: Display) {
        if self.initialized.get(display) == Some(false)
            && self.query_string(display, VENDOR).is_err()
        {
            self.initialized.remove(display);
        }
    }

    /// Runs `look` with the display initialised, and leaves the display as it was. `variables` are
    /// in force for `eglInitialize` alone.
    pub fn probe_initialized<T>(
        &self,
        display: Display,
        variables: &[Override],
        look: impl FnOnce() -> T,
    ) -> Result<T> {
        with_display_lock(display, || {
            if self.is_initialized(display) {
                return Ok(look());
            }
            // Record the display as not initialised. During the probe, the driver would tell other threads that it is.
            self.initialized.update(display, |_| ());
            let starting = Starting::new(display);
            overriding(variables, || call!(self.eglInitialize(display, None, None)))?;
            let seen = look();
            self.undo_initialize(starting);
            self.forget_unless_misreported(display);
            Ok(seen)
        })
    }
}
