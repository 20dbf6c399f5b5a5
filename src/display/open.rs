//! Serves a request for a display: finds the device that is meant, and carries out the plan.

use super::plan::{Plan, Target, is_headless, plan};
use super::{Record, Request, locate, record, steer, update};
use crate::device::{Backing, Device, list};
use crate::driver::{Driver, gbm, native};
use crate::egl::tokens::*;
use crate::egl::*;
use crate::map::Map;
use crate::os::sync::{Shared, in_turn};
use crate::settings::settings;
use crate::trace::{self, events};

/// Makes the program's own call, if the driver has that function.
pub type Unchanged<'a> = Option<&'a dyn Fn() -> Result<Display>>;

/// `unchanged` is used whenever there is nothing to translate.
pub fn open(
    driver: &'static Driver,
    request: Request,
    unchanged: Unchanged<'_>,
) -> Result<Display> {
    let mut rest = request.clone();
    let device = device_meant(driver, &mut rest);
    let asked = device.as_ref().ok().copied().flatten();
    let opened = device.and_then(|device| match device {
        Some(device) => {
            on_device(driver, &rest, device).map(|(display, plan)| (display, Some(plan)))
        }
        None => as_driver_likes(driver, &rest, unchanged.filter(|_| rest == request))
            .map(|it| (it, None)),
    });
    if trace::is_on() {
        let asked = asked.map(Device::label);
        match &opened {
            Ok((Display::NONE, _)) => {
                events::display_refused(&request, None, "the driver has no such display")
            }
            Ok((display, None)) => {
                events::display_opened(*display, &request, None, &"left to the driver")
            }
            Ok((display, Some(plan))) => {
                events::display_opened(*display, &request, asked.as_ref(), plan)
            }
            Err(error) => events::display_refused(&request, asked.as_ref(), &error.to_string()),
        }
    }
    opened.map(|(display, _)| display)
}

/// The device that the program or the user named, if any. This takes the name out of the request.
fn device_meant(driver: &'static Driver, request: &mut Request) -> Result<Option<&'static Device>> {
    let explicit = request.attribs.take(DEVICE_EXT)?;
    let handle = DeviceHandle(request.native.0);
    if request.platform.is_none() && list::known(handle).is_some() {
        request.platform = Some(PLATFORM_DEVICE_EXT);
    }
    let is_selecting = settings().selectors.is_some();
    let has = |platform: Token| driver.capabilities().has_platform(platform);

    match (request.platform, explicit.filter(|&value| value != 0)) {
        (Some(PLATFORM_DEVICE_EXT), _) if explicit.is_some() => {
            Err(BAD_ATTRIBUTE.because("the device platform takes no EGL_DEVICE_EXT"))
        }
        (Some(PLATFORM_DEVICE_EXT), _) => {
            match list::get(driver)
                .shown
                .iter()
                .find(|device| device.handle() == handle)
            {
                Some(device) => Ok(Some(device)),
                // The driver may have devices that it does not list, as from `eglCreateDeviceANGLE`.
                None if has(PLATFORM_DEVICE_EXT) && !is_selecting => Ok(None),
                None => Err(BAD_PARAMETER.because("the native display is not a device")),
            }
        }
        (Some(PLATFORM_SURFACELESS_MESA), _) if request.native != Native::NONE => {
            Err(BAD_PARAMETER
                .because("the surfaceless platform takes only the default native display"))
        }
        (_, Some(value)) => match list::get(driver).named(value) {
            Some(device) => Ok(Some(device)),
            None => Err(BAD_DEVICE_EXT.because(format!(
                "EGL_DEVICE_EXT is {value:#x}, which is not a device"
            ))),
        },
        (Some(PLATFORM_SURFACELESS_MESA), None) if !has(PLATFORM_SURFACELESS_MESA) => {
            list::get(driver).first().map(Some)
        }
        (_, None) => is_selecting.then(|| list::get(driver).first()).transpose(),
    }
}

fn as_driver_likes(
    driver: &Driver,
    request: &Request,
    unchanged: Unchanged<'_>,
) -> Result<Display> {
    let mut display = match unchanged {
        Some(call) => call()?,
        None => driver.get_display(request.platform, request.native, &request.attribs)?,
    };
    if display == Display::NONE {
        return Ok(display);
    }
    if record(display).is_steered && request.attribs.is_empty() && request.platform.is_some() {
        // That spelling of an empty list belongs to an explicit device: see `steer::spellings`.
        display = driver.get_display(request.platform, request.native, &Attribs::default())?;
    }
    update(display, |record| {
        (record.platform, record.native) = (request.platform, request.native);
        record.note_use(is_headless(request.platform));
    });
    Ok(display)
}

impl Record {
    fn note_use(&mut self, is_headless: bool) {
        self.is_headless |= is_headless;
        self.has_windows |= !is_headless;
    }
}

type Opened = Result<(Display, Plan)>;

fn on_device(driver: &'static Driver, request: &Request, device: &'static Device) -> Opened {
    let attempt = |platform: Option<Token>, is_headless: bool| {
        let request = Request {
            platform,
            ..request.clone()
        };
        let plan = plan(
            &request,
            &target(driver, &request, device),
            driver.capabilities(),
        )?;
        let display = carry_out(driver, &plan, device)?;
        update(display, |record| record.note_use(is_headless));
        Ok((display, plan))
    };
    let opened = match (request.platform, request.native) {
        (Some(_), _) => attempt(request.platform, is_headless(request.platform)),
        (None, Native::NONE) => default_display(driver, device, &attempt),
        (None, native) => attempt(
            native::platform(native).filter(|&it| driver.capabilities().has_platform(it)),
            false,
        ),
    };
    opened.map_err(|error| match error.code {
        // libglvnd up to 1.7 loses the vendor's error on the device platform.
        SUCCESS if !request.attribs.is_empty() => BAD_ATTRIBUTE.because(error.reason),
        SUCCESS | NOT_INITIALIZED => BAD_MATCH.because(error.reason),
        _ => error,
    })
}

/// The window system's display on `device`, or with no window system, the device's headless display.
fn default_display(
    driver: &Driver,
    device: &Device,
    attempt: &dyn Fn(Option<Token>, bool) -> Opened,
) -> Opened {
    let (capabilities, backing) = (driver.capabilities(), &device.description.backing);
    let windowed = match native::platform(Native::NONE) {
        Some(platform) if capabilities.has_platform(platform) => {
            Some(attempt(Some(platform), false))
        }
        // ANGLE's default display, for one, has windows on a platform that it does not name.
        Some(_) if Backing::shared(capabilities).contains(backing) => Some(attempt(None, false)),
        _ => None,
    };
    // A server that is named but does not answer is no window system. Steering has found that out already.
    let is_silent = |opened: &Opened| match opened {
        Ok((display, Plan::Ask(_))) => driver.visit(*display, || ()).is_err(),
        Ok(_) => false,
        Err(error) => error.code == NOT_INITIALIZED,
    };
    // A board with no window system may still have windows on its default display, as with fbdev.
    let headless = || attempt(Some(PLATFORM_DEVICE_EXT), *backing != Backing::Default);
    windowed
        .filter(|opened| !is_silent(opened))
        .unwrap_or_else(headless)
}

fn target(driver: &'static Driver, request: &Request, device: &'static Device) -> Target<'static> {
    let master = request.attribs.get(DRM_MASTER_FD_EXT);
    let is_gbm =
        request.platform == Some(PLATFORM_GBM_KHR) && device.description.hardware.is_some();
    Target {
        description: &device.description,
        has_card: master.is_some() && device.has_card(),
        is_only_device: list::get(driver).has_only_one(),
        given_node: if is_gbm {
            driver.gbm_node(request.native)
        } else {
            master.and_then(|fd| crate::os::device_number(fd.try_into().ok()?))
        },
    }
}

