//! Tells whoever set a selector that it did not work as they would expect.

use common::settings::TraceFormat;

use super::events;
use crate::os::output::warn;
use crate::os::settings::{selection_now, settings};
use crate::os::sync::Shared;

/// The most notices that a process gives, so that a stream of different ones cannot fill its log.
const MAX_NOTICES: usize = 64;

#[derive(Clone, Copy)]
pub enum Notice {
    /// A request failed, because it could not be served on the chosen device.
    Refused,
    /// The chosen GPU's driver has fallen back to the CPU.
    RendersOnCpu,
    /// A display is headless, because the X server or Wayland compositor cannot use the chosen device.
    ServerPassedOver,
    /// A display is on a device that the program may have, but that was not chosen.
    OtherDevice,
    /// A display is on a GPU that is, or may be, outside the scheduler's allocation for this process.
    OutsideAllocation,
    /// The scheduler has given the process other GPUs or another rank since its devices were chosen.
    AllocationChanged,
    /// `auto` has taken the CPU.
    NoGpu,
    /// `:spread` could not count the process, or could not move it from its parent's GPU.
    NotSpread,
    /// A library has called a libEGL past the shim.
    NotReached,
    /// The program rendered through this API, and not through EGL.
    NotEgl(&'static str),
}

impl Notice {
    /// Writes one line on standard error and an event in the trace, once for each distinct text.
    pub fn give(self, text: String) {
        static GIVEN: Shared<Vec<String>> = Shared::new(Vec::new());
        let is_new = GIVEN.with(|given| {
            let is_new = given.len() < MAX_NOTICES && !given.contains(&text);
            given.extend(is_new.then(|| text.clone()));
            is_new
        });
        if !is_new {
            return;
        }
        let (id, api) = match self {
            Self::Refused => ("refused", None),
            Self::RendersOnCpu => ("renders-on-cpu", None),
            Self::ServerPassedOver => ("server-passed-over", None),
            Self::OtherDevice => ("other-device", None),
            Self::OutsideAllocation => ("outside-allocation", None),
            Self::AllocationChanged => ("allocation-changed", None),
            Self::NoGpu => ("no-gpu", None),
            Self::NotSpread => ("not-spread", None),
            Self::NotReached => ("not-reached", None),
            Self::NotEgl(api) => ("not-egl", Some(api)),
        };
        events::notice(id, api, &text);
        let settings = settings();
        let trace_has_said_it = settings.trace.is_some()
            && settings.trace_format == TraceFormat::Text
            && settings.trace_file.is_none();
        // `--expect` alone must leave the program's standard error as it is.
        let is_wanted = settings.trace.is_some() || selection_now().selectors.is_some();
        if is_wanted && !trace_has_said_it {
            warn(format_args!("{text}"));
        }
    }
}
