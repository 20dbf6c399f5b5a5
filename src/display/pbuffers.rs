//! Pbuffers for the shim's headless GBM displays, where the driver has none, as Mesa does not.
//!
//! Each is a window surface on a `gbm_surface` that is never swapped, so it keeps its pixels.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{record, update};
use crate::driver::{Driver, gbm};
use crate::egl::tokens::*;
use crate::egl::*;
use crate::map::Map;
use crate::os::sync::Shared;

/// The side that configs promise where the driver states none, and the side beyond which none is tried.
const PROMISED_SIDE: Int = 4096;
const LONGEST_SIDE: Attrib = 16384;

pub struct Pbuffer {
    _window: gbm::Window,
    /// The attributes that a window does not have, or has other values for.
    attribs: Attribs,
}

impl Pbuffer {
    pub fn query(&self, name: Token) -> Option<Int> {
        self.attribs.get(name).map(|value| value as Int)
    }
}

/// The draw and the read surface.
type Bound = [Option<Arc<Pbuffer>>; 2];

static ANY_SUPPLIED: AtomicBool = AtomicBool::new(false);
static PBUFFERS: Shared<Map<(Display, Surface), Arc<Pbuffer>>> = Shared::new(Map::new());

thread_local! {
    /// A surface that is destroyed while it is current lives on, so its window must.
    static CURRENT: Cell<ManuallyDrop<Bound>> = const { Cell::new(ManuallyDrop::new([None, None])) };
}

/// Decides, for a display that has just been initialised, whether the shim supplies its pbuffers.
pub fn start(driver: &Driver, display: Display) -> bool {
    let any_pbuffer = Attribs::of(&[(SURFACE_TYPE, PBUFFER_BIT), (RENDERABLE_TYPE, 0)]);
    let is_needed =
        record(display).gbm.is_some() && driver.configs(display, &any_pbuffer) == Ok(Vec::new());
    update(display, |record| record.supplies_pbuffers = is_needed);
    ANY_SUPPLIED.fetch_or(is_needed, Relaxed);
    is_needed
}

pub fn are_any_supplied() -> bool {
    ANY_SUPPLIED.load(Relaxed)
}

pub fn are_supplied(display: Display) -> bool {
    are_any_supplied() && record(display).supplies_pbuffers
}

pub fn get(display: Display, surface: Surface) -> Option<Arc<Pbuffer>> {
    are_any_supplied()
        .then(|| PBUFFERS.with(|pbuffers| pbuffers.get(&(display, surface)).cloned()))
        .flatten()
}

/// Software renderers draw into the kernel's dumb buffers, which are only sure to come in 32 bits a pixel.
pub fn suits(driver: &Driver, display: Display, config: Config) -> Result<bool> {
    let has_windows =
        driver.config_attrib(display, config, SURFACE_TYPE)? as Attrib & WINDOW_BIT != 0;
    Ok(
        has_windows
            && !matches!(driver.config_attrib(display, config, BUFFER_SIZE)?, 1..=16 | 33..),
    )
}

/// `eglChooseConfig`. A program that leaves the surface type at its default, windows, can only mean pbuffers.
pub fn choose(driver: &Driver, display: Display, wanted: Attribs) -> Result<Vec<Config>> {
    let mask = wanted.get(SURFACE_TYPE).unwrap_or(WINDOW_BIT);
    let is_by_id = wanted.get(CONFIG_ID).is_some_and(|id| id != DONT_CARE);
    if is_by_id || mask == DONT_CARE || mask & (PBUFFER_BIT | WINDOW_BIT) == 0 {
        return driver.configs(display, &wanted);
    }
    let mut configs = driver.configs(
        display,
        &wanted
            .without(SURFACE_TYPE)
            .with(SURFACE_TYPE, mask & !PBUFFER_BIT),
    )?;
    configs.retain(|&config| suits(driver, display, config) == Ok(true));
    Ok(configs)
}

