//! Decides which devices a selector means. It knows them only as `Candidate`s, and asks no more than it must.

use common::allocation::{Allocation, Share};
use common::drm::{Bus, DeviceType, Hardware};
use common::egl::Attrib;
use common::identity::{Hash, Uuid};
use common::selector::{Group, Pick, Selector, fold};

/// A device. The questions from `hash` on may start its GPU.
pub trait Candidate {
    fn hardware(&self) -> Option<&Hardware>;
    /// Whether it is listed by a driver that is not this GPU's.
    fn is_foreign(&self) -> bool;
    fn hash(&self) -> Hash;
    fn uuid(&self) -> Uuid;
    /// Its name, its maker and its kernel driver.
    fn names(&self) -> Vec<String>;
    /// Whether it has, or can be given, a GL renderer with this in its name.
    fn renders_with(&self, name: &str) -> bool;
    fn is_cpu(&self) -> bool;
    fn device_type(&self) -> Option<DeviceType>;
    fn ability(&self, proof: Proof) -> Ability;
    /// This loads CUDA.
    fn cuda_ordinal(&self) -> Option<Attrib>;
}

/// Whether this process can draw on a device as a GPU.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ability {
    Draws,
    ComputeOnly,
    /// It is no GPU, is denied, or has no driver.
    Unusable,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Proof {
    Probe,
    /// There is no other GPU to take instead, so it is probed only if it looks like a compute card.
    IfInDoubt,
}

/// What selectors refer to, apart from the devices.
pub struct Surroundings<'a> {
    pub rank: Result<usize, String>,
    pub allocation: Option<&'a Allocation>,
    /// The `st_rdev` of a node, by a name that a user typed.
    pub node: &'a dyn Fn(&str) -> Option<u64>,
    /// How many matches are of use.
    pub most: usize,
}

const COMPUTE_ONLY: &str = "the GPU is compute-only, with no graphics engine; `software` works";

/// The indexes that `selector` matches, in order. If there are none, the error may add a reason.
pub fn matches<C: Candidate>(
    selector: &Selector,
    all: &[&C],
    around: &Surroundings<'_>,
) -> Result<Vec<usize>, String> {
    let those = |test: &dyn Fn(&C) -> bool| each_gpu_once(all, test).take(around.most).collect();
    let by_name = |name: &str| {
        let has_name = |device: &C| {
            device
                .names()
                .iter()
                .any(|it| fold(it).contains(&fold(name)))
        };
        // People type `llvmpipe`, which only GL knows. That is worth a probe, as a last resort.
        or_else(those(&has_name), || those(&|it| it.renders_with(name)))
    };
    let found = match selector {
        Selector::All => (0..all.len()).collect(),
        Selector::Index(wanted) => (0..all.len()).filter(|index| index == wanted).collect(),
        Selector::Node(name) => {
            let number = (around.node)(name).ok_or("there is no such node")?;
            those(&|device| device.hardware().is_some_and(|it| it.is_reached_by(number)))
        }
        Selector::Bus(wanted) => those(&|device| bus(device).is_some_and(|it| wanted.fits(it))),
        Selector::Hash(wanted) => those(&|device| device.hash() == Hash(*wanted)),
        Selector::Uuid(digits) => {
            let has_uuid = |it: &C| it.uuid().to_string().replace('-', "").starts_with(digits);
            match each_gpu_once(all, &has_uuid).collect::<Vec<_>>() {
                found if found.len() > 1 => return Err("several UUIDs start that way".into()),
                found => found,
            }
        }
        Selector::Name(name) => by_name(name),
        Selector::Software => those(&C::is_cpu),
        Selector::Type(wanted) => or_else(those(&|it| it.device_type() == Some(*wanted)), || {
            by_name(wanted.word())
        }),
        Selector::Gpus(group, pick) => {
            let number = match pick {
                Pick::All => None,
                Pick::Number(number) => Some(*number),
                Pick::Rank => Some(around.rank.clone()?),
            };
            let most = number.map_or(around.most, |number| number.saturating_add(1));
            return match (group, around.allocation) {
                (Group::Cuda, _) => of_cuda(all, *pick, number),
                (Group::Job, Some(allocation)) => of_job(all, allocation, *pick, number),
                (Group::Job | Group::Hardware, _) => of_hardware(all, most, *pick, number),
            };
        }
    };
    some(found, String::new)
}

fn or_else(found: Vec<usize>, next: impl FnOnce() -> Vec<usize>) -> Vec<usize> {
    if found.is_empty() { next() } else { found }
}

