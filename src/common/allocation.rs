//! Decides which GPUs a scheduler gave this process, as each maker's compute runtime would. It sees only
//! plain data.

mod gpus;

use std::cmp::Reverse;

use crate::drm::{Bus, Maker};
use crate::scheduler::*;
pub use gpus::Gpu;

#[derive(Clone, Debug, PartialEq)]
pub struct Allocation {
    /// The variables that count, as `NAME=VALUE`.
    pub variables: String,
    pub shares: Vec<Share>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Share {
    /// A GPU with two tiles can be here twice.
    Gpu(Bus),
    /// The GPUs that CUDA sees, with `list` as `CUDA_VISIBLE_DEVICES`, of the `among` that this process may open.
    /// CUDA counts the fastest first, so only CUDA knows which GPU a number means.
    Cuda { list: Option<String>, among: usize },
}

impl Variables {
    /// The first of these variables that is set and not empty.
    fn first(&self, names: &[&str]) -> Option<&Variable> {
        let mut set = names.iter().filter_map(|name| self.get(name));
        set.find(|(_, value)| !value.is_empty())
    }

    /// The lists that CUDA, ROCm or Level Zero reads. Each chooses among the GPUs that the one before has left.
    fn read_by(&self, maker: Maker) -> Vec<&Variable> {
        let read = match maker {
            Maker::Nvidia => [self.get(CUDA), None],
            Maker::Amd => [self.get(ROCR), self.get(HIP).or(self.get(CUDA))],
            Maker::Intel => [self.first(&[ZE]).filter(|it| it.1 != "default"), None],
            Maker::Other => [None, None],
        };
        read.into_iter().flatten().collect()
    }

    /// Whether two makers' variables have one list, as Slurm sets them with no `Flags` in `gres.conf`.
    fn are_set_alike(&self) -> bool {
        let [cuda, rocr, ze] = [CUDA, ROCR, ZE].map(|name| self.value(name));
        (cuda.is_some() && (cuda == rocr || cuda == ze)) || (rocr.is_some() && rocr == ze)
    }
}

/// The makers of these GPUs. The maker with the most discrete cards comes first.
fn makers(gpus: &[Gpu]) -> Vec<Maker> {
    let mut makers = vec![Maker::Nvidia, Maker::Amd, Maker::Intel, Maker::Other];
    makers.retain(|&maker| made_by(gpus, maker).next().is_some());
    makers.sort_by_key(|&it| Reverse(made_by(gpus, it).filter(|gpu| !gpu.is_integrated).count()));
    makers
}

fn made_by(gpus: &[Gpu], maker: Maker) -> impl Iterator<Item = &Gpu> {
    gpus.iter().filter(move |gpu| gpu.maker == maker)
}

/// What a maker's runtime sees through these lists.
fn seen_by(maker: Maker, lists: &[&Variable], variables: &Variables, gpus: &[Gpu]) -> Vec<Share> {
    let usable: Vec<_> = made_by(gpus, maker).filter(|gpu| gpu.may_open).collect();
    let first = lists.first().map(|(_, list)| list.as_str());
    match maker {
        Maker::Nvidia => vec![Share::Cuda {
            list: first.map(String::from),
            among: usable.len(),
        }],
        Maker::Amd => to_shares(rocm(usable, lists)),
        Maker::Intel => to_shares(level_zero(usable, first, variables)),
        Maker::Other => to_shares(usable),
    }
}

/// The order of the GPUs where no list narrows them: each maker's as its runtime counts them.
pub fn order(variables: &Variables, gpus: &[Gpu]) -> Vec<Share> {
    let seen = |maker| seen_by(maker, &[], variables, gpus);
    makers(gpus).into_iter().flat_map(seen).collect()
}

impl Allocation {
    /// `None` if no variable applies to these GPUs. `gpus` are in the order of their bus addresses.
    pub fn of(variables: &Variables, gpus: &[Gpu]) -> Option<Self> {
        let mut makers = makers(gpus);
        let main = *makers.first()?;
        // When Slurm gives every maker's variable one list, it means the maker with the most cards. A display adapter
        // beside those is not the job's, even after a wrapper script has narrowed or unset one of the variables.
        if variables.are_set_alike() {
            makers.truncate(1);
        }

        let (mut counted, mut shares) = (Vec::<&Variable>::new(), Vec::new());
        for maker in makers {
            // Equal lists count once: `2,3` within `2,3` would leave nothing.
            let mut lists = variables.read_by(maker);
            lists.dedup_by_key(|it| &it.1);
            let is_new = |list: &&Variable| !counted.iter().any(|it| it.1 == list.1);
            let new = Vec::from_iter(lists.iter().copied().filter(is_new));
            if !new.is_empty() {
                shares.extend(seen_by(maker, &lists, variables, gpus));
                counted.extend(new);
            }
        }
        if counted.is_empty() {
            let slurm = variables.first(&[SLURM_STEP, SLURM_JOB])?;
            shares = to_shares(by_slurms_numbers(made_by(gpus, main).collect(), &slurm.1));
            counted.push(slurm);
        }
        let quoted: Vec<_> = counted
            .iter()
            .map(|(name, list)| format!("{name}={list:.400}"))
            .collect();
        Some(Self {
            variables: quoted.join(" "),
            shares,
        })
    }

