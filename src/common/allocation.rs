//! Decides which GPUs a scheduler gave this process, as each maker's compute runtime would. It sees only
//! plain data.

use std::cmp::Reverse;

use crate::drm::{Bus, Maker};
use crate::scheduler::*;

/// One of the machine's GPUs.
#[derive(Clone, Debug)]
pub struct Gpu {
    pub maker: Maker,
    /// Only NVIDIA's can be without.
    pub bus: Option<Bus>,
    pub may_open: bool,
    pub is_integrated: bool,
    /// Its node in AMD's KFD.
    pub kfd_node: Option<usize>,
    /// What follows `GPU-` in ROCm's name for it.
    pub unique_id: Option<u64>,
    pub tiles: usize,
}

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
    /// The GPUs that CUDA sees with this list, among so many that may be opened. CUDA counts the
    /// fastest first, so only it knows which a number means.
    Cuda { list: String, among: usize },
}

impl Variables {
    /// The first of these that has a value.
    fn first(&self, names: &[&str]) -> Option<&Variable> {
        let mut set = names.iter().filter_map(|name| self.get(name));
        set.find(|(_, value)| !value.is_empty())
    }

    /// Those that the maker's runtime reads. Each chooses within what the one before has left.
    fn read_by(&self, maker: Maker) -> Vec<&Variable> {
        let read = match maker {
            Maker::Nvidia => [self.get(CUDA), None],
            Maker::Amd => [self.get(ROCR), self.first(&[HIP, CUDA])],
            Maker::Intel => [self.first(&[ZE]).filter(|it| it.1 != "default"), None],
            Maker::Other => [None, None],
        };
        read.into_iter().flatten().collect()
    }
}

impl Allocation {
    /// `None` if no variable counts. `gpus` are in the order of their addresses.
    pub fn of(variables: &Variables, gpus: &[Gpu]) -> Option<Self> {
        let made_by = |maker| gpus.iter().filter(move |gpu| gpu.maker == maker);
        let mut makers = vec![Maker::Nvidia, Maker::Amd, Maker::Intel, Maker::Other];
        makers.retain(|&maker| made_by(maker).next().is_some());
        makers.sort_by_key(|&maker| Reverse(made_by(maker).filter(|it| !it.is_integrated).count()));

        // Slurm may set every maker's variable to one list. That counts once, for the maker with the
        // most cards, so a display adapter beside those is not the job's.
        let (mut counted, mut shares) = (Vec::<&Variable>::new(), Vec::new());
        for &maker in &makers {
            let mut lists = Vec::new();
            for variable in variables.read_by(maker) {
                if !counted.iter().any(|it| it.1 == variable.1) {
                    counted.push(variable);
                    lists.push(variable.1.as_str());
                }
            }
            let usable: Vec<_> = made_by(maker).filter(|gpu| gpu.may_open).collect();
            match (maker, lists.first()) {
                (_, None) | (Maker::Other, _) => {}
                (Maker::Nvidia, Some(&list)) => shares.push(Share::Cuda {
                    list: list.into(),
                    among: usable.len(),
                }),
                (Maker::Amd, _) => shares.extend(to_shares(rocm(usable, &lists))),
                (Maker::Intel, Some(mask)) => {
                    let is_composite = variables.value(ZE_HIERARCHY) == Some("COMPOSITE");
                    shares.extend(to_shares(level_zero(usable, mask, is_composite)));
                }
            }
        }
        if counted.is_empty() {
            // Slurm's own numbers are the machine's, though a confined job may see only part of that.
            let slurm = variables.first(&[SLURM_STEP, SLURM_JOB])?;
            let all: Vec<_> = made_by(*makers.first()?).collect();
            let usable: Vec<_> = all.iter().copied().filter(|gpu| gpu.may_open).collect();
            let is_confined = usable.len()
                == items(&slurm.1)
                    .filter(|it| it.parse::<usize>().is_ok())
                    .count();
            shares.extend(to_shares(if is_confined {
                usable
            } else {
                visible(all, &slurm.1)
            }));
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

    /// Whether it has this GPU. `None` if it would take CUDA to know, or the GPU's place is unknown.
    pub fn has(&self, bus: Option<&Bus>, nvidia_uuid: Option<&str>) -> Option<bool> {
        for share in &self.shares {
            match (share, nvidia_uuid) {
                (Share::Gpu(its), _) if Some(its) == bus => return Some(true),
                (Share::Cuda { list, among }, Some(uuid)) => return cuda_sees(list, *among, uuid),
                _ => {}
            }
        }
        bus.map(|_| false)
    }
}

fn to_shares(gpus: Vec<&Gpu>) -> impl Iterator<Item = Share> {
    gpus.into_iter()
        .filter_map(|gpu| gpu.bus.clone().map(Share::Gpu))
}

fn items(list: &str) -> impl Iterator<Item = String> {
    list.split(',').map(|item| item.trim().to_ascii_lowercase())
}

fn rocm<'a>(mut gpus: Vec<&'a Gpu>, lists: &[&str]) -> Vec<&'a Gpu> {
    if gpus.iter().any(|gpu| gpu.kfd_node.is_some()) {
        gpus.retain(|gpu| gpu.kfd_node.is_some());
        gpus.sort_by_key(|gpu| gpu.kfd_node);
    }
    lists.iter().fold(gpus, |gpus, list| visible(gpus, list))
}

/// The GPUs that a list names, by number or by the start of an id. As in ROCr, a bad or repeated item ends it.
fn visible<'a>(gpus: Vec<&'a Gpu>, list: &str) -> Vec<&'a Gpu> {
    let mut numbers = Vec::new();
    for item in items(list) {
        let has_id = |&number: &usize| {
            let id = gpus[number].unique_id.map(|id| format!("gpu-{id:016x}"));
            item.len() > "gpu-".len() && id.is_some_and(|id| id.starts_with(&item))
        };
        let by_id = || crate::drm::sole((0..gpus.len()).filter(has_id));
        match item.parse().ok().or_else(by_id) {
            Some(number) if number < gpus.len() && !numbers.contains(&number) => {
                numbers.push(number)
            }
            _ => break,
        }
    }
    numbers.into_iter().map(|number| gpus[number]).collect()
}

/// The mask is a set: it does not change Level Zero's order, and a bad item is passed over.
fn level_zero<'a>(mut gpus: Vec<&'a Gpu>, mask: &str, is_composite: bool) -> Vec<&'a Gpu> {
    gpus.sort_by_key(|gpu| gpu.is_integrated);
    let counts_tiles = !is_composite && gpus.iter().any(|gpu| gpu.tiles > 1);
    if counts_tiles {
        gpus = gpus.iter().flat_map(|&gpu| vec![gpu; gpu.tiles]).collect();
    }
    let number = |item: String| match item.split_once('.') {
        Some((card, _tile)) if !counts_tiles => card.parse().ok(),
        _ => item.parse::<usize>().ok(),
    };
    let numbers: Vec<_> = items(mask).filter_map(number).collect();
    let wanted = (0..gpus.len()).filter(|number| numbers.contains(number));
    wanted.map(|number| gpus[number]).collect()
}

/// What can be told of `CUDA_VISIBLE_DEVICES` without CUDA. A bad item ends the list.
fn cuda_sees(list: &str, among: usize, uuid: &str) -> Option<bool> {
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
    match numbers.is_empty() {
        true => Some(false),
        false => (0..among)
            .all(|number| numbers.contains(&number))
            .then_some(true),
    }
}

#[cfg(test)]
mod tests;
