//! Decides which devices a selector means. It knows them only as `Candidate`s, and asks no more than it must.

mod groups;

use common::allocation::{Allocation, Share};
use common::drm::{Bus, DeviceType, Hardware};
use common::egl::Attrib;
use common::identity::{Hash, Uuid};
use common::selector::{Item, Pick, Selector, fold};

use groups::{in_order, of_allocation, of_cuda, of_hardware};

/// A device, as selectors see it. `hash` and the methods after it may start its GPU.
pub trait Candidate {
    fn hardware(&self) -> Option<&Hardware>;
    /// Whether the vendor that lists the GPU cannot drive it, as Mesa cannot on NVIDIA's kernel driver.
    fn is_foreign(&self) -> bool;
    fn is_nvidia(&self) -> bool;
    fn hash(&self) -> Hash;
    fn uuid(&self) -> Uuid;
    /// The UUID that the shim gives the device where the driver has no `EGL_DEVICE_UUID_EXT`.
    fn shims_uuid(&self) -> Uuid;
    /// The maker, the kernel driver and `EGL_RENDERER_EXT`. The last is only queried if the iterator gets that far.
    fn names(&self) -> impl Iterator<Item = String>;
    /// Whether its `GL_RENDERER` has this in it. Under WSL, this may choose the Direct3D 12 adapter of that name.
    fn renders_with(&self, name: &str) -> bool;
    fn is_cpu(&self) -> bool;
    fn device_type(&self) -> Option<DeviceType>;
    fn ability(&self, proof: Proof) -> Ability;
    /// `EGL_CUDA_DEVICE_NV`. This loads CUDA.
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
    /// Probe only a GPU that looks like a compute card. For a job's GPUs, since no other may be taken instead.
    IfInDoubt,
}

/// What selectors refer to, apart from the devices.
pub struct Surroundings<'a> {
    pub rank: Result<usize, String>,
    pub allocation: Option<&'a Allocation>,
    /// The runtimes' order of the GPUs, for `job` with no allocation.
    pub order: &'a dyn Fn() -> Vec<Share>,
    /// For `:spread`: takes a place on the least used of these devices that passes the test.
    pub spread: &'a dyn Fn(Vec<usize>, Test<'_>) -> Option<usize>,
    /// The `st_rdev` of a node, by a name that a user typed.
    pub node: &'a dyn Fn(&str) -> Option<u64>,
    /// How many matches the caller needs. Stopping there saves probes.
    pub most: usize,
}

/// A test of the device at this index.
pub type Test<'a> = &'a dyn Fn(usize) -> bool;

/// The indexes that the item matches, in order. If there are none, the error may add a reason.
/// `auto` is matched as `job`. Its fallback to the CPU is the caller's.
pub fn matches<C: Candidate>(
    item: &Item<'_>,
    all: &[&C],
    around: &Surroundings<'_>,
) -> Result<Vec<usize>, String> {
    let (selector, pick) = (&item.selector, item.pick);
    if pick == Pick::Spread
        && let Some(index) = spread_by_name_or_type(selector, all, around)
    {
        return Ok(vec![index]);
    }
    let every = || Vec::from_iter(0..all.len());
    let of_job = |numbers| match around.allocation {
        Some(allocation) => of_allocation(all, allocation, numbers, pick, around),
        None => of_hardware(all, in_order(all, &(around.order)()), numbers, pick, around),
    };
    let most = match pick {
        Pick::All => around.most,
        Pick::Rank | Pick::Spread => usize::MAX,
    };
    let those = |test: &dyn Fn(&C) -> bool| each_gpu_once(all, test).take(most).collect();
    let by_name = |name: &str| {
        // People type `llvmpipe`, which only `GL_RENDERER` has. That is worth a probe, as a last resort.
        or_else(those(&|it| has_name(it, name)), || {
            those(&|it| it.renders_with(name))
        })
    };
    let described = match selector {
        Selector::Hardware => return of_hardware(all, every(), &None, pick, around),
        Selector::Cuda(numbers) => return of_cuda(all, numbers, pick, around),
        Selector::Job(numbers) => return of_job(numbers),
        Selector::Auto => return of_job(&None),
        // The rest describe devices, whether or not those can draw.
        Selector::All => every(),
        Selector::Index(wanted) => (0..all.len()).filter(|index| index == wanted).collect(),
        Selector::Node(name) => {
            let number = (around.node)(name).ok_or("there is no such node")?;
            those(&|device| device.hardware().is_some_and(|it| it.is_reached_by(number)))
        }
        Selector::Bus(wanted) => those(&|device| bus(device).is_some_and(|it| wanted.fits(it))),
        Selector::Hash(wanted) => those(&|device| device.hash() == Hash(*wanted)),
        Selector::Uuid(digits) => by_uuid(all, digits)?,
        Selector::Name(name) => by_name(name),
        Selector::Software => those(&C::is_cpu),
        Selector::Type(wanted) => or_else(those(&|it| it.device_type() == Some(*wanted)), || {
            by_name(wanted.word())
        }),
    };
    match some(described, String::new)? {
        found if pick == Pick::All => Ok(found),
        found if found.iter().all(|&index| all[index].is_cpu()) => Ok(vec![found[0]]),
        found => of_hardware(all, found, &None, pick, around),
    }
}

