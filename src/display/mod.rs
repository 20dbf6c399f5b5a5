//! A driver's displays. Their handles stay the driver's own, and a `Record` beside each says which
//! device it is for.
//!
//! `open` and `selected` find the device that a request means, `plan` decides how to get a display on it, and
//! `execute` and `steer` carry the plan out. `initialize` then checks the result against what
//! `locate` finds.

mod execute;
mod initialize;
mod locate;
mod notices;
mod open;
mod pbuffers;
mod plan;
mod prime;
mod record;
mod selected;
mod steer;

pub use initialize::Initialized;
pub use record::{Record, Surfaces};

use common::egl::{Display, Pointer};

use crate::device::DeviceList;
use crate::driver::{Driver, gbm};
use crate::os::sync::{HandleMap, Shared};

pub struct Displays {
    driver: &'static Driver,
    devices: &'static DeviceList,
    records: HandleMap<Display, Record>,
    /// The shim's own `gbm_device`s. Displays last for good, so these do too.
    gbm_devices: HandleMap<execute::GbmKey, Option<&'static gbm::Device>>,
    pub pbuffers: pbuffers::Pbuffers,
    /// The display whose device the program asked for last.
    last_asked: Shared<Display>,
}

impl Displays {
    pub fn new(driver: &'static Driver, devices: &'static DeviceList) -> Self {
        Self {
            driver,
            devices,
            records: HandleMap::default(),
            gbm_devices: HandleMap::default(),
            pbuffers: pbuffers::Pbuffers::default(),
            last_asked: Shared::default(),
        }
    }

    pub fn record(&self, display: Display) -> Record {
        self.records.get(display).unwrap_or_default()
    }

    pub fn set_label(&self, display: Display, label: Pointer) {
        self.records.update(display, |record| record.label = label);
    }
}