fn some(found: Vec<usize>, reason: impl FnOnce() -> String) -> Result<Vec<usize>, String> {
    if found.is_empty() {
        Err(reason())
    } else {
        Ok(found)
    }
}

fn bus(device: &impl Candidate) -> Option<&Bus> {
    device.hardware().map(|hardware| &hardware.bus)
}

/// All of the items, or the one with this number. A rank wraps round.
fn picked<T>(items: Vec<T>, pick: Pick, number: Option<usize>) -> Vec<T> {
    let place = match (pick, number) {
        (_, None) => return items,
        (Pick::Rank, Some(rank)) => rank % items.len().max(1),
        (_, Some(number)) => number,
    };
    items.into_iter().nth(place).into_iter().collect()
}

fn of_hardware<C: Candidate>(
    all: &[&C],
    most: usize,
    pick: Pick,
    number: Option<usize>,
) -> Result<Vec<usize>, String> {
    let draws = |device: &C| device.ability(Proof::Probe) == Ability::Draws;
    let gpus: Vec<_> = each_gpu_once(all, &draws).take(most).collect();
    let count = gpus.len();
    some(picked(gpus, pick, number), || match count {
        1.. => format!("GPUs count from 0, and this process has {count}"),
        0 if all
            .iter()
            .any(|it| it.ability(Proof::Probe) == Ability::ComputeOnly) =>
        {
            COMPUTE_ONLY.into()
        }
        0 => "the driver renders on no GPU that this user can open".into(),
    })
}

/// The GPUs that CUDA sees, in its order, each with its ordinal.
fn seen_by_cuda(all: &[&impl Candidate]) -> Vec<(Attrib, usize)> {
    let ordinal = |index: usize| Some((all[index].cuda_ordinal()?, index));
    let mut seen: Vec<_> = (0..all.len()).filter_map(ordinal).collect();
    seen.sort_unstable();
    seen.dedup_by_key(|(ordinal, _)| *ordinal);
    seen
}

fn of_cuda(
    all: &[&impl Candidate],
    pick: Pick,
    number: Option<usize>,
) -> Result<Vec<usize>, String> {
    let mut seen = seen_by_cuda(all);
    match pick {
        Pick::Number(wanted) => seen.retain(|&(ordinal, _)| ordinal == wanted as Attrib),
        _ => seen = picked(seen, pick, number),
    }
    some(seen.iter().map(|&(_, index)| index).collect(), || {
        "CUDA sees no such GPU".into()
    })
}

/// A GPU that cannot draw keeps its number, so that no rank is moved to another rank's GPU.
fn of_job<C: Candidate>(
    all: &[&C],
    allocation: &Allocation,
    pick: Pick,
    number: Option<usize>,
) -> Result<Vec<usize>, String> {
    let mut given = Vec::new();
    for share in &allocation.shares {
        match share {
            Share::Cuda { .. } => given.extend(seen_by_cuda(all).iter().map(|it| Some(it.1))),
            Share::Gpu(its) => given.push(each_gpu_once(all, &|it| bus(it) == Some(its)).next()),
        }
    }
    let count = given.len();
    let given = picked(given, pick, number);
    let those = |wanted| {
        let listed = given.iter().flatten().copied();
        listed
            .filter(|&index| all[index].ability(Proof::IfInDoubt) == wanted)
            .collect::<Vec<_>>()
    };
    some(those(Ability::Draws), || {
        let variables = &allocation.variables;
        match (count, given.len()) {
            (0, _) => format!("{variables} leaves no GPU"),
            (_, 0) => format!("GPUs count from 0, and {variables} leaves {count}"),
            _ if !those(Ability::ComputeOnly).is_empty() => {
                format!("with {variables}, {COMPUTE_ONLY}")
            }
            _ => format!("the driver cannot render on what {variables} leaves"),
        }
    })
}

/// The indexes that pass the test, found one by one. Where two vendors list one GPU, that is one match:
/// the one whose GPU it is.
fn each_gpu_once<C: Candidate>(
    all: &[&C],
    test: &dyn Fn(&C) -> bool,
) -> impl Iterator<Item = usize> {
    let precedence = |index: usize| (all[index].is_foreign(), index);
    let is_outdone = move |index: usize| {
        let is_twin = |&other: &usize| bus(all[other]) == bus(all[index]);
        let mut better = (0..all.len()).filter(|&other| precedence(other) < precedence(index));
        bus(all[index]).is_some() && better.any(|other| is_twin(&other) && test(all[other]))
    };
    (0..all.len()).filter(move |&index| test(all[index]) && !is_outdone(index))
}

#[cfg(test)]
mod tests;
