//! What a trace says of each process. `report`, `run --expect` and doctor all read it through this.

pub mod few;
pub mod life;
pub mod process;
pub mod search;

use std::collections::BTreeMap;
use std::path::Path;

use crate::trace::Event;
use process::Process;

/// The processes of one trace file, in the order of their first events.
#[derive(Default)]
pub struct Summary {
    pub processes: Vec<Process>,
    /// The latest index in `processes` for each pid. Pids are reused.
    index_by_pid: BTreeMap<u32, usize>,
}

impl Summary {
    /// The index of the event's process, which is added if it is new.
    pub fn index_of(&mut self, event: &Event, trace: &Path) -> usize {
        match self.index_by_pid.get(&event.pid) {
            Some(&index) if !self.processes[index].is_succeeded_by(event) => index,
            _ => {
                self.index_by_pid.insert(event.pid, self.processes.len());
                self.processes.push(Process::new(event.pid, trace));
                self.processes.len() - 1
            }
        }
    }

    /// Returns the index of the event's process.
    pub fn note(&mut self, event: Event, trace: &Path) -> usize {
        let index = self.index_of(&event, trace);
        self.processes[index].note(event);
        index
    }

    /// A device's name can improve once something has rendered on it. Every process gets the later name.
    pub fn finish(mut self) -> Vec<Process> {
        let renamings = self.processes.iter().flat_map(|it| it.search.renamings());
        let renamings = BTreeMap::from_iter(renamings);
        for device in self.processes.iter_mut().flat_map(Process::devices_mut) {
            if let Some(name) = renamings.get(&(device.hash.clone(), device.name.clone())) {
                device.name = name.clone();
            }
        }
        self.processes
    }
}

#[cfg(test)]
mod tests;
