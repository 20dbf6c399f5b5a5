//! Whether a GPU is in another process's allocation, as far as can be told from outside that process.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use common::allocation::{self, Allocation};
use common::drm::PciAddress;
use common::scheduler::{CUDA, CUDA_ORDER, SLURM_JOB, SLURM_STEP, Variables};

use super::gpus::{Gpu, Gpus};
use super::process::Process;
use crate::child::Task;
use crate::survey::{self, TIMEOUT};
use crate::verdict::Given;

pub struct Allocations {
    gpus: Vec<allocation::Gpu>,
    /// The addresses of NVIDIA's GPUs as CUDA counts them, for each value of `CUDA_DEVICE_ORDER`.
    cuda_orders: BTreeMap<Option<String>, Vec<String>>,
}

impl Allocations {
    pub fn new(gpus: &Gpus) -> Self {
        let nvidia = Vec::from_iter(gpus.all.iter().filter(|it| it.is_nvidias()));
        let listed = nvidia
            .iter()
            .map(|it| allocation::Gpu::nvidia(Some(&it.hardware), true));
        let mut all = allocation::Gpu::all(&gpus.machine, listed.collect());
        // What this user may open says nothing of another process.
        all.iter_mut().for_each(|gpu| gpu.may_open = true);
        let by_address = nvidia.iter().map(|it| it.bus.clone()).collect();
        Self {
            gpus: all,
            cuda_orders: [(Some("PCI_BUS_ID".into()), by_address)].into(),
        }
    }

    pub fn given(&mut self, process: &Process<'_>, gpu: &Gpu) -> Given {
        let Some(environment) = process.variables() else {
            return Given::Allocation(None);
        };
        let mut variables = Variables::of(&|name| environment.get(OsStr::new(name)).cloned());
        // Under a device cgroup, lists such as `CUDA_VISIBLE_DEVICES` count from 0 within the job, while
        // `SLURM_STEP_GPUS` and `SLURM_JOB_GPUS` have the machine's numbers. So use only Slurm's, unless they are 0, 1,
        // 2... too. Then the other lists are right either way, and a wrapper script may have narrowed them.
        let slurms = [SLURM_STEP, SLURM_JOB];
        let list = slurms.iter().find_map(|name| variables.value(name));
        let is_slurm_job = list.is_some();
        if list.is_some_and(|list| {
            list.split(',')
                .zip(0..)
                .any(|(item, index)| item.parse() != Ok(index))
        }) {
            variables.0.retain(|(name, _)| slurms.contains(name));
        }

        let Some(allocation) = Allocation::of(&variables, &self.gpus) else {
            return Given::AnyGpu;
        };
        if !is_slurm_job && !shares_our_dev(process) {
            return Given::Allocation(None);
        }
        let has =
            |number| allocation.has(Some(&gpu.hardware.bus), gpu.nvidia_uuid.as_deref(), number);
        Given::Allocation(
            has(None).or_else(|| has(self.cuda_number(gpu, variables.value(CUDA_ORDER)))),
        )
    }

    fn cuda_number(&mut self, gpu: &Gpu, order: Option<&str>) -> Option<usize> {
        let known = self.cuda_orders.entry(order.map(String::from));
        let addresses = known.or_insert_with(|| ask_cuda(order).unwrap_or_default());
        // If a device cgroup hides some GPUs from `ps` itself, CUDA's ordinals are not the machine's.
        let count = self
            .gpus
            .iter()
            .filter(|it| it.maker == gpu.hardware.maker())
            .count();
        addresses
            .iter()
            .position(|it| *it == gpu.bus)
            .filter(|_| addresses.len() == count)
    }
}

/// Whether the process shares our `/dev`. If not, it is in a container, whose GPU numbers count only its own GPUs.
fn shares_our_dev(process: &Process<'_>) -> bool {
    let file_system = |path: &Path| path.metadata().ok().map(|it| it.dev());
    file_system(&process.path("root/dev")) == file_system("/dev".as_ref())
}

/// The PCI addresses in CUDA's order. A child asks, since `cuInit` reads its variables only once, and may hang.
fn ask_cuda(order: Option<&str>) -> Option<Vec<String>> {
    let mut command = Command::new(std::env::current_exe().ok()?);
    command.arg("child").args(Task::CudaOrder.arguments());
    command.env_remove(CUDA).env_remove(CUDA_ORDER);
    command.envs(order.map(|order| (CUDA_ORDER, order)));
    let addresses = survey::process::run(command, TIMEOUT)
        .ok()?
        .answer
        .cuda_order;
    addresses
        .iter()
        .map(|it| Some(PciAddress::parse(it)?.to_string()))
        .collect()
}
