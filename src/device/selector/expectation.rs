//! Whether a device that renders matches the selectors of `run --expect`. Nothing is steered or claimed.

use common::drm;
use common::egl::is_software_name;
use common::scheduler::local_rank;
use common::selector::{Item, Pick, Selector, fold, parse_list};

use super::matching::{Surroundings, matches};
use crate::device::{Device, DeviceList, Kind};
use crate::os::settings::settings;

impl DeviceList {
    /// `renderer` is the `GL_RENDERER` of a context on the device. `None` without `run --expect`.
    pub fn is_expected(&self, device: &Device, renderer: &str) -> Option<bool> {
        let items = parse_list(&settings().expectation.as_ref()?.selectors).ok()?;
        let is_on_cpu = is_software_name(renderer);
        if is_on_cpu && device.description().kind == Kind::Gpu {
            return Some(false);
        }
        let devices = self.get();
        let (all, job) = (Vec::from_iter(devices.all()), devices.job_now());
        let around = Surroundings {
            rank: local_rank(),
            allocation: job.allocation.as_ref(),
            order: &|| job.order(&devices.machine, &all),
            spread: &|_, _| None,
            node: &drm::typed_node,
            most: usize::MAX,
        };
        let bus = |it: &Device| it.description().hardware.as_ref().map(|it| it.bus.clone());
        let is_this =
            |other: &Device| other == device || (bus(other).is_some() && bus(other) == bus(device));

        let fits = |mut item: Item<'_>| {
            if item.pick == Pick::Spread {
                item.pick = Pick::All;
            }
            // Decide by `GL_RENDERER` where it is enough, since `matches` may probe every other GPU.
            match (&item.selector, item.pick, around.allocation) {
                (Selector::Software, ..) => is_on_cpu,
                (Selector::Auto, ..) if is_on_cpu => matches(&item, &all, &around).is_err(),
                (Selector::Hardware, Pick::All, _) => !is_on_cpu,
                (Selector::Job(None) | Selector::Auto, Pick::All, None) => !is_on_cpu,
                (Selector::Name(name), Pick::All, _) if fold(renderer).contains(&fold(name)) => {
                    true
                }
                _ => matches(&item, &all, &around)
                    .is_ok_and(|found| found.iter().any(|&it| is_this(all[it]))),
            }
        };
        Some(items.into_iter().any(fits))
    }
}
