//! Decides which devices a list of selectors means. It sees only plain data.

use super::syntax::{Selector, fold};
use crate::device::Uuid;
use crate::drm::{Bus, Hardware, Role};
use crate::egl::Attrib;
use crate::map::Map;
use crate::trace::Hash;

pub struct Candidate<'a> {
    pub hash: Hash,
    pub uuid: Uuid,
    pub hardware: Option<&'a Hardware>,
    pub names: Vec<String>,
    /// `None` where nothing shows either way.
    pub is_software: Option<bool>,
    /// Listed by a driver that is not this GPU's.
    pub is_foreign: bool,
    /// NVIDIA's driver works without its DRM nodes.
    pub needs_nodes: bool,
    pub cuda_ordinal: Option<Attrib>,
}

/// What selectors refer to, apart from the devices.
pub struct Surroundings<'a> {
    pub rank: Result<usize, String>,
    /// The `st_rdev` of a node, by a name that a user typed.
    pub node: &'a dyn Fn(&str) -> Option<u64>,
}

impl Candidate<'_> {
    fn is_usable_gpu(&self) -> bool {
        let is_usable = |hardware: &Hardware| {
            hardware.role != Role::Other && (hardware.may_open() || !self.needs_nodes)
        };
        self.is_software == Some(false) && !self.is_foreign && self.hardware.is_none_or(is_usable)
    }

    fn bus(&self) -> Option<&Bus> {
        self.hardware.map(|hardware| &hardware.bus)
    }

    fn has_node(&self, number: u64) -> bool {
        let mut nodes = self
            .hardware
            .into_iter()
            .flat_map(|it| it.nodes().chain(it.bus.non_drm_node()));
        nodes.any(|node| node.number == number)
    }
}

/// The indexes that `selector` matches, in order. If there are none, the error may add a reason.
pub fn matches(
    selector: &Selector,
    all: &[Candidate<'_>],
    around: &Surroundings<'_>,
) -> Result<Vec<usize>, String> {
    // Where two drivers list one GPU, that is one match: the one whose driver it is.
    let each_once = |test: &dyn Fn(&Candidate<'_>) -> bool| {
        let found: Vec<usize> = (0..all.len()).filter(|&index| test(&all[index])).collect();
        let rank = |index: usize| (all[index].is_foreign, index);
        let has_better_twin = |index: usize| {
            let bus = all[index].bus();
            bus.is_some()
                && found
                    .iter()
                    .any(|&twin| all[twin].bus() == bus && rank(twin) < rank(index))
        };
        found
            .iter()
            .copied()
            .filter(|&index| !has_better_twin(index))
            .collect::<Vec<usize>>()
    };
    let cuda = || {
        let mut by_ordinal = Map::new();
        for index in each_once(&|device| device.cuda_ordinal.is_some()) {
            by_ordinal.entry(all[index].cuda_ordinal, index);
        }
        by_ordinal.into_values()
    };
    let by_rank = |among: Vec<usize>| -> Result<Vec<usize>, String> {
        Ok(around
            .rank
            .clone()?
            .checked_rem(among.len())
            .map(|place| among[place])
            .into_iter()
            .collect())
    };

    let found = match selector {
        Selector::Index(index) => (*index < all.len()).then_some(*index).into_iter().collect(),
        Selector::Node(name) => {
            let number = (around.node)(name).ok_or("there is no such node")?;
            each_once(&|device| device.has_node(number))
        }
        Selector::Pci(wanted) => {
            each_once(&|it| matches!(it.bus(), Some(Bus::Pci { address, .. }) if address == wanted))
        }
        Selector::Address(wanted) => each_once(&|it| {
            it.bus()
                .is_some_and(|bus| fold(&bus.to_string()) == *wanted)
        }),
        Selector::Ids {
            vendor: wanted_vendor,
            device: wanted_device,
        } => each_once(
            &|it| matches!(it.bus(), Some(Bus::Pci { vendor, device, .. }) if (vendor, device) == (wanted_vendor, wanted_device)),
        ),
        Selector::Hash(hash) => each_once(&|device| device.hash.0 == *hash),
        Selector::Uuid(digits) => {
            let found =
                each_once(&|device| device.uuid.to_string().replace('-', "").starts_with(digits));
            if found.len() > 1 {
                return Err("several UUIDs start that way".into());
            }
            found
        }
        Selector::Name(part) => {
            each_once(&|device| device.names.iter().any(|name| fold(name).contains(part)))
        }
        Selector::Software => each_once(&|device| device.is_software == Some(true)),
        Selector::Hardware => each_once(&|device| device.is_usable_gpu()),
        Selector::Rank => by_rank(each_once(&|device| device.is_usable_gpu()))?,
        Selector::Cuda => cuda(),
        Selector::CudaIndex(ordinal) => {
            each_once(&|device| device.cuda_ordinal == Some(*ordinal as Attrib))
        }
        Selector::CudaRank => by_rank(cuda())?,
    };
    let reason = match selector {
        Selector::Hardware | Selector::Rank => "the driver lists no GPU that this user can open",
        Selector::Cuda | Selector::CudaIndex(_) | Selector::CudaRank => "CUDA sees no such GPU",
        _ => "",
    };
    if found.is_empty() {
        Err(reason.into())
    } else {
        Ok(found)
    }
}
