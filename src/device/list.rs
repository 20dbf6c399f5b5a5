//! Makes a driver's list of devices, and keeps it up to date. It only ever grows, at its end.

use std::path::PathBuf;
use std::sync::Arc;

use common::drm::{Hardware, Machine, Role, Stamp};
use common::egl::DeviceHandle;

use super::discovery::discover;
use super::job::{self, Job};
use super::snapshot::{Snapshot, State};
use super::{Description, Device, events, variables};
use crate::driver::Driver;
use crate::os::lock::{self, Resource};
use crate::os::settings::{is_selecting, selection};
use crate::os::sync::Shared;
use crate::trace;

pub struct DeviceList {
    driver: &'static Driver,
    /// Until something needs the whole list, this has only the devices of the program's displays.
    current: Shared<Arc<Snapshot>>,
}

impl DeviceList {
    pub fn new(driver: &'static Driver) -> Self {
        Self {
            driver,
            current: Shared::default(),
        }
    }

    fn current(&self) -> Arc<Snapshot> {
        self.current.get()
    }

    fn exclusively<T>(&self, work: impl FnOnce() -> T) -> T {
        lock::exclusive(Resource::DeviceList(self as *const Self as usize), work)
    }

    /// Changes a copy of the snapshot, so that `change` may call the driver while other threads read the list.
    fn update<T>(&self, change: impl FnOnce(&mut Snapshot) -> T) -> T {
        self.exclusively(|| {
            let mut snapshot = Snapshot::clone(&self.current());
            let result = change(&mut snapshot);
            self.current.with(|current| *current = Arc::new(snapshot));
            result
        })
    }

    /// The whole list, if it has been made.
    pub fn so_far(&self) -> Option<Arc<Snapshot>> {
        Some(self.current()).filter(|snapshot| snapshot.is_whole())
    }

    /// The whole list, made or brought up to date if need be.
    pub fn get(&self) -> Arc<Snapshot> {
        let fresh = || Some(self.current()).filter(|snapshot| snapshot.is_fresh());
        fresh().unwrap_or_else(|| self.exclusively(|| fresh().unwrap_or_else(|| self.rescan())))
    }

    /// For the program's own `eglQueryDevicesEXT`. A driver that lists devices is asked each time,
    /// since a vendor can gain one while `/dev/dri` stays the same.
    pub fn refresh(&self) {
        let known = self
            .so_far()
            .filter(|_| self.driver.capabilities().lists_devices);
        match known {
            // Mesa 26's list shrinks while another thread steers with `LIBGL_ALWAYS_SOFTWARE`. That costs a rescan.
            Some(known) if self.driver.lists_other_than(&known.drivers_list) => {
                self.exclusively(|| self.rescan());
            }
            Some(known) if !known.drivers_list.is_empty() => {}
            _ => drop(self.get()),
        }
    }

