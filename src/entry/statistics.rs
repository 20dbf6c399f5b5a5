//! What the trace keeps count of.

use crate::device::Device;
use crate::egl::Display;
use crate::os::fork;
use crate::os::sync::HandleMap;
use crate::trace::events;

#[derive(Clone, Default)]
struct Counts {
    device: Option<&'static Device>,
    displays: Vec<Display>,
    contexts: u64,
    frames: u64,
}

#[derive(Default)]
pub struct Statistics {
    /// By `fork::generation` and the device's index, so that a child does not report its parent's work.
    counts: HandleMap<(u32, usize), Counts>,
}

impl Statistics {
    fn count(&self, device: &'static Device, change: impl FnOnce(&mut Counts)) {
        self.counts
            .update((fork::generation(), device.index()), |counts| {
                counts.device = Some(device);
                change(counts);
            });
    }

    pub fn count_display(&self, device: &'static Device, display: Display) {
        self.count(device, |counts| {
            if !counts.displays.contains(&display) {
                counts.displays.push(display);
            }
        });
    }

    pub fn count_context(&self, device: &'static Device) {
        self.count(device, |counts| counts.contexts += 1);
    }

    pub fn count_frame(&self, device: &'static Device) {
        self.count(device, |counts| counts.frames += 1);
    }

    pub fn summarize(&self) {
        for counts in self.counts.extract(|key| key.0 == fork::generation()) {
            let Some(label) = counts.device.map(Device::label) else {
                continue;
            };
            events::summary(
                &label,
                counts.displays.len() as u64,
                counts.contexts,
                counts.frames,
            );
        }
    }
}
