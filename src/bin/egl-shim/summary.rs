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
    /// The latest place in `processes` for each id. Ids come back.
    places: BTreeMap<u32, usize>,
}

impl Summary {
    /// The place of the event's process, which is added if it is new.
    pub fn place(&mut self, event: &Event, trace: &Path) -> usize {
        match self.places.get(&event.pid) {
            Some(&place) if !self.processes[place].is_succeeded_by(event) => place,
            _ => {
                self.places.insert(event.pid, self.processes.len());
                self.processes.push(Process::new(event.pid, trace));
                self.processes.len() - 1
            }
        }
    }

    /// Returns the place of the event's process.
    pub fn note(&mut self, event: Event, trace: &Path) -> usize {
        let place = self.place(&event, trace);
        self.processes[place].note(event);
        place
    }

    /// A device has a plain name until something has rendered on it. Each process gets the later one.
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