/// An attribute of a config that suits, given the driver's answer.
pub fn config_attrib(name: Token, drivers: Int) -> Int {
    match name {
        SURFACE_TYPE => drivers | PBUFFER_BIT as Int,
        MAX_PBUFFER_WIDTH | MAX_PBUFFER_HEIGHT if drivers == 0 => PROMISED_SIDE,
        MAX_PBUFFER_PIXELS if drivers == 0 => PROMISED_SIDE * PROMISED_SIDE,
        _ => drivers,
    }
}

pub fn create(
    driver: &Driver,
    display: Display,
    config: Config,
    given: &Attribs,
) -> Result<Surface> {
    let gbm = record(display)
        .gbm
        .ok_or_else(|| BAD_DISPLAY.because("the display is not on GBM"))?;
    if !suits(driver, display, config)? {
        return Err(BAD_MATCH.because("the config has no pbuffers"));
    }
    let format = driver.config_attrib(display, config, NATIVE_VISUAL_ID)?;
    let mut own = Attribs::of(&[
        (WIDTH, 0),
        (HEIGHT, 0),
        (LARGEST_PBUFFER, 0),
        (TEXTURE_FORMAT, NO_TEXTURE.value()),
        (TEXTURE_TARGET, NO_TEXTURE.value()),
        (MIPMAP_TEXTURE, 0),
        (MIPMAP_LEVEL, 0),
    ]);
    let mut windows = Attribs::default();
    for (name, value) in given.iter() {
        match name {
            WIDTH | HEIGHT if value < 0 => {
                return Err(BAD_PARAMETER.because(format!("{name} is negative")));
            }
            TEXTURE_FORMAT | TEXTURE_TARGET if value != NO_TEXTURE.value() => {
                return Err(
                    BAD_ATTRIBUTE.because("this display's configs cannot be bound to textures")
                );
            }
            RENDER_BUFFER | MIPMAP_LEVEL => {
                return Err(BAD_ATTRIBUTE.because(format!("a pbuffer takes no {name}")));
            }
            _ if own.get(name).is_some() => own = own.with(name, value),
            _ => windows = windows.with(name, value),
        }
    }

    let side = |name: Token, most: Token| -> Result<Attrib> {
        let wanted = own.get(name).unwrap_or(0);
        if own.get(LARGEST_PBUFFER) != Some(0) {
            Ok(wanted
                .min(config_attrib(most, driver.config_attrib(display, config, most)?) as Attrib))
        } else if wanted > LONGEST_SIDE {
            Err(BAD_ALLOC.because(format!("{name} is over {LONGEST_SIDE}")))
        } else {
            Ok(wanted)
        }
    };
    let (width, height) = (
        side(WIDTH, MAX_PBUFFER_WIDTH)?,
        side(HEIGHT, MAX_PBUFFER_HEIGHT)?,
    );
    // A pbuffer may be empty, but a window may not.
    let window = gbm.window(width.max(1) as u32, height.max(1) as u32, format as u32)?;
    let surface = window.surface(driver, display, config, &windows)?;
    let pbuffer = Arc::new(Pbuffer {
        _window: window,
        attribs: own.with(WIDTH, width).with(HEIGHT, height),
    });
    // Dropping calls libgbm, so here and below it happens outside the lock.
    drop(take(display, surface));
    PBUFFERS.with(|pbuffers| _ = pbuffers.entry((display, surface), pbuffer));
    Ok(surface)
}

/// Takes a pbuffer out of the table. Keep it until the driver has destroyed the surface.
pub fn take(display: Display, surface: Surface) -> Option<Arc<Pbuffer>> {
    PBUFFERS.with(|pbuffers| pbuffers.remove(&(display, surface)))
}

pub(super) fn forget_all(display: Display) {
    drop(PBUFFERS.with(|pbuffers| pbuffers.extract(|key| key.0 == display)));
}

/// This thread's draw and read surfaces have changed.
pub fn note_current(bound: Bound) {
    drop(ManuallyDrop::into_inner(
        CURRENT.replace(ManuallyDrop::new(bound)),
    ));
}
