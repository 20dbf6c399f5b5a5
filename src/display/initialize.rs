//! `eglInitialize` and `eglTerminate`. `eglInitialize` fails if the display lands on another device than its own.

use common::egl::tokens::*;
use common::egl::*;

use super::record::Binding;
use super::{Displays, notices};
use crate::device::Device;
use crate::driver::{Starting, with_display_lock};
use crate::os::environ::{overriding, with_stable_environment};

pub enum Initialized {
    /// The driver's `eglInitialize` failed, and its `eglGetError` has the error.
    No,
    Already,
    Now,
}

impl Displays {
    /// `forward` makes the program's call.
    pub fn initialize(
        &self,
        display: Display,
        forward: impl FnOnce() -> Result<Boolean>,
    ) -> Result<Initialized> {
        with_display_lock(display, || {
            let (binding, starting) = (self.record(display).binding, Starting::new(display));
            if matches!(binding, Binding::None | Binding::Own(_))
                || self.driver.is_initialized(display)
            {
                let result = with_stable_environment(|| self.watching_prime(display, forward))?;
                return Ok(self.note_result(display, result));
            }
            if overriding(&binding.variables(), forward)? == FALSE {
                binding
                    .device()
                    .inspect(|device| notices::does_not_initialize(device));
                return Ok(Initialized::No);
            }
            if let Err(mismatch) = self.verify_device(display, binding) {
                self.driver.undo_initialize(starting);
                notices::landed_elsewhere(binding.device(), &mismatch);
                return Err(NOT_INITIALIZED.because(mismatch.reason));
            }
            Ok(self.note_result(display, TRUE))
        })
    }

    fn note_result(&self, display: Display, result: Boolean) -> Initialized {
        if result == FALSE {
            return Initialized::No;
        }
        self.choose_pbuffer_source(display);
        if self.driver.note_initialized(display) {
            Initialized::Now
        } else {
            Initialized::Already
        }
    }

    /// Initialises the display for a moment, to see that it ends up on its device. The error is
    /// `BAD_MATCH` if it is on another, and `NOT_INITIALIZED` if it is on none.
    pub(super) fn probe_and_verify(&self, display: Display, binding: Binding) -> Result<()> {
        let check = || self.verify_device(display, binding);
        let checked = self
            .driver
            .probe_initialized(display, &binding.variables(), check);
        checked.map_err(|error| NOT_INITIALIZED.because(error.reason))?
    }

    /// `forward` makes the program's call. If that ends the display's life, `ended` gets the
    /// device that it was on, where that was known.
    pub fn terminate(
        &self,
        display: Display,
        forward: impl FnOnce() -> Result<Boolean>,
        ended: impl FnOnce(Option<&'static Device>),
    ) -> Result<Boolean> {
        with_display_lock(display, || {
            let result = forward()?;
            if result != FALSE && self.driver.note_terminated(display) {
                self.pbuffers.forget_all(display);
                ended(self.records.update(display, |record| record.actual.take()));
            }
            Ok(result)
        })
    }
}
