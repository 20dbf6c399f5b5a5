//! The process's list of devices. It only ever grows, at its end.

use std::path::PathBuf;
use std::sync::Arc;

use super::description::Listed;
use super::discovery::synthesize;
use super::{Description, Device, identity, selector};
use crate::driver::Driver;
use crate::drm::{Hardware, Machine, Role, Stamp};
use crate::egl::tokens::BAD_DEVICE_EXT;
use crate::egl::{Attrib, DeviceHandle, Result};
use crate::os::output::warn;
use crate::os::sync::{Once, Shared, in_turn};
use crate::settings::{Select, settings};
use crate::trace::{self, events};

/// The list at one moment. A change makes a new one, so readers hold no lock.
#[derive(Clone, Default)]
pub struct Devices {
    pub machine: Arc<Machine>,
    pub all: Vec<&'static Device>,
    /// What the program gets from `eglQueryDevicesEXT`.
    pub shown: Vec<&'static Device>,
    /// Why `EGL_SHIM_DEVICE` cannot be met.
    unmet: Option<String>,
    stamp: Option<Stamp>,
    /// Nodes of GPUs that were passed over. udev grants access a moment after a node appears.
    denied: Vec<PathBuf>,
}

static CURRENT: Shared<Option<Arc<Devices>>> = Shared::new(None);

/// The list as far as it has been made.
pub fn so_far() -> Option<Arc<Devices>> {
    CURRENT.with(|current| current.clone())
}

/// The device with this handle. The list is not made for this, since handles come from it.
pub fn known(handle: DeviceHandle) -> Option<&'static Device> {
    so_far()?
        .all
        .iter()
        .copied()
        .find(|device| device.handle() == handle)
}

/// The list, made or brought up to date if need be.
pub fn get(driver: &'static Driver) -> Arc<Devices> {
    let fresh = || so_far().filter(|devices| devices.is_fresh());
    fresh().unwrap_or_else(|| in_turn(|| fresh().unwrap_or_else(|| rescan(driver))))
}