    /// Whether the allocation has this GPU. `None` if only CUDA could tell, or the GPU's bus address is unknown.
    /// `cuda_number` is the GPU's CUDA ordinal with no `CUDA_VISIBLE_DEVICES`, if that is known.
    pub fn has(
        &self,
        bus: Option<&Bus>,
        nvidia_uuid: Option<&str>,
        cuda_number: Option<usize>,
    ) -> Option<bool> {
        for share in &self.shares {
            match (share, nvidia_uuid) {
                (Share::Gpu(its), _) if Some(its) == bus => return Some(true),
                (Share::Cuda { list, among }, Some(uuid)) => {
                    return cuda_sees(list.as_ref()?, *among, uuid, cuda_number);
                }
                _ => {}
            }
        }
        bus.map(|_| false)
    }
}

fn to_shares(gpus: Vec<&Gpu>) -> Vec<Share> {
    let buses = gpus.into_iter().filter_map(|gpu| gpu.bus.clone());
    buses.map(Share::Gpu).collect()
}

fn items(list: &str) -> impl Iterator<Item = String> {
    list.split(',').map(|item| item.trim().to_ascii_lowercase())
}

/// `SLURM_STEP_GPUS` and `SLURM_JOB_GPUS` count all of the machine's GPUs, but a confined job may see only its own.
/// So if the list has as many numbers as there are GPUs that open, it means those.
fn by_slurms_numbers<'a>(all: Vec<&'a Gpu>, list: &str) -> Vec<&'a Gpu> {
    let usable: Vec<_> = all.iter().copied().filter(|gpu| gpu.may_open).collect();
    let numbers = items(list).filter(|it| it.parse::<usize>().is_ok());
    if usable.len() == numbers.count() {
        usable
    } else {
        visible(all, SLURM_JOB, list)
    }
}

fn rocm<'a>(mut gpus: Vec<&'a Gpu>, lists: &[&Variable]) -> Vec<&'a Gpu> {
    if gpus.iter().any(|gpu| gpu.kfd_node.is_some()) {
        gpus.retain(|gpu| gpu.kfd_node.is_some());
        gpus.sort_by_key(|gpu| gpu.kfd_node);
    }
    let narrow = |gpus, (name, list): &&Variable| visible(gpus, name, list);
    lists.iter().fold(gpus, narrow)
}

/// The GPUs that a list names, by number or by a prefix of `GPU-<unique_id>`. A bad item ends the list. So does a
/// repeat in `ROCR_VISIBLE_DEVICES` (ROCr's `RvdFilter`), while HIP's ROCclr skips a repeat.
fn visible<'a>(gpus: Vec<&'a Gpu>, name: &str, list: &str) -> Vec<&'a Gpu> {
    let mut numbers = Vec::new();
    for item in items(list) {
        let has_id = |&number: &usize| {
            let id = gpus[number].unique_id.map(|id| format!("gpu-{id:016x}"));
            item.len() > "gpu-".len() && id.is_some_and(|id| id.starts_with(&item))
        };
        let by_id = || crate::drm::sole((0..gpus.len()).filter(has_id));
        match item.parse().ok().or_else(by_id) {
            Some(number) if numbers.contains(&number) && name != ROCR => {}
            Some(number) if number < gpus.len() && !numbers.contains(&number) => {
                numbers.push(number)
            }
            _ => break,
        }
    }
    numbers.into_iter().map(|number| gpus[number]).collect()
}

/// Reads `ZE_AFFINITY_MASK` as Intel's compute runtime (NEO) does in `parseAffinityMask`. The mask is a set: it does
/// not change the order, and a bad item is skipped.
fn level_zero<'a>(
    mut gpus: Vec<&'a Gpu>,
    mask: Option<&str>,
    variables: &Variables,
) -> Vec<&'a Gpu> {
    let by_address = variables.value(ZE_PCI_ORDER).and_then(|it| it.parse().ok());
    if by_address.unwrap_or(0) == 0 {
        gpus.sort_by_key(|gpu| gpu.is_integrated);
    }
    let counts_tiles = match variables.value(ZE_HIERARCHY) {
        Some("COMPOSITE") => false,
        Some("FLAT" | "COMBINED") => true,
        _ => gpus.iter().any(|gpu| gpu.tiles > 1),
    };
    if counts_tiles {
        gpus = gpus.iter().flat_map(|&gpu| vec![gpu; gpu.tiles]).collect();
    }
    let Some(mask) = mask else { return gpus };
    let number = |item: String| match item.split_once('.') {
        Some((card, _tile)) if !counts_tiles => card.parse().ok(),
        _ => item.parse::<usize>().ok(),
    };
    let numbers: Vec<_> = items(mask).filter_map(number).collect();
    let wanted = (0..gpus.len()).filter(|number| numbers.contains(number));
    wanted.map(|number| gpus[number]).collect()
}

/// What can be told of `CUDA_VISIBLE_DEVICES` without CUDA. A bad item ends the list.
fn cuda_sees(list: &str, among: usize, uuid: &str, own: Option<usize>) -> Option<bool> {
    let mut numbers = Vec::new();
    for item in items(list) {
        match (item.parse::<usize>(), item.strip_prefix("gpu-")) {
            (Ok(number), _) if number < among => numbers.push(number),
            (_, Some(start)) if uuid.starts_with(start) => return Some(true),
            (_, Some(_)) => {}
            _ if item.starts_with("mig-") => return None,
            _ => break,
        }
    }
    match own {
        _ if numbers.is_empty() => Some(false),
        Some(own) => Some(numbers.contains(&own)),
        None => (0..among).all(|it| numbers.contains(&it)).then_some(true),
    }
}

#[cfg(test)]
mod tests;
