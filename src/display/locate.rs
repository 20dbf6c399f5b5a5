//! Which device an initialised display is really on.

use super::{Record, record, update};
use crate::device::list::{self, Devices};
use crate::device::{Backing, Description, Device, Listed};
use crate::driver::{Driver, native};
use crate::drm::{self, Hardware, sole};
use crate::egl::tokens::*;
use crate::egl::*;
use crate::os::sync::{Shared, in_turn};

enum Place {
    Listed(&'static Device),
    New(Box<Description>),
}

/// The display whose device the program asked for last.
static LAST_ASKED: Shared<Display> = Shared::new(Display::NONE);

/// The device of an initialised display.
pub fn device_of(driver: &'static Driver, display: Display) -> &'static Device {
    if let Some(device) = record(display).located {
        return device;
    }
    in_turn(|| {
        let known = record(display);
        let still_holds = |device: &&Device| {
            gbm_node(driver, &known).is_none_or(|node| device.description.has_node(node))
        };
        let claimed = known.claimed.filter(still_holds);
        let device = claimed
            .or(known.located)
            .unwrap_or_else(|| match find(driver, display) {
                Place::Listed(device) => device,
                Place::New(description) => list::adopt(driver, *description),
            });
        update(display, |record| record.located = Some(device));
        device
    })
}

/// As `device_of`, for the program's own question. The device is in its list from then on.
pub fn answer(driver: &'static Driver, display: Display) -> &'static Device {
    LAST_ASKED.with(|last| *last = display);
    let device = device_of(driver, display);
    list::reveal(device);
    device
}

/// Puts the devices of initialised displays in the list. Those on a native display wait until the program
/// asks, since it may have freed that without terminating them.
pub fn reveal_all(driver: &'static Driver) {
    for display in driver.initialized_displays() {
        let known = record(display);
        // In turn, so that the display is not terminated between the check and the search.
        let search = || {
            in_turn(|| {
                driver
                    .require_initialized(display)
                    .ok()
                    .map(|()| device_of(driver, display))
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
pub fn driver_handle(driver: &'static Driver, device: &Device) -> Option<DeviceHandle> {
    if device.description.listed.is_some() {
        return Some(device.handle());
    }
    let displays = driver.initialized_displays();
    let last = LAST_ASKED.with(|last| *last);
    let displays = displays
        .iter()
        .filter(|display| **display == last)
        .chain(&displays);
    let mut with_handles =
        displays.filter_map(|&display| Some((display, driver.display_device(display)?)));
    with_handles
        .find(|&(display, _)| device_of(driver, display) == device)
        .map(|(_, handle)| handle)
}

/// `EGL_BAD_MATCH` unless the driver put this display on `device`. The list is not changed.
pub fn check(driver: &'static Driver, display: Display, device: &'static Device) -> Result<()> {
    let place = find(driver, display);
    let (description, name) = match &place {
        Place::Listed(found) if *found == device => return Ok(()),
        Place::Listed(found) => (&found.description, found.label().to_string()),
        Place::New(description) => (
            &**description,
            description
                .renderer
                .as_ref()
                .map_or("another device".into(), |it| it.name.clone()),
        ),
    };
    // On a board, Mesa names the display controller through which it reaches the GPU.
    let display_nodes = device
        .description
        .hardware
        .as_ref()
        .map_or(&[][..], |hardware| &hardware.display_nodes);
    if description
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
fn gbm_node(driver: &Driver, record: &Record) -> Option<u64> {
    let is_gbm = record.native != Native::NONE
        && record.platform.or_else(|| native::platform(record.native)) == Some(PLATFORM_GBM_KHR);
    is_gbm.then(|| driver.gbm_node(record.native)).flatten()
}

/// From the best evidence to the worst: the driver's word, the request, and what renders there.
fn find(driver: &'static Driver, display: Display) -> Place {
    let (devices, known, capabilities) =
        (list::get(driver), record(display), driver.capabilities());
    let all = || devices.all.iter().copied();
    let answer = driver.display_device(display);
    if let Some(handle) = answer.filter(|_| all().any(|device| device.description.listed.is_some()))
    {
        return list::known(handle).map(Place::Listed).unwrap_or_else(|| {
            Place::New(Box::new(Description::listed(
                Listed::ask(driver, handle),
                capabilities,
                &devices.machine,
                false,
            )))
        });
    }

    let on_node = gbm_node(driver, &known)
        .and_then(|node| all().find(|device| device.description.has_node(node)));
    let is_home = |device: &&Device| match device.description.backing {
        Backing::Display(backing) => backing == display,
        ref backing => {
            device.description.listed.is_none()
                && !device.description.is_adopted
                && backing.request() == Some((known.platform, known.native))
        }
    };
    let has_no_rival = devices.machine.hardware.is_empty()
        && all().all(|device| device.description.listed.is_none());
    let by_request = on_node
        .or_else(|| all().find(is_home))
        .or_else(|| sole(all()).filter(|_| has_no_rival));
    by_request.map_or_else(
        || by_renderer(driver, display, &known, &devices),
        Place::Listed,
    )
}

fn by_renderer(driver: &Driver, display: Display, known: &Record, devices: &Devices) -> Place {
    let all = || devices.all.iter().copied();
    let renderer = driver.renderer(display);
    let is_software = renderer.is_software;
    let has_name = |device: &&Device| {
        device
            .description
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

    let gpu = Description::gpu_of(&renderer, &devices.machine, &drm::open_device_numbers());
    let backing = match (known.native, gpu) {
        (Native::NONE, _) => Backing::Display(display),
        // The program's connection or `gbm_device` will not outlive it, and the device must.
        (_, Some(_)) if gbm_node(driver, known).is_some() => Backing::Gbm(Vec::new()),
        _ if is_software => Backing::shared(driver.capabilities())[0].clone(),
        _ => Backing::Default,
    };
    let mut description = Description::on_display(backing, gpu, Some(renderer));
    if is_software {
        description.identity = "software".into();
    }
    devices
        .same_as(&description)
        .map_or(Place::New(Box::new(description)), Place::Listed)
}
