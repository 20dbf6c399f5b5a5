//! Gathers what `common::allocation` needs, and says whether a device is among the GPUs that the scheduler gave.

use common::allocation::{self, Allocation, Gpu, Share};
use common::drm::{Machine, Maker};
use common::scheduler::{Variables, local_rank};
use common::selector::{Item, Pick, Selector, parse_list};
use common::settings::Select;
use common::system::raw_variable;

use super::{Device, Kind};
use crate::os::settings::selection;
use crate::trace::notice::Notice;

/// What the scheduler had given the process when the list was made.
#[derive(Clone, Default)]
pub struct Job {
    variables: Variables,
    pub(super) rank: Option<usize>,
    pub allocation: Option<Allocation>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    Inside,
    Outside,
    /// Only CUDA knows, and the shim does not load CUDA just to find out.
    Unknown,
}

impl Standing {
    pub fn word(self) -> &'static str {
        match self {
            Self::Inside => "inside",
            Self::Outside => "outside",
            Self::Unknown => "unknown",
        }
    }
}

impl Job {
    pub(super) fn read(machine: &Machine, devices: impl Iterator<Item = &'static Device>) -> Self {
        let variables = Variables::read();
        let mut allocation = None;
        if !variables.0.is_empty() {
            allocation = Allocation::of(&variables, &gpus(machine, devices));
        }
        Self {
            variables,
            rank: local_rank().ok(),
            allocation,
        }
    }

    pub(super) fn has_other_variables(&self) -> bool {
        self.variables != Variables::read() || self.rank != local_rank().ok()
    }

    /// The order of the machine's GPUs, for `job` with no allocation.
    pub(super) fn order(&self, machine: &Machine, devices: &[&'static Device]) -> Vec<Share> {
        let gpus = gpus(machine, devices.iter().copied());
        if gpus.len() > 1 && is_in_clean_apptainer() {
            Notice::OutsideAllocation.give(
                "`job` may be another job's GPU, since Apptainer's --cleanenv has removed any scheduler's \
                 variables; pass them with --env, or put `egl-shim run` in front of apptainer"
                    .into(),
            );
        }
        allocation::order(&self.variables, &gpus)
    }

    /// For a notice: the allocation or local rank at the choice and `now`, if the change could mean other GPUs.
    pub(super) fn before_and_now(&self, now: &Self) -> Option<[String; 2]> {
        let items = parse_list(selection().selectors.as_ref()?).ok()?;
        if now.allocation != self.allocation {
            return Some([self, now].map(|it| it.variables().unwrap_or("no allocation").into()));
        }
        let ranks = [self.rank?, now.rank?];
        let is_by_rank = items.iter().any(|it| it.pick == Pick::Rank);
        (is_by_rank && ranks[0] != ranks[1]).then(|| ranks.map(|it| format!("local rank {it}")))
    }

    /// The variables that count, as `NAME=VALUE`.
    pub fn variables(&self) -> Option<&str> {
        Some(&self.allocation.as_ref()?.variables)
    }

    /// `None` if there is no allocation, or the device is no GPU.
    pub fn standing(&self, device: &Device) -> Option<Standing> {
        let (allocation, description) = (self.allocation.as_ref()?, device.description());
        if description.kind != Kind::Gpu {
            return None;
        }
        let bus = description.hardware.as_ref().map(|it| &it.bus);
        let uuid = description.is_nvidia().then(|| device.uuid().to_string());
        let by_cuda = device
            .known_cuda_ordinal()
            .map(|it| it.is_some())
            .filter(|_| {
                allocation
                    .shares
                    .iter()
                    .any(|it| matches!(it, Share::Cuda { .. }))
            });
        Some(
            match by_cuda.or(allocation.has(bus, uuid.as_deref(), None)) {
                Some(true) => Standing::Inside,
                Some(false) => Standing::Outside,
                None => Standing::Unknown,
            },
        )
    }
}

/// If the program is to get only its job's GPUs, marks the others' nodes as denied, as a device cgroup would. Then
/// neither discovery nor the trace starts one. NVIDIA's GPUs are left alone, since a query never starts them.
pub(super) fn confine(mut machine: Machine) -> Machine {
    let selectors =
        parse_list(selection().selectors.as_deref().unwrap_or_default()).unwrap_or_default();
    let is_job = |item: &Item<'_>| matches!(item.selector, Selector::Job(_) | Selector::Auto);
    if selectors.is_empty() || !selectors.iter().all(is_job) || selection().select == Select::First
    {
        return machine;
    }
    let Some(allocation) = Job::read(&machine, std::iter::empty()).allocation else {
        return machine;
    };
    for gpu in &mut machine.hardware {
        if gpu.maker() != Maker::Nvidia && allocation.has(Some(&gpu.bus), None, None) == Some(false)
        {
            for node in gpu.card.iter_mut().chain(&mut gpu.render) {
                node.may_open = false;
            }
        }
    }
    machine
}

/// Apptainer and Singularity pass the host's `PATH` in as `USER_PATH`, unless they clean the environment.
fn is_in_clean_apptainer() -> bool {
    raw_variable("SINGULARITY_CONTAINER").is_some() && raw_variable("USER_PATH").is_none()
}

fn gpus(machine: &Machine, devices: impl Iterator<Item = &'static Device>) -> Vec<Gpu> {
    let nvidia = devices.filter(|device| device.description().is_nvidia());
    let nvidia = nvidia.map(|it| Gpu::nvidia(it.description().hardware.as_ref(), it.may_open()));
    Gpu::all(machine, nvidia.collect())
}
