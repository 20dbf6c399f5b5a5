//! What the trace keeps count of.

use std::collections::{BTreeMap, BTreeSet};

use crate::device::Device;
use crate::egl::{Context, Display};
use crate::os::sync::{Shared, generation};
use crate::trace::events;

pub struct Usage {
    device: &'static Device,
    pub displays: BTreeSet<Display>,
    pub contexts: u64,
    pub frames: u64,
}

/// By `generation` and the device's index, so that a forked child does not report its parent's work.
static USAGE: Shared<BTreeMap<(u32, usize), Usage>> = Shared::new(BTreeMap::new());
/// Contexts that have not been current yet.
static UNNAMED: Shared<BTreeSet<(Display, Context)>> = Shared::new(BTreeSet::new());

pub fn count(device: &'static Device, change: impl FnOnce(&mut Usage)) {
    let unused = || Usage { device, displays: BTreeSet::new(), contexts: 0, frames: 0 };
    USAGE.with(|usage| change(usage.entry((generation(), device.index)).or_insert_with(unused)));
}

pub fn summarize() {
    for usage in USAGE.with(|usage| usage.split_off(&(generation(), 0))).into_values() {
        events::summary(&usage.device.label(), usage.displays.len() as u64, usage.contexts, usage.frames);
    }
}

pub fn expect_renderer(display: Display, context: Context) {
    UNNAMED.with(|contexts| contexts.insert((display, context)));
}

pub fn take_expected(display: Display, context: Context) -> bool {
    UNNAMED.with(|contexts| contexts.remove(&(display, context)))
}

pub fn forget_contexts(display: Display) {
    UNNAMED.with(|contexts| contexts.retain(|context| context.0 != display));
}