/// Adds the device of a display, unless it has been added meanwhile. The program's list gains it only by
/// `reveal`, so that the trace can name a device without changing what the program sees.
pub fn adopt(driver: &'static Driver, description: Description) -> &'static Device {
    in_turn(|| {
        let mut devices = Devices::clone(&get(driver));
        devices.same_as(&description).unwrap_or_else(|| {
            let device = devices.push(
                driver,
                Description {
                    is_adopted: true,
                    ..description
                },
            );
            CURRENT.with(|current| current.replace(Arc::new(devices)));
            device
        })
    })
}

/// The program has been told of this device, so it is in the program's list from now on.
pub fn reveal(device: &'static Device) {
    CURRENT.with(|current| {
        if let Some(devices) = current
            .as_mut()
            .filter(|it| device.description.is_adopted && !it.shown.contains(&device))
        {
            Arc::make_mut(devices).shown.push(device);
        }
    });
}

fn rescan(driver: &'static Driver) -> Arc<Devices> {
    let base = so_far();
    let mut devices = base.as_deref().cloned().unwrap_or_default();
    devices.stamp = Some(Stamp::now());
    let (machine, capabilities) = (Arc::new(Machine::read()), driver.capabilities());
    let before = std::mem::replace(&mut devices.machine, machine.clone());

    let listed: Vec<_> = driver
        .devices()
        .into_iter()
        .map(|handle| Listed::ask(driver, handle))
        .collect();
    let mut passed_over = Vec::new();
    if listed.is_empty() {
        let known: Vec<_> = devices
            .all
            .iter()
            .map(|device| &device.description)
            .collect();
        let discovery = synthesize(&machine, capabilities, &known, driver);
        discovery
            .found
            .into_iter()
            .for_each(|description| _ = devices.push(driver, description));
        passed_over = discovery.passed_over;
        let denied = machine.with_role(Role::Gpu).filter(|gpu| !gpu.may_open());
        devices.denied = denied
            .flat_map(Hardware::nodes)
            .filter(|it| !it.may_open)
            .map(|it| it.path.clone())
            .collect();
    }
    let is_alone = listed.iter().filter(|listed| !listed.is_software()).count() == 1;
    for description in listed
        .into_iter()
        .map(|listed| Description::listed(listed, capabilities, &machine, is_alone))
    {
        if devices.same_as(&description).is_none() {
            devices.push(driver, description);
        }
    }
    if trace::is_on() {
        super::events::passed_over(&devices, passed_over, &before);
    }
    match &settings().selectors {
        None => devices.show_the_rest(),
        Some(selectors) => devices.select(selectors),
    }
    // A thread that went out of turn may have finished first, and handed its devices out.
    let is_base =
        |current: &Arc<Devices>| base.as_ref().is_some_and(|base| Arc::ptr_eq(base, current));
    CURRENT.with(|current| {
        current.take_if(|current| is_base(current));
        current.get_or_insert(Arc::new(devices)).clone()
    })
}

impl Devices {
    fn is_fresh(&self) -> bool {
        self.stamp == Some(Stamp::now())
            && !self.denied.iter().any(|node| crate::os::may_open(node))
    }

    /// The listed device that `description` describe.
    pub fn same_as(&self, description: &Description) -> Option<&'static Device> {
        self.all
            .iter()
            .copied()
            .find(|device| match &description.listed {
                Some(listed) => device.handle() == listed.handle,
                None => device.description.identity == description.identity,
            })
    }

    /// The device that the value of `EGL_DEVICE_EXT` names, among those that the program may have.
    pub fn named(&self, value: Attrib) -> Option<&'static Device> {
        let shown = || self.shown.iter().copied();
        let by_handle = shown().find(|device| device.handle().0 == value as usize);
        by_handle.or_else(|| shown().find(|device| device.has_short_name(value)))
    }

    /// The device for a display that names none: the user's first choice, or else the first.
    pub fn first(&self) -> Result<&'static Device> {
        let reason = || {
            self.unmet
                .as_deref()
                .unwrap_or("the driver has no device that works")
        };
        self.shown
            .first()
            .copied()
            .ok_or_else(|| BAD_DEVICE_EXT.because(reason()))
    }

    fn push(&mut self, driver: &'static Driver, description: Description) -> &'static Device {
        let (hash, uuid) = identity::assign(&description.identity, |hash| {
            self.all.iter().any(|it| it.hash == hash)
        });
        let device: &Device = Box::leak(Box::new(Device {
            index: self.all.len(),
            hash,
            uuid: description
                .listed
                .as_ref()
                .and_then(|listed| listed.uuid)
                .unwrap_or(uuid),
            description,
            driver,
            probed: Once::new(),
            gbm_nodes: Once::new(),
            model: Once::new(),
            seen_renderer: Once::new(),
            strings: Once::new(),
        }));
        self.all.push(device);
        if trace::is_on() {
            super::events::found(device);
        }
        device
    }

    /// Whether the program could know of no other device.
    pub fn has_only_one(&self) -> bool {
        self.all
            .iter()
            .filter(|device| !device.description.is_adopted || self.shown.contains(device))
            .count()
            == 1
    }

    fn show_the_rest(&mut self) {
        for device in self
            .all
            .iter()
            .filter(|device| !device.description.is_adopted)
        {
            if !self.shown.contains(device) {
                self.shown.push(device);
            }
        }
    }

    fn select(&mut self, selectors: &str) {
        let mut chosen = match selector::chosen(selectors, &self.all) {
            Ok(chosen) => chosen,
            Err(message) => {
                if self.shown.is_empty() && self.unmet.is_none() {
                    warn(format_args!("{message}"));
                    events::unmet(selectors, &message);
                    self.unmet = Some(message);
                }
                return;
            }
        };
        let mode = settings().select;
        if mode == Select::Pin {
            chosen = vec![*self.shown.first().unwrap_or(&chosen[0])];
        }
        chosen.retain(|device| !self.shown.contains(device));
        for device in chosen {
            events::selected(&device.label(), selectors);
            self.shown.push(device);
        }
        match mode {
            Select::Only => {}
            Select::First => self.show_the_rest(),
            Select::Pin => self.shown.resize(self.all.len(), self.shown[0]),
        }
    }
}
