//! A driver's devices at one moment, and which of them the program gets.

use std::path::PathBuf;
use std::sync::Arc;

use common::drm::{Machine, Stamp};
use common::egl::tokens::BAD_DEVICE_EXT;
use common::egl::{Attrib, DeviceHandle, Result};
use common::scheduler::gpu_numbers_in_use;
use common::settings::Select;
use common::system::may_open;

use super::job::Job;
use super::{Description, Device, Listing, selector};
use crate::os::output::warn;
use crate::os::settings::{is_selecting, selection, settings};
use crate::trace::{self, events};

/// A change makes a new snapshot, so readers hold no lock.
#[derive(Clone, Default)]
pub struct Snapshot {
    pub machine: Arc<Machine>,
    /// In the order of their indexes.
    devices: Vec<(&'static Device, State)>,
    /// The length of the program's list. Under `pin`, the first device fills every position that no other has.
    length: usize,
    /// Only read for a selector or the trace.
    pub job: Job,
    /// How many of the devices have had their `device` event.
    traced: usize,
    /// Why `EGL_SHIM_DEVICE` cannot be met.
    unmet: Option<String>,
    /// The state of `/dev/dri` when the list was made, if it has been.
    pub(super) stamp: Option<Stamp>,
    /// What the driver listed at that time.
    pub(super) drivers_list: Vec<DeviceHandle>,
    /// The denied nodes of GPUs that were passed over. `is_fresh` tries them again, because udev grants access a moment
    /// after a node appears.
    pub(super) denied: Vec<PathBuf>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    /// It was only found under a display. It is shown once the program asks for that display's
    /// device, so that the trace can name it without changing what the program sees.
    Unlisted,
    /// It is shown unless a selector leaves it out.
    Listed,
    /// It has this position in the program's list.
    Shown(usize),
    /// As `Shown`, and `EGL_SHIM_DEVICE` has matched it.
    Chosen(usize),
}

impl Snapshot {
    pub(super) fn is_whole(&self) -> bool {
        self.stamp.is_some()
    }

    pub(super) fn is_fresh(&self) -> bool {
        self.stamp == Some(Stamp::now()) && !self.denied.iter().any(|node| may_open(node))
    }

    pub fn all(&self) -> impl Iterator<Item = &'static Device> {
        self.devices.iter().map(|&(device, _)| device)
    }

    /// What the program gets from `eglQueryDevicesEXT`.
    pub fn shown(&self) -> Vec<&'static Device> {
        let mut positions = vec![None; self.length];
        for &(device, state) in &self.devices {
            if let State::Shown(position) | State::Chosen(position) = state {
                positions[position] = Some(device);
            }
        }
        positions
            .iter()
            .filter_map(|it| it.or(positions[0]))
            .collect()
    }

    pub(super) fn state(&self, device: &Device) -> Option<State> {
        Some(self.devices.iter().find(|(it, _)| *it == device)?.1)
    }

    pub fn is_chosen(&self, device: &Device) -> bool {
        matches!(self.state(device), Some(State::Chosen(_)))
    }

    pub(super) fn with_handle(&self, handle: DeviceHandle) -> Option<&'static Device> {
        self.all().find(|device| device.handle() == handle)
    }

    /// The device that has the same identity as this description.
    pub fn same_as(&self, description: &Description) -> Option<&'static Device> {
        let identity = description.identity(|| None);
        self.all()
            .find(|device| device.description().identity(|| device.reported_uuid()) == identity)
    }

    /// The device that the value of `EGL_DEVICE_EXT` names, among those that the program may have.
    pub fn named(&self, value: Attrib) -> Option<&'static Device> {
        let shown = self.shown();
        let by_handle = shown.iter().find(|it| it.handle().0 == value as usize);
        by_handle
            .or_else(|| shown.iter().find(|it| it.has_short_name(value)))
            .copied()
    }

    /// The device for a display that names none: the user's first choice, or else the first.
    pub fn first(&self) -> Result<&'static Device> {
        match (self.shown().first(), &self.unmet) {
            (Some(device), _) => Ok(device),
            (None, Some(reason)) => Err(BAD_DEVICE_EXT.because(reason)),
            (None, None) => Err(BAD_DEVICE_EXT.because("the driver has no device that works")),
        }
    }

    /// The allocation and rank by the present environment. A forked worker may have changed its parent's variables.
    pub fn job_now(&self) -> Job {
        match self.job.has_other_variables() {
            true => Job::read(&Machine::read(), self.all()),
            false => self.job.clone(),
        }
    }

    /// Whether the program could know of no other device.
    pub fn has_only_one(&self) -> bool {
        let states = self.devices.iter().map(|&(_, state)| state);
        states.filter(|&state| state != State::Unlisted).count() == 1
    }

    pub(super) fn push(&mut self, device: &'static Device, state: State) -> &'static Device {
        if self.is_whole() {
            device.listing.set(Listing {
                index: self.devices.len(),
                previous: self.all().last(),
            });
        }
        self.devices.push((device, state));
        // With a selector, `select` traces a listed device, since only then is it known whether the trace may start it.
        if self.is_whole() && (state == State::Unlisted || !is_selecting()) {
            self.trace_new_devices(|it| it == device);
        }
        device
    }

    fn trace_new_devices(&mut self, may_start: impl Fn(&Device) -> bool) {
        if settings().trace.is_some() {
            for device in self.all().skip(self.traced) {
                super::events::found(device, may_start(device));
            }
        }
        self.traced = self.devices.len();
    }

    /// Puts the device at the end of the program's list, unless it is in that already.
    pub(super) fn show(&mut self, device: &Device) {
        for (_, state) in self.devices.iter_mut().filter(|(it, _)| *it == device) {
            if let State::Unlisted | State::Listed = state {
                *state = State::Shown(self.length);
                self.length += 1;
            }
        }
    }

    pub(super) fn show_the_rest(&mut self) {
        for (device, state) in self.devices.clone() {
            if state == State::Listed {
                self.show(device);
            }
        }
    }

    pub(super) fn select(&mut self, selectors: &str) {
        let (all, mode) = (Vec::from_iter(self.all()), selection().select);
        let most = if mode == Select::Pin { 1 } else { usize::MAX };
        let mut matched = match selector::select(selectors, &all, &self.machine, &self.job, most) {
            Ok(matched) => matched,
            Err(message) => {
                self.trace_new_devices(|_| false);
                return self.note_unmet(selectors, message);
            }
        };
        if mode == Select::Pin {
            let is_pinned = all.iter().any(|device| self.is_chosen(device));
            matched.truncate(if is_pinned { 0 } else { 1 });
        }
        self.trace_new_devices(|it| mode == Select::First || matched.contains(&it));
        for device in matched {
            self.show(device);
            if let Some((_, state)) = self.devices.iter_mut().find(|(it, _)| *it == device)
                && let State::Shown(position) = *state
            {
                *state = State::Chosen(position);
                if trace::is_on() {
                    events::selected(&device.label(), selectors);
                }
            }
        }
        match mode {
            Select::Only => {}
            Select::First => self.show_the_rest(),
            Select::Pin => self.length = self.length.max(all.len()).max(gpu_numbers_in_use()),
        }
    }

    fn note_unmet(&mut self, selectors: &str, message: String) {
        if self.length == 0 && self.unmet.is_none() {
            warn(format_args!("{message}"));
            events::unmet(selectors, &message);
            self.unmet = Some(message);
        }
    }
}
