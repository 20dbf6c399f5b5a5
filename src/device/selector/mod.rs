//! Applies `EGL_SHIM_DEVICE`. `common::selector` reads each selector, `matching` decides, and this file
//! answers its questions about the devices.

mod expectation;
mod matching;
pub mod spread;

use common::drm::{self, DeviceType, Hardware, Machine, Role, names};
use common::egl::Attrib;
use common::identity::{Hash, Uuid};
use common::scheduler::local_rank;
use common::selector::{ASK_DOCTOR, Item, Pick, Selector, by_name, fold, parse_list, suggestion};
use matching::{Ability, Candidate, Proof, Surroundings, matches};

use super::job::Job;
use super::variables::Backend;
use super::{Device, Kind, Probing};
use crate::trace::Label;
use crate::trace::notice::Notice;

/// The chosen devices in order, of which there is at least one, or the message for the user. Each
/// selector gives at least the first `most` of its matches.
pub fn select(
    list: &str,
    all: &[&'static Device],
    machine: &Machine,
    job: &Job,
    most: usize,
) -> Result<Vec<&'static Device>, String> {
    let selectors =
        parse_list(list).map_err(|reason| format!("EGL_SHIM_DEVICE is refused: {reason}"))?;
    let around = Surroundings {
        rank: job.rank.map_or_else(local_rank, Ok),
        allocation: job.allocation.as_ref(),
        order: &|| job.order(machine, all),
        spread: &|gpus, draws| spread::take_place(all, gpus, draws),
        node: &drm::typed_node,
        most,
    };
    let mut chosen = Vec::new();
    for mut item in selectors {
        // `pin` uses only the first device, so a later `:spread` must not take a place.
        if most == 1 && !chosen.is_empty() && item.pick == Pick::Spread {
            item.pick = Pick::All;
        }
        let item = &item;
        let (selector, found) = match matches(item, all, &around) {
            Ok(found) => (&item.selector, found),
            Err(reason) => match cpu_instead(item, &reason, all, &around) {
                Some(found) => (&Selector::Software, found),
                None => return Err(unmatched(item, reason, all)),
            },
        };
        for device in found.into_iter().map(|index| all[index]) {
            match selector {
                Selector::Software => device.backend.set(Backend::Cpu),
                Selector::Hardware | Selector::Job(_) | Selector::Auto => {
                    device.backend.set(Backend::Gpu)
                }
                _ => {}
            }
            chosen.push(device);
        }
    }
    Ok(chosen)
}

/// What `auto` takes when `job` has no GPU. A missing rank is a mistake, and no reason for the CPU.
fn cpu_instead(
    item: &Item<'_>,
    reason: &str,
    all: &[&Device],
    around: &Surroundings<'_>,
) -> Option<Vec<usize>> {
    if item.selector != Selector::Auto || (item.pick == Pick::Rank && around.rank.is_err()) {
        return None;
    }
    let software = Item {
        selector: Selector::Software,
        ..*item
    };
    let found = matches(&software, all, around).ok()?;
    Notice::NoGpu.give(format!(
        "`auto` renders on the CPU, since `job` has no GPU ({reason}){ASK_DOCTOR}"
    ));
    Some(found)
}

fn unmatched(
    Item {
        typed, selector, ..
    }: &Item<'_>,
    reason: String,
    all: &[&Device],
) -> String {
    let reason = match suggestion(selector) {
        Some(keyword) => format!(" (did you mean `{keyword}`?)"),
        None if reason.is_empty() => reason,
        None => format!(" ({reason})"),
    };
    let labels: Vec<_> = all.iter().map(|it| it.label()).collect();
    let devices = match labels.len() {
        0 => "none".into(),
        1..=3 => Vec::from_iter(labels.iter().map(Label::to_string)).join(", "),
        _ => by_name(labels.iter().map(|it| (it.index, &*it.name))),
    };
    format!(
        "EGL_SHIM_DEVICE: \"{typed:.200}\" matches no device{reason}{ASK_DOCTOR}. Devices: {devices}"
    )
}

impl Candidate for Device {
    fn hardware(&self) -> Option<&Hardware> {
        // `Device::hardware` may probe, which is of no use where there is no hardware to confirm.
        self.description()
            .hardware
            .as_ref()
            .and_then(|_| self.hardware())
    }

    fn is_foreign(&self) -> bool {
        self.description().is_foreign()
    }

    fn is_nvidia(&self) -> bool {
        self.description().is_nvidia()
    }

    fn hash(&self) -> Hash {
        self.hash()
    }

    fn uuid(&self) -> Uuid {
        self.uuid()
    }

    fn shims_uuid(&self) -> Uuid {
        self.shims_uuid()
    }

    fn names(&self) -> impl Iterator<Item = String> {
        let hardware = Candidate::hardware(self).into_iter();
        let known = hardware.flat_map(|it| [names::maker(it), &it.kernel_driver].map(String::from));
        known.chain(std::iter::once_with(|| self.probed_name()))
    }

    fn renders_with(&self, name: &str) -> bool {
        let has_name = |renderer: &str| fold(renderer).contains(&fold(name));
        if self
            .renderer_for_selector()
            .is_some_and(|it| has_name(&it.name))
        {
            return true;
        }
        // Mesa's d3d12 driver takes its default adapter if none has the name, so the result is checked.
        let adapter = Backend::Adapter(name.into());
        self.may_be_d3d12()
            && self
                .probe(&adapter.wsl_variables())
                .is_some_and(|it| !it.is_software && has_name(&it.name))
            && *self.backend.get_or_init(|| adapter.clone()) == adapter
    }

    fn is_cpu(&self) -> bool {
        match self.description().kind {
            Kind::Unknown => self
                .renderer_for_selector()
                .is_some_and(|it| it.is_software),
            kind => kind == Kind::Software,
        }
    }

    fn device_type(&self) -> Option<DeviceType> {
        self.device_type()
    }

    /// Mesa lists GPUs that it cannot drive, and then renders on the CPU. Only a probe tells.
    fn ability(&self, proof: Proof) -> Ability {
        let description = self.description();
        let hardware = description.hardware.as_ref();
        let draws = if self.may_be_d3d12() {
            self.is_meant_as_gpu()
                || self
                    .probe(&Backend::Gpu.wsl_variables())
                    .is_some_and(|it| !it.is_software)
        } else if description.kind == Kind::Software || !self.may_open() {
            false
        } else if description.is_nvidia() {
            true
        } else if hardware.is_some_and(Hardware::is_compute_only) {
            return Ability::ComputeOnly;
        } else if description.is_foreign() || hardware.is_some_and(|it| it.role == Role::Other) {
            false
        } else if description.probing != Probing::Allowed
            || (proof == Proof::IfInDoubt && !hardware.is_some_and(Hardware::may_be_compute_only))
        {
            hardware.is_some()
        } else {
            match self.renderer() {
                Some(renderer) if renderer.is_compute_only => return Ability::ComputeOnly,
                renderer => renderer.is_some_and(|it| !it.is_software),
            }
        };
        if draws {
            Ability::Draws
        } else {
            Ability::Unusable
        }
    }

    fn cuda_ordinal(&self) -> Option<Attrib> {
        self.cuda_ordinal()
    }
}
