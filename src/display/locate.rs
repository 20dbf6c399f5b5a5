//! Which device an initialised display is really on.

use super::{Record, record, update};
use crate::device::list::{self, Devices};
use crate::device::{Device, Facts, Home, Listed};
use crate::drm::{self, Hardware, sole};
use crate::egl::tokens::*;
use crate::egl::*;
use crate::os::sync::{Shared, in_turn};
use crate::vendor::{Vendor, native};

enum Place {
    Listed(&'static Device),
    New(Box<Facts>),
}

/// The display whose device the program asked for last.
static LAST_ASKED: Shared<Display> = Shared::new(Display::NONE);

/// The device of an initialised display.
pub fn device_of(vendor: &'static Vendor, display: Display) -> &'static Device {
    if let Some(device) = record(display).located {
        return device;
    }
    in_turn(|| {
        let known = record(display);
        let still_holds = |device: &&Device| {
            gbm_node(vendor, &known).is_none_or(|node| device.facts.has_node(node))
        };
        let claimed = known.claimed.filter(still_holds);
        let device = claimed
            .or(known.located)
            .unwrap_or_else(|| match find(vendor, display) {
                Place::Listed(device) => device,
                Place::New(facts) => list::adopt(vendor, *facts),
            });
        update(display, |record| record.located = Some(device));
        device
    })
}

/// As `device_of`, for the program's own question. The device is in its list from then on.
pub fn answer(vendor: &'static Vendor, display: Display) -> &'static Device {
    LAST_ASKED.with(|last| *last = display);
    let device = device_of(vendor, display);
    list::reveal(device);
    device
}

/// Puts the devices of initialised displays in the list. Those on a native display wait until the program
/// asks, since it may have freed that without terminating them.
pub fn reveal_all(vendor: &'static Vendor) {
    for display in vendor.initialized_displays() {
        let known = record(display);
        // In turn, so that the display is not terminated between the check and the search.
        let search = || {
            in_turn(|| {
                vendor
                    .require_initialized(display)
                    .ok()
                    .map(|()| device_of(vendor, display))
            })
        };
        if let Some(device) = (known.native == Native::NONE)
            .then(|| known.device().or_else(search))
            .flatten()
        {
            list::reveal(device);
        }
    }
}

/// The driver's handle for a device. ANGLE has one for each initialised display, and none otherwise.
pub fn vendor_handle(vendor: &'static Vendor, device: &Device) -> Option<DeviceHandle> {
    if device.facts.listed.is_some() {
        return Some(device.handle());
    }
    let displays = vendor.initialized_displays();
    let last = LAST_ASKED.with(|last| *last);
    let displays = displays
        .iter()
        .filter(|display| **display == last)
        .chain(&displays);
    let mut with_handles =
        displays.filter_map(|&display| Some((display, vendor.display_device(display)?)));
    with_handles
        .find(|&(display, _)| device_of(vendor, display) == device)
        .map(|(_, handle)| handle)
}

/// `EGL_BAD_MATCH` unless the driver put this display on `device`. The list is not changed.
pub fn check(vendor: &'static Vendor, display: Display, device: &'static Device) -> Result<()> {
    let place = find(vendor, display);
    let (facts, name) = match &place {
        Place::Listed(found) if *found == device => return Ok(()),
        Place::Listed(found) => (&found.facts, found.label().to_string()),
        Place::New(facts) => (
            &**facts,
            facts
                .renderer
                .as_ref()
                .map_or("another device".into(), |it| it.name.clone()),
        ),
    };
    // On a board, Mesa names the display controller through which it reaches the GPU.
    let display_nodes = device
        .facts
        .hardware
        .as_ref()
        .map_or(&[][..], |hardware| &hardware.display_nodes);
    if facts
        .hardware
        .iter()
        .flat_map(Hardware::own_nodes)
        .any(|node| display_nodes.contains(node))
    {
        return Ok(());
    }
    Err(BAD_MATCH.because(format!("the driver puts this display on {name}")))
}

/// The node under a display on a `gbm_device`.
fn gbm_node(vendor: &Vendor, record: &Record) -> Option<u64> {
    let is_gbm = record.native != Native::NONE
        && record.platform.or_else(|| native::platform(record.native)) == Some(PLATFORM_GBM_KHR);
    is_gbm.then(|| vendor.gbm_node(record.native)).flatten()
}

/// From the best evidence to the worst: the driver's word, the request, and what renders there.
fn find(vendor: &'static Vendor, display: Display) -> Place {
    let (devices, known, features) = (list::get(vendor), record(display), vendor.features());
    let all = || devices.all.iter().copied();
    let answer = vendor.display_device(display);
    if let Some(handle) = answer.filter(|_| all().any(|device| device.facts.listed.is_some())) {
        return list::known(handle).map(Place::Listed).unwrap_or_else(|| {
            Place::New(Box::new(Facts::listed(
                Listed::ask(vendor, handle),
                features,
                &devices.machine,
                false,
            )))
        });
    }

    let on_node =
        gbm_node(vendor, &known).and_then(|node| all().find(|device| device.facts.has_node(node)));
    let is_home = |device: &&Device| match device.facts.home {
        Home::Display(home) => home == display,
        ref home => {
            device.facts.listed.is_none()
                && !device.facts.is_adopted
                && home.request() == Some((known.platform, known.native))
        }
    };
    let has_no_rival =
        devices.machine.hardware.is_empty() && all().all(|device| device.facts.listed.is_none());
    let by_request = on_node
        .or_else(|| all().find(is_home))
        .or_else(|| sole(all()).filter(|_| has_no_rival));
    by_request.map_or_else(
        || by_renderer(vendor, display, &known, &devices),
        Place::Listed,
    )
}

fn by_renderer(vendor: &Vendor, display: Display, known: &Record, devices: &Devices) -> Place {
    let all = || devices.all.iter().copied();
    let renderer = vendor.renderer(display);
    let is_software = renderer.is_software;
    let has_name = |device: &&Device| {
        device
            .facts
            .renderer
            .as_ref()
            .is_some_and(|it| it.name == renderer.name)
    };
    let twin = if is_software {
        all().find(|device| device.is_software())
    } else {
        sole(all().filter(has_name))
    };
    if let Some(device) = twin {
        return Place::Listed(device);
    }

    let gpu = Facts::gpu_of(&renderer, &devices.machine, &drm::open_device_numbers());
    let home = match (known.native, gpu) {
        (Native::NONE, _) => Home::Display(display),
        // The program's connection or `gbm_device` will not outlive it, and the device must.
        (_, Some(_)) if gbm_node(vendor, known).is_some() => Home::Gbm(Vec::new()),
        _ if is_software => Home::shared(vendor.features())[0].clone(),
        _ => Home::Default,
    };
    let mut facts = Facts::on_display(home, gpu, Some(renderer));
    if is_software {
        facts.identity = "software".into();
    }
    devices
        .same_as(&facts)
        .map_or(Place::New(Box::new(facts)), Place::Listed)
}
