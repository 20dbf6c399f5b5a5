//! A process keeps the devices that it first chose, and so does a worker that is forked afterwards.

use common::settings::DEVICE;
use common::system::text;

use super::selector::spread;
use super::{DeviceList, Snapshot};
use crate::os::settings::{is_selecting, selection, selection_now};
use crate::trace::notice::Notice;

impl DeviceList {
    /// For when the program is about to render. Gives a forked worker a place on the GPU that its parent was spread to.
    /// Returns whether the selectors, allocation or rank have changed since the choice, and if so gives a notice.
    pub fn keep_earlier_choice(&self) -> bool {
        let devices = self.so_far();
        if let Some(devices) = &devices {
            spread::follow_parent(&devices.shown());
        }
        let of_job = |devices: &Snapshot| devices.job.before_and_now(&devices.job_now());
        let Some([before, now]) =
            other_selectors().or_else(|| of_job(devices.as_ref().filter(|_| is_selecting())?))
        else {
            return false;
        };
        Notice::AllocationChanged.give(format!(
            "this process, or its parent before the fork, chose its devices with {before}, and it keeps them \
             though it now has {now}; start a new process for each choice"
        ));
        true
    }
}

/// `EGL_SHIM_DEVICE` before and now, if it has been set to something else.
fn other_selectors() -> Option<[String; 2]> {
    text(DEVICE)?;
    let both = [selection().selectors.clone(), selection_now().selectors];
    let show = |list: Option<String>| {
        list.map_or("no selector".into(), |it| format!("{DEVICE}={it:.200}"))
    };
    (both[0] != both[1]).then(|| both.map(show))
}