/// Asking for a name or a type may start a GPU, so `:spread` asks only the GPU that it is about to take.
/// `None` for other selectors, and if no GPU both fits and draws.
fn spread_by_name_or_type<C: Candidate>(
    selector: &Selector,
    all: &[&C],
    around: &Surroundings<'_>,
) -> Option<usize> {
    let fits: &dyn Fn(&C) -> bool = match selector {
        Selector::Name(name) => &move |it| has_name(it, name),
        Selector::Type(wanted) => &move |it| it.device_type() == Some(*wanted),
        _ => return None,
    };
    let will_do = |it: &C| fits(it) && it.ability(Proof::Probe) == Ability::Draws;
    let every = Vec::from_iter(0..all.len());
    (around.spread)(every, &|it| is_best_twin(all, it, &will_do))
}

fn has_name(device: &impl Candidate, name: &str) -> bool {
    device.names().any(|it| fold(&it).contains(&fold(name)))
}

/// The device whose UUID starts with these hex digits, if there is one.
fn by_uuid<C: Candidate>(all: &[&C], digits: &str) -> Result<Vec<usize>, String> {
    let with = |uuid: fn(&C) -> Uuid| {
        let has_it = |it: &C| uuid(it).to_string().replace('-', "").starts_with(digits);
        Vec::from_iter(each_gpu_once(all, &has_it))
    };
    // A user may have stored the shim's UUID, under an older driver that gave none. Ask for eight digits, since a
    // shorter prefix could match by chance.
    let stored = || {
        if digits.len() >= 8 {
            with(C::shims_uuid)
        } else {
            Vec::new()
        }
    };
    match or_else(with(C::uuid), stored) {
        found if found.len() > 1 => Err("several UUIDs start that way".into()),
        found => Ok(found),
    }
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

/// The indexes that pass the test, found one by one.
fn each_gpu_once<C: Candidate>(
    all: &[&C],
    test: &dyn Fn(&C) -> bool,
) -> impl Iterator<Item = usize> {
    (0..all.len()).filter(move |&index| is_best_twin(all, index, test))
}

/// Whether the device passes the test, and no better twin does. Twins are one GPU as two vendors list it. The better
/// is the one that is not foreign, or else the first.
fn is_best_twin<C: Candidate>(all: &[&C], index: usize, test: &dyn Fn(&C) -> bool) -> bool {
    let precedence = |index: usize| (all[index].is_foreign(), index);
    let is_outdone = || {
        let is_twin = |&other: &usize| bus(all[other]) == bus(all[index]);
        let mut better = (0..all.len()).filter(|&other| precedence(other) < precedence(index));
        bus(all[index]).is_some() && better.any(|other| is_twin(&other) && test(all[other]))
    };
    test(all[index]) && !is_outdone()
}

#[cfg(test)]
mod tests;