fn carry_out(driver: &'static Driver, plan: &Plan, device: &'static Device) -> Result<Display> {
    match plan {
        Plan::Ask(request) => ask(driver, request, device),
        Plan::Steer(request) => steer::open(driver, request, device),
        Plan::Existing(display) => Ok(*display),
        Plan::OwnGbm {
            is_headless,
            master,
            attribs,
        } => {
            let gbm = own_gbm(driver, device, *is_headless, *master)?;
            let request = Request {
                platform: Some(PLATFORM_GBM_KHR),
                native: gbm.native,
                attribs: attribs.clone(),
            };
            let display = ask(driver, &request, device)?;
            // The driver may remember the handle from a `gbm_device` that once had the same address.
            update(display, |record| {
                (record.gbm, record.has_windows) = (is_headless.then_some(gbm), false)
            });
            Ok(display)
        }
    }
}

fn ask(driver: &'static Driver, request: &Request, device: &'static Device) -> Result<Display> {
    let display = driver.get_display(request.platform, request.native, &request.attribs)?;
    if request.platform == Some(PLATFORM_GBM_KHR) && device.description.is_nvidias() {
        // Without NVIDIA's GBM backend, libglvnd gives the node to Mesa, which renders in software.
        driver.visit(display, || locate::check(driver, display, device))??;
    }
    // The address of a `gbm_device` that the program has freed can come back, on another node.
    let may_be_new =
        request.platform == Some(PLATFORM_GBM_KHR) && driver.require_initialized(display).is_err();
    update(display, |record| {
        let is_reused = may_be_new && record.native == request.native;
        if record.claimed.is_some_and(|other| other != device) && !is_reused {
            return Err(
                BAD_MATCH.because("the driver has one display for this, and another device has it")
            );
        }
        (record.platform, record.native, record.claimed) =
            (request.platform, request.native, Some(device));
        Ok(display)
    })
}

/// Displays last for good, so these do too. The same request gets the same one.
fn own_gbm(
    driver: &Driver,
    device: &Device,
    is_headless: bool,
    master: Option<Attrib>,
) -> Result<&'static gbm::Device> {
    type Key = (usize, bool, Option<Attrib>);
    static OPEN: Shared<Map<Key, &'static gbm::Device>> = Shared::new(Map::new());
    let key = (device.index, is_headless, master);
    in_turn(|| {
        if let Some(gbm) = OPEN.with(|open| open.get(&key).copied()) {
            return Ok(gbm);
        }
        let mut gbm = Err("the driver renders on none of the device's nodes".into());
        for node in device.gbm_nodes() {
            gbm = gbm.or_else(|_| gbm::Device::open(driver, node));
        }
        let gbm = Box::leak(Box::new(
            gbm.map_err(|reason: String| BAD_MATCH.because(reason))?,
        ));
        Ok(OPEN.with(|open| *open.entry(key, gbm)))
    })
}
