//! `DRI_PRIME` on Mesa's surfaceless platform.
//!
//! Mesa opens its first GPU, follows the variable to another, and renders there. But it still reports the
//! first as the display's device (`surfaceless_probe_device`). Older releases ignore the variable. So
//! the evidence is the second node that `eglInitialize` leaves open.

use common::drm::{self, Machine, sole};
use common::egl::Display;
use common::egl::tokens::PLATFORM_SURFACELESS_MESA;
use common::system::text;

use super::Displays;
use super::record::Record;
use crate::device::Device;
use crate::driver::quirks::Family;

impl Displays {
    /// Runs the program's `eglInitialize`, and records the two render nodes that it opens if `DRI_PRIME` takes effect.
    pub(super) fn watching_prime<T>(&self, display: Display, initialize: impl FnOnce() -> T) -> T {
        if !may_be_moved(&self.record(display))
            || self.driver.capabilities().family != Family::Mesa
            || self.driver.is_initialized(display)
        {
            return initialize();
        }
        let before = drm::open_device_numbers();
        let result = initialize();
        let after = drm::open_device_numbers();
        let count = |all: &[u64], node: u64| all.iter().filter(|&&it| it == node).count();
        let machine = Machine::read();
        let nodes = machine
            .hardware
            .iter()
            .filter_map(|it| Some(it.render.as_ref()?.number));
        let opened: Vec<_> = nodes
            .filter(|&it| count(&after, it) > count(&before, it))
            .collect();
        let pair = <[u64; 2]>::try_from(opened).ok();
        self.records
            .update(display, |record| record.prime_nodes = pair);
        result
    }

    /// The device that `DRI_PRIME` has moved a display to, if any. `said` is the device that Mesa reports.
    pub(super) fn moved_by_prime(&self, record: &Record, said: &Device) -> Option<&'static Device> {
        let nodes = record.prime_nodes?.into_iter();
        let node = sole(nodes.filter(|&node| !said.description().has_node(node)))?;
        let is_there =
            |it: &&Device| it.description().has_node(node) && !it.description().is_nvidia();
        self.devices.get().all().find(is_there)
    }
}

fn may_be_moved(record: &Record) -> bool {
    let is_surfaceless = match record.platform {
        Some(platform) => platform == PLATFORM_SURFACELESS_MESA,
        None => text("EGL_PLATFORM").as_deref() == Some("surfaceless"),
    };
    is_surfaceless && text("DRI_PRIME").is_some()
}