    /// The device with this handle. The list is not made for this, since handles come from it.
    pub fn find(&self, handle: DeviceHandle) -> Option<&'static Device> {
        self.current().with_handle(handle)
    }

    /// The device of a display, which is added unless it is there. The list is not made for this,
    /// since that would probe every other GPU.
    pub fn insert(&self, machine: &Arc<Machine>, description: Description) -> &'static Device {
        let device = self.update(|snapshot| match snapshot.same_as(&description) {
            Some(device) => device,
            None => snapshot.push(self.synthesize(machine, description), State::Unlisted),
        });
        // The trace needs the device's index.
        if trace::is_on() {
            self.get();
        }
        device
    }

    /// As `insert`, for a device that the driver has but need not list.
    pub fn insert_handle(&self, handle: DeviceHandle) -> &'static Device {
        self.find(handle).unwrap_or_else(|| {
            self.get();
            self.update(|snapshot| self.add_handle(snapshot, handle, State::Unlisted))
        })
    }

    /// The program has been told of this device, so it is in the program's list from now on.
    pub fn show(&self, device: &'static Device) {
        if self.current().state(device) == Some(State::Unlisted) {
            self.update(|snapshot| snapshot.show(device));
        }
    }

    fn add_handle(
        &self,
        snapshot: &mut Snapshot,
        handle: DeviceHandle,
        state: State,
    ) -> &'static Device {
        match snapshot.with_handle(handle) {
            Some(device) => device,
            None => snapshot.push(
                Device::new(self.driver, &snapshot.machine, Some(handle)),
                state,
            ),
        }
    }

    fn synthesize(&self, machine: &Arc<Machine>, description: Description) -> &'static Device {
        let device = Device::new(self.driver, machine, None);
        device.description.set(description);
        device
    }

    fn rescan(&self) -> Arc<Snapshot> {
        let base = self.current();
        let (mut snapshot, early) = match base.is_whole() {
            true => (Snapshot::clone(&base), &Snapshot::default()),
            false => (Snapshot::default(), &*base),
        };
        snapshot.stamp = Some(Stamp::now());
        let machine = Machine::read();
        snapshot.machine = Arc::new(job::confine(machine.clone()));

        let handles = variables::listed_by(self.driver);
        snapshot.drivers_list = handles.clone();
        let mut passed_over = Vec::new();
        if handles.is_empty() {
            passed_over = self.add_discovered(&mut snapshot, early);
            snapshot.denied = denied_nodes(&machine);
        }
        for handle in handles {
            self.add_handle(&mut snapshot, handle, State::Listed);
        }
        // A rescan after a hotplug keeps the first allocation, even if the scheduler's variables have changed since.
        let is_settled = base.is_whole() && base.job.has_other_variables();
        if !is_settled && (trace::is_on() || is_selecting()) {
            snapshot.job = Job::read(&machine, snapshot.all());
        }
        if let Some(variables) = snapshot.job.variables().filter(|_| !base.is_whole()) {
            trace::events::allocation(variables);
        }
        if trace::is_on() {
            events::passed_over(&snapshot, passed_over, &base.machine);
        }
        match &selection().selectors {
            None => snapshot.show_the_rest(),
            Some(selectors) => snapshot.select(selectors),
        }

        // A thread whose wait for the lock timed out may have finished first, and handed its devices to the program.
        // Then that thread's list stands.
        self.current.with(|current| {
            if Arc::ptr_eq(current, &base) || !current.is_whole() {
                *current = Arc::new(snapshot);
            }
            current.clone()
        })
    }

    /// Adds the devices of a driver that lists none. `early` has those made for displays before there was a list. They
    /// keep their handles, which the program may have. Returns what was passed over, with the reasons.
    fn add_discovered(&self, snapshot: &mut Snapshot, early: &Snapshot) -> Vec<(String, String)> {
        let machine = snapshot.machine.clone();
        let known: Vec<_> = snapshot.all().map(Device::description).collect();
        let (found, passed_over) =
            discover(&machine, self.driver.capabilities(), &known, &self.driver);
        for description in found {
            let device = match early.same_as(&description) {
                Some(device) => {
                    device.rediscovered.set(description);
                    device
                }
                None => self.synthesize(&machine, description),
            };
            snapshot.push(device, State::Listed);
        }
        for device in early.all() {
            match (snapshot.state(device), early.state(device)) {
                (Some(_), _) => continue,
                (None, Some(State::Unlisted)) => snapshot.push(device, State::Unlisted),
                (None, _) => snapshot.push(device, State::Listed),
            };
        }
        passed_over
    }
}

fn denied_nodes(machine: &Machine) -> Vec<PathBuf> {
    let gpus = machine.with_role(Role::Gpu).filter(|gpu| !gpu.may_open());
    let nodes = gpus.flat_map(|gpu| Hardware::nodes(gpu).chain(gpu.bus.non_drm_node()));
    nodes
        .filter(|node| !node.may_open)
        .map(|node| node.path.clone())
        .collect()
}
