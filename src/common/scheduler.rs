//! What schedulers and launchers tell a process. Selectors, the trace and doctor all go by this one table.

use std::ffi::OsString;

use crate::selector::INDEX_LIMIT;
use crate::system::{raw_variable, text};

pub const CUDA: &str = "CUDA_VISIBLE_DEVICES";
pub const CUDA_ORDER: &str = "CUDA_DEVICE_ORDER";
pub const ROCR: &str = "ROCR_VISIBLE_DEVICES";
pub const HIP: &str = "HIP_VISIBLE_DEVICES";
pub const ZE: &str = "ZE_AFFINITY_MASK";
pub const ZE_HIERARCHY: &str = "ZE_FLAT_DEVICE_HIERARCHY";
pub const ZE_PCI_ORDER: &str = "ZE_ENABLE_PCI_ID_DEVICE_ORDER";
pub const SLURM_STEP: &str = "SLURM_STEP_GPUS";
pub const SLURM_JOB: &str = "SLURM_JOB_GPUS";

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// The variable lists the job's GPUs, and the selector `job` reads it.
    Gpus,
    /// It lists GPUs for a container runtime or for OpenCL. The selector `job` ignores it.
    OtherList,
    /// It changes how a runtime numbers the GPUs.
    Order,
    /// It has the local rank: the process's number among those of its job on this machine.
    Rank,
    JobId,
}

pub const VARIABLES: [(&str, Role); 23] = [
    (CUDA, Role::Gpus),
    (ROCR, Role::Gpus),
    (HIP, Role::Gpus),
    (ZE, Role::Gpus),
    (SLURM_STEP, Role::Gpus),
    (SLURM_JOB, Role::Gpus),
    ("NVIDIA_VISIBLE_DEVICES", Role::OtherList),
    ("GPU_DEVICE_ORDINAL", Role::OtherList),
    (CUDA_ORDER, Role::Order),
    (ZE_HIERARCHY, Role::Order),
    (ZE_PCI_ORDER, Role::Order),
    // Launchers run inside each other, so the innermost comes first: torchrun, Open MPI, MPICH,
    // MVAPICH, Cray's PALS, Flux, LSF's jsrun and Slurm.
    ("LOCAL_RANK", Role::Rank),
    ("OMPI_COMM_WORLD_LOCAL_RANK", Role::Rank),
    ("MPI_LOCALRANKID", Role::Rank),
    ("MV2_COMM_WORLD_LOCAL_RANK", Role::Rank),
    ("PALS_LOCAL_RANKID", Role::Rank),
    ("FLUX_TASK_LOCAL_ID", Role::Rank),
    ("JSM_NAMESPACE_LOCAL_RANK", Role::Rank),
    ("SLURM_LOCALID", Role::Rank),
    ("SLURM_JOB_ID", Role::JobId),
    ("PBS_JOBID", Role::JobId),
    ("LSB_JOBID", Role::JobId),
    ("FLUX_JOB_ID", Role::JobId),
];

/// The variables that have one of these roles.
pub fn names(roles: &[Role]) -> impl Iterator<Item = &'static str> {
    let rows = VARIABLES.iter().filter(|(_, role)| roles.contains(role));
    rows.map(|(name, _)| *name)
}

/// Looks a variable up, in this process or in another.
pub type Lookup<'a> = &'a dyn Fn(&str) -> Option<OsString>;

/// The variables that have one of these roles and are set, with their values trimmed.
fn set_in(environment: Lookup<'_>, roles: &[Role]) -> impl Iterator<Item = Variable> {
    let read = move |name| Some((name, environment(name)?.to_string_lossy().trim().into()));
    names(roles).filter_map(read)
}

pub type Variable = (&'static str, String);

/// The `Role::Gpus` and `Role::Order` variables that are set. An empty value counts as set.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Variables(pub Vec<Variable>);

impl Variables {
    pub fn read() -> Self {
        Self::of(&raw_variable)
    }

    pub fn of(environment: Lookup<'_>) -> Self {
        Self(set_in(environment, &[Role::Gpus, Role::Order]).collect())
    }

    pub fn get(&self, name: &str) -> Option<&Variable> {
        self.0.iter().find(|it| it.0 == name)
    }

    pub fn value(&self, name: &str) -> Option<&str> {
        Some(&self.get(name)?.1)
    }
}

pub fn local_rank() -> Result<usize, String> {
    rank_in(&raw_variable)
}

pub fn job_in(environment: Lookup<'_>) -> Option<String> {
    let mut ids = set_in(environment, &[Role::JobId]).map(|(_, id)| id);
    ids.find(|id| !id.is_empty())
}

pub fn rank_in(environment: Lookup<'_>) -> Result<usize, String> {
    let set = set_in(environment, &[Role::Rank]).find(|it| !it.1.is_empty());
    let (name, value) =
        set.ok_or("no launcher has set a local rank, such as LOCAL_RANK or SLURM_LOCALID")?;
    value
        .parse()
        .map_err(|_| format!("{name} is \"{value:.40}\", not a rank"))
}

/// One more than the highest GPU number in the job's variables. The `eglQueryDevicesEXT` list must be that long for a
/// program that uses such a number as an index.
pub fn gpu_numbers_in_use() -> usize {
    let lists = names(&[Role::Gpus, Role::OtherList]).filter_map(text);
    let lists: Vec<String> = lists.collect();
    let items = lists.iter().flat_map(|list| list.split(','));
    let numbers = items.filter_map(|item| item.trim().parse::<usize>().ok());
    numbers
        .filter(|&number| number < INDEX_LIMIT)
        .max()
        .map_or(0, |highest| highest + 1)
}
