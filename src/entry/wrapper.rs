//! All that the shim keeps for one libEGL that the program uses.

use std::ffi::CString;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use common::egl::{Context, Display, Extensions};

use super::statistics::Statistics;
use crate::device::{Device, DeviceList};
use crate::display::Displays;
use crate::driver::Driver;
use crate::driver::library::{Addresses, LibEgl, Reason};
use crate::os::output::warn;
use crate::os::sync::{HandleMap, Once, Shared};
use crate::trace::{self, events};

/// Whether the table's `watch` rows go to their handlers.
static WATCHING: AtomicBool = AtomicBool::new(false);
/// How many wrappers have been opened.
static COUNT: AtomicUsize = AtomicUsize::new(0);
/// The wrappers whose libEGL is still loaded, oldest first.
static OPEN: Shared<Vec<&'static Wrapper>> = Shared::new(Vec::new());

pub struct Wrapper {
    /// The number of the set that first used this wrapper. It indexes the thread-local arrays, as in `unread`.
    pub number: usize,
    pub driver: &'static Driver,
    pub devices: &'static DeviceList,
    pub displays: Displays,
    pub statistics: Statistics,
    /// Contexts that have not been current yet, so that their `GL_RENDERER` is still unknown.
    pub new_contexts: HandleMap<(Display, Context), ()>,
    pub client_string: Once<(CString, Extensions)>,
    /// The program's `EGL_KHR_debug` callback. The driver has a relay in its place.
    pub debug_callback: AtomicUsize,
}

pub fn open() -> Vec<&'static Wrapper> {
    OPEN.get()
}

/// The device of this thread's current context, or else of a display that is initialised.
pub fn current_device() -> Option<&'static Device> {
    let of_context = |wrapper: &&Wrapper| {
        let Wrapper {
            driver, displays, ..
        } = wrapper;
        // Do not call a libEGL that has no initialised display: the call could make libglvnd load its vendors.
        driver.initialized_displays().first()?;
        let device = displays.device_of(driver.current_display()?).ok()?;
        driver
            .current_renderer()
            .inspect(|it| device.note_renderer(it));
        Some(device)
    };
    let of_display = |wrapper: &&Wrapper| {
        let mut displays = wrapper.driver.initialized_displays().into_iter();
        displays.find_map(|display| wrapper.displays.device_of(display).ok())
    };
    let open = open();
    open.iter()
        .find_map(of_context)
        .or_else(|| open.iter().find_map(of_display))
}

#[inline(always)]
pub fn is_watching() -> bool {
    WATCHING.load(Relaxed)
}

pub fn start_watching() {
    // Load first: an unconditional store would bounce this cache line between rendering threads.
    if !is_watching() {
        WATCHING.store(true, Relaxed);
    }
}

impl Wrapper {
    pub fn new(
        number: usize,
        library: &'static Result<LibEgl, String>,
        functions: &Addresses,
    ) -> Self {
        trace::start();
        if trace::is_on() {
            start_watching();
        }
        let driver: &Driver = Box::leak(Box::new(Driver::new(library, functions)));
        let devices: &DeviceList = Box::leak(Box::new(DeviceList::new(driver)));
        Self {
            number,
            driver,
            devices,
            displays: Displays::new(driver, devices),
            statistics: Statistics::default(),
            new_contexts: HandleMap::default(),
            client_string: Once::new(),
            debug_callback: AtomicUsize::new(0),
        }
    }

    /// Registers and announces the wrapper. Threads that race each make one, and only the winner's is opened.
    pub fn open(&'static self, reason: Reason) {
        OPEN.with(|open| open.push(self));
        let ordinal = COUNT.fetch_add(1, Relaxed);
        match self.driver.library {
            Ok(library) if trace::is_on() => {
                let path = library.path().to_string_lossy();
                events::library(&path, reason.describe(), ordinal);
            }
            Ok(_) => {}
            Err(cause) => warn(format_args!("{cause}")),
        }
    }

    pub fn summarize(&self) {
        self.statistics.summarize(self.devices);
    }

    /// Its libEGL is being unloaded.
    pub fn close(&self) {
        self.summarize();
        self.driver.release();
        OPEN.with(|open| open.retain(|it| !std::ptr::eq(*it, self)));
    }
}
