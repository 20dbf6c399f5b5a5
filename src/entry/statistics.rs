//! What the trace keeps count of.

use crate::device::Device;
use crate::egl::{Context, Display};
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
    /// Contexts that have not been current yet, and so have not named their renderer.
    unused_contexts: HandleMap<(Display, Context), ()>,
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
        let keys = self
            .counts
            .keys()
            .into_iter()
            .filter(|key| key.0 == fork::generation());
        for counts in keys.filter_map(|key| self.counts.remove(key)) {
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

    pub fn note_created(&self, display: Display, context: Context) {
        self.unused_contexts.insert((display, context), ());
    }

    /// Returns whether the context was unused until now.
    pub fn note_used(&self, display: Display, context: Context) -> bool {
        self.unused_contexts.remove((display, context)).is_some()
    }

    pub fn forget_contexts(&self, display: Display) {
        for key in self
            .unused_contexts
            .keys()
            .into_iter()
            .filter(|key| key.0 == display)
        {
            self.unused_contexts.remove(key);
        }
    }
}
