//! What `/proc` shows of one process.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use common::drm::device_number;
use procfs::process::{FDTarget, ProcState, Stat, StatFlags};
use procfs::{ProcError, ProcResult};

use super::fdinfo::{self, Usage};
use super::gpus::{Gpu, Gpus};

/// Parts of the paths of libraries that only render on the CPU. `libgallium` is not here: it holds all of Mesa's
/// drivers, so its being mapped proves nothing.
const SOFTWARE: [&str; 4] = [
    "/swiftshader/lib",
    "/libvk_swiftshader.so",
    "/libOSMesa.so",
    "swrast_dri.so",
];

pub struct Process<'a> {
    entry: procfs::process::Process,
    stat: Stat,
    /// Read on demand, since most processes get no row.
    variables: OnceCell<Option<HashMap<OsString, OsString>>>,
    /// Another user's descriptors, maps and variables need ptrace access. Its threads' names do not.
    pub is_readable: bool,
    /// The GPUs that it uses, each with its memory there in bytes.
    pub on_gpus: Vec<(&'a Gpu, Option<u64>)>,
    pub is_on_cpu: bool,
}

impl<'a> Process<'a> {
    /// `None` for a kernel thread, or a zombie.
    pub fn read(entry: procfs::process::Process, gpus: &'a Gpus) -> ProcResult<Option<Self>> {
        let stat = entry.stat()?;
        if stat.flags & StatFlags::PF_KTHREAD.bits() != 0
            || matches!(stat.state(), Ok(ProcState::Zombie))
        {
            return Ok(None);
        }
        let maps = entry.open_relative("maps");
        let is_readable = !matches!(maps, Err(ProcError::PermissionDenied(_)));
        let mut process = Self {
            entry,
            stat,
            variables: OnceCell::new(),
            is_readable,
            on_gpus: Vec::new(),
            is_on_cpu: false,
        };
        let nodes = process.open_nodes();
        let usage = |gpu| match process.usage(gpu, &nodes) {
            Usage::InUse(bytes) => Some((gpu, bytes)),
            Usage::Idle => None,
        };
        process.on_gpus = gpus.all.iter().filter_map(usage).collect();
        process.is_on_cpu =
            process.has_llvmpipe_threads() || has_software_renderer(&read_lossy(maps));
        Ok(Some(process))
    }

    fn file(&self, name: &str) -> String {
        read_lossy(self.entry.open_relative(name))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        format!("/proc/{}/{name}", self.pid()).into()
    }

    /// Each descriptor on a device, with its `st_rdev`.
    fn open_nodes(&self) -> Vec<(i32, u64)> {
        let descriptors = self.entry.fd().into_iter().flatten().flatten();
        // Only paths in `/dev`: `stat` on any other file could hang on NFS or FUSE.
        let in_dev = descriptors
            .filter(|it| matches!(&it.target, FDTarget::Path(path) if path.starts_with("/dev")));
        let number = |fd: i32| Some((fd, device_number(&self.path(&format!("fd/{fd}")))?));
        in_dev.filter_map(|it| number(it.fd)).collect()
    }

    fn usage(&self, gpu: &Gpu, nodes: &[(i32, u64)]) -> Usage {
        if gpu.is_nvidias() {
            let client = gpu.clients.iter().find(|it| it.0 as i32 == self.pid());
            return client.map_or(Usage::Idle, |it| Usage::InUse(it.1));
        }
        let hardware = &gpu.hardware;
        let own = || hardware.own_nodes().chain(hardware.bus.non_drm_node());
        let its = nodes
            .iter()
            .filter(|(_, number)| own().any(|node| node.number == *number));
        let texts = Vec::from_iter(its.map(|(fd, _)| self.file(&format!("fdinfo/{fd}"))));
        fdinfo::usage(&texts)
    }

    fn has_llvmpipe_threads(&self) -> bool {
        let is_llvmpipe = |task: procfs::process::Task| {
            self.file(&format!("task/{}/comm", task.tid))
                .starts_with("llvmpipe-")
        };
        self.stat.num_threads > 1
            && self
                .entry
                .tasks()
                .into_iter()
                .flatten()
                .flatten()
                .any(is_llvmpipe)
    }

    pub fn pid(&self) -> i32 {
        self.stat.pid
    }

    pub fn user(&self) -> Option<String> {
        let id = self.entry.uid().ok()?;
        let name = uzers::get_user_by_uid(id).map(|it| it.name().display().to_string());
        Some(name.unwrap_or(id.to_string()))
    }

    pub fn command(&self) -> String {
        match self.file("cmdline").trim_end_matches('\0') {
            "" => self.stat.comm.clone(),
            line => line.replace('\0', " "),
        }
    }

    pub fn age_seconds(&self, uptime: u64) -> u64 {
        uptime.saturating_sub(self.stat.starttime / procfs::ticks_per_second())
    }

    /// `/proc/PID/environ`: the variables as they were at `exec`.
    pub fn variables(&self) -> Option<&HashMap<OsString, OsString>> {
        let variables = self.variables.get_or_init(|| self.entry.environ().ok());
        variables.as_ref()
    }
}

/// Paths and command lines need not be UTF-8.
fn read_lossy(file: ProcResult<File>) -> String {
    let mut bytes = Vec::new();
    if let Ok(mut file) = file {
        let _ = file.read_to_end(&mut bytes);
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

fn has_software_renderer(maps: &str) -> bool {
    SOFTWARE.iter().any(|name| maps.contains(name))
}
