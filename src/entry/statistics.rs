//! What the trace keeps count of.

use crate::device::Device;
use crate::egl::{Context, Display};
use crate::map::Map;
use crate::os::sync::{Shared, generation};
use crate::trace::events;

pub struct Usage {
    device: &'static Device,
    pub displays: Map<Display, ()>,
    pub contexts: u64,
    pub frames: u64,
}

/// By `generation` and the device's index, so that a forked child does not report its parent's work.
static USAGE: Shared<Map<(u32, usize), Usage>> = Shared::new(Map::new());
/// Contexts that have not been current yet.
static UNNAMED: Shared<Map<(Display, Context), ()>> = Shared::new(Map::new());

pub fn count(device: &'static Device, change: impl FnOnce(&mut Usage)) {
    let unused = Usage {
        device,
        displays: Map::new(),
        contexts: 0,
        frames: 0,
    };
    USAGE.with(|usage| change(usage.entry((generation(), device.index), unused)));
}

pub fn summarize() {
    for usage in USAGE.with(|usage| usage.extract(|key| key.0 == generation())) {
        events::summary(
            &usage.device.label(),
            usage.displays.iter().count() as u64,
            usage.contexts,
            usage.frames,
        );
    }
}

pub fn expect_renderer(display: Display, context: Context) {
    UNNAMED.with(|contexts| _ = contexts.entry((display, context), ()));
}

pub fn take_expected(display: Display, context: Context) -> bool {
    UNNAMED
        .with(|contexts| contexts.remove(&(display, context)))
        .is_some()
}

pub fn forget_contexts(display: Display) {
    UNNAMED.with(|contexts| contexts.extract(|context| context.0 == display));
}
