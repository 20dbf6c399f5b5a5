//! The selectors that stand for a numbered group of GPUs: `hardware`, `cuda` and `job`.

use common::allocation::{Allocation, Share};
use common::egl::Attrib;
use common::selector::{Numbers, Pick};

use super::{
    Ability, Candidate, Proof, Surroundings, Test, bus, each_gpu_once, is_best_twin, some,
};

const COMPUTE_ONLY: &str = "the GPU is compute-only, with no graphics engine; `software` works";

/// The GPUs that draw, or the one that `pick` takes of them. `draws` may probe, so it is called no more than needed.
fn picked(
    gpus: Vec<usize>,
    draws: Test<'_>,
    pick: Pick,
    around: &Surroundings<'_>,
) -> Result<Vec<usize>, String> {
    let first = |count| Vec::from_iter(gpus.iter().copied().filter(|&it| draws(it)).take(count));
    Ok(match pick {
        Pick::All => first(around.most),
        Pick::Rank => {
            let rank = around.rank.clone()?;
            by_rank(first(rank.saturating_add(1)), rank)
        }
        Pick::Spread => Vec::from_iter((around.spread)(gpus, draws)),
    })
}

/// The item for this rank, which wraps round.
fn by_rank<T>(items: Vec<T>, rank: usize) -> Vec<T> {
    let position = rank % items.len().max(1);
    Vec::from_iter(items.into_iter().nth(position))
}

pub fn of_hardware<C: Candidate>(
    all: &[&C],
    mut gpus: Vec<usize>,
    numbers: &Numbers,
    pick: Pick,
    around: &Surroundings<'_>,
) -> Result<Vec<usize>, String> {
    let has =
        |index: usize, ability| is_best_twin(all, index, &|it| it.ability(Proof::Probe) == ability);
    let draws = |index| has(index, Ability::Draws);
    if let Some(numbers) = numbers
        && gpus.iter().any(|&it| draws(it))
    {
        let drawing = gpus.iter().copied().filter(|&it| draws(it));
        let counted = Vec::from_iter(drawing.take(numbers.end().saturating_add(1)));
        let too_few = || format!("GPUs count from 0, and this process has {}", counted.len());
        gpus = counted.get(numbers.clone()).ok_or_else(too_few)?.into();
    }
    some(picked(gpus.clone(), &draws, pick, around)?, || {
        match gpus.iter().any(|&it| has(it, Ability::ComputeOnly)) {
            true => COMPUTE_ONLY.into(),
            false => "the driver renders on no GPU that this user can open".into(),
        }
    })
}

/// Every index, with the devices of these shares first and in their order.
pub fn in_order(all: &[&impl Candidate], shares: &[Share]) -> Vec<usize> {
    let mut indexes = Vec::new();
    for share in shares {
        match share {
            Share::Gpu(its) => {
                indexes.extend((0..all.len()).filter(|&it| bus(all[it]) == Some(its)))
            }
            Share::Cuda { among, .. } => {
                // A single GPU needs no ordering, so CUDA is not loaded for it.
                if *among > 1 {
                    indexes.extend(seen_by_cuda(all).iter().map(|it| it.1));
                }
                indexes.extend((0..all.len()).filter(|&it| all[it].is_nvidia()));
            }
        }
    }
    let mut ordered = Vec::new();
    for index in indexes.into_iter().chain(0..all.len()) {
        if !ordered.contains(&index) {
            ordered.push(index);
        }
    }
    ordered
}

/// The `EGL_CUDA_DEVICE_NV` and the index of each GPU that CUDA sees, in CUDA's order.
fn seen_by_cuda(all: &[&impl Candidate]) -> Vec<(Attrib, usize)> {
    let ordinal = |index: usize| Some((all[index].cuda_ordinal()?, index));
    let mut seen: Vec<_> = (0..all.len()).filter_map(ordinal).collect();
    seen.sort_unstable();
    seen.dedup_by_key(|(ordinal, _)| *ordinal);
    seen
}

pub fn of_cuda(
    all: &[&impl Candidate],
    numbers: &Numbers,
    pick: Pick,
    around: &Surroundings<'_>,
) -> Result<Vec<usize>, String> {
    let mut seen = seen_by_cuda(all);
    if let Some(numbers) = numbers {
        let count = seen.len();
        seen.retain(|&(ordinal, _)| numbers.contains(&(ordinal as usize)));
        if seen.len() <= numbers.end() - numbers.start() {
            return Err(format!(
                "CUDA sees no such GPU: it counts from 0, and has {count}"
            ));
        }
    }
    let gpus = seen.iter().map(|&(_, index)| index).collect();
    some(picked(gpus, &|_| true, pick, around)?, || {
        "CUDA sees no such GPU".into()
    })
}

/// A GPU that cannot draw keeps its number, so that no rank is moved to another rank's GPU.
pub fn of_allocation<C: Candidate>(
    all: &[&C],
    allocation: &Allocation,
    numbers: &Numbers,
    mut pick: Pick,
    around: &Surroundings<'_>,
) -> Result<Vec<usize>, String> {
    let mut given = Vec::new();
    for share in &allocation.shares {
        match share {
            Share::Cuda { .. } => given.extend(seen_by_cuda(all).iter().map(|it| Some(it.1))),
            Share::Gpu(its) => given.push(each_gpu_once(all, &|it| bus(it) == Some(its)).next()),
        }
    }
    let (variables, count) = (&allocation.variables, given.len());
    if count == 0 {
        return Err(format!("{variables} leaves no GPU"));
    }
    if let Some(numbers) = numbers {
        let too_few = || format!("GPUs count from 0, and {variables} leaves {count}");
        given = given.get(numbers.clone()).ok_or_else(too_few)?.into();
    }
    if pick == Pick::Rank {
        (given, pick) = (by_rank(given, around.rank.clone()?), Pick::All);
    }
    let gpus: Vec<usize> = given.into_iter().flatten().collect();
    let has = |index: usize, ability| all[index].ability(Proof::IfInDoubt) == ability;
    let found = picked(gpus.clone(), &|it| has(it, Ability::Draws), pick, around)?;
    some(found, || {
        match gpus.iter().any(|&it| has(it, Ability::ComputeOnly)) {
            true => format!("with {variables}, {COMPUTE_ONLY}"),
            false => format!("the driver cannot render on what {variables} leaves"),
        }
    })
}
