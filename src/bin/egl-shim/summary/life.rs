//! Whose a process was, when it ran, and how it ended.

use common::system;
use procfs::process::{ProcState, Process};
use serde::Serialize;

use crate::trace::{Event, Kind};

#[derive(Default)]
pub struct Life {
    pub script: Option<String>,
    pub job: Option<String>,
    pub user: Option<String>,
    /// In seconds since 1970. An older trace has only the time of the first event.
    pub started: Option<f64>,
    /// From `started` to its last event.
    pub seconds: f64,
    is_forked: bool,
    namespace: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    Running,
    Exited,
    /// It has gone without running its exit handlers.
    Killed,
    /// A forked worker leaves by `_exit`, which the library cannot see, whether or not it ended well.
    Forked,
}

impl Life {
    pub fn note(&mut self, event: &Event) {
        if event.is(Kind::Process) {
            self.script = event.script.clone();
            (self.job, self.user) = (event.job.clone(), event.user.clone());
            (self.is_forked, self.namespace) = (event.forked, event.namespace);
            self.started = event.started.map(|it| it as f64 / 1e3).or(self.started);
        }
        let started = *self.started.get_or_insert(event.time);
        self.seconds = self.seconds.max(event.time - started);
    }

    /// `has_summary` is `None` for a process that used no device, and so would have written none.
    pub fn ending(
        &self,
        pid: u32,
        host: Option<&str>,
        has_summary: Option<bool>,
    ) -> Option<Ending> {
        let is_running = self.is_here(host).then(|| self.is_running(pid));
        ending(is_running, has_summary, self.is_forked)
    }

    /// Whether the process ran on this host and in this PID namespace, so that its pid can be looked up.
    fn is_here(&self, host: Option<&str>) -> bool {
        self.namespace.is_some()
            && self.namespace == system::pid_namespace()
            && host == Some(&system::host_name())
    }

    /// Compares start times, since the pid may have been reused. `btime` in `/proc/stat` is exact only to a second.
    fn is_running(&self, pid: u32) -> bool {
        let Ok(stat) = Process::new(pid as i32).and_then(|it| it.stat()) else {
            return false;
        };
        let start =
            procfs::boot_time_secs().unwrap_or(0) + stat.starttime / procfs::ticks_per_second();
        let is_same = self
            .started
            .is_some_and(|it| (it - start as f64).abs() < 3.0);
        is_same && !matches!(stat.state(), Ok(ProcState::Zombie))
    }
}

fn ending(is_running: Option<bool>, has_summary: Option<bool>, is_forked: bool) -> Option<Ending> {
    match (is_running, has_summary) {
        (Some(true), _) => Some(Ending::Running),
        (_, Some(true)) => Some(Ending::Exited),
        _ if is_forked => Some(Ending::Forked),
        (Some(false), Some(false)) => Some(Ending::Killed),
        _ => None,
    }
}
