//! What the trace keeps count of.

use common::egl::Display;

use crate::device::{Device, DeviceList};
use crate::os::fork;
use crate::os::sync::HandleMap;
use crate::trace::events;

#[derive(Clone, Default)]
struct Counts {
    displays: Vec<Display>,
    contexts: u64,
    frames: u64,
}

#[derive(Default)]
pub struct Statistics {
    /// By process and the device's index, so that a child does not report its parent's work.
    counts: HandleMap<(u32, usize), Counts>,
}

impl Statistics {
    fn count(&self, device: &Device, change: impl FnOnce(&mut Counts)) {
        self.counts
            .update((fork::process(), device.index()), change);
    }

    pub fn count_display(&self, device: &Device, display: Display) {
        self.count(device, |counts| {
            if !counts.displays.contains(&display) {
                counts.displays.push(display);
            }
        });
    }

    pub fn count_context(&self, device: &Device) {
        self.count(device, |counts| counts.contexts += 1);
    }

    pub fn count_frame(&self, device: &Device) {
        self.count(device, |counts| counts.frames += 1);
    }

    pub fn summarize(&self, devices: &DeviceList) {
        let devices = devices.so_far().unwrap_or_default();
        for device in devices.all() {
            if let Some(counts) = self.counts.remove((fork::process(), device.index())) {
                let displays = counts.displays.len() as u64;
                events::summary(
                    &device.label(),
                    displays,
                    counts.contexts,
                    counts.frames,
                    &devices.machine,
                );
            }
        }
    }
}
