//! Pbuffers for the shim's headless GBM displays, where the driver has none, as Mesa does not.
//!
//! Each is a window surface on a `gbm_surface` that is never swapped, so it keeps its pixels.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use common::egl::tokens::*;
use common::egl::*;

use super::Displays;
use super::record::{PbufferSource, Surfaces};
use crate::driver::gbm;
use crate::os::sync::HandleMap;

/// `EGL_MAX_PBUFFER_WIDTH` and `EGL_MAX_PBUFFER_HEIGHT`, where the driver's config has 0.
const PROMISED_SIDE: Int = 4096;
/// A greater width or height is `EGL_BAD_ALLOC`, with no call to libgbm.
const LONGEST_SIDE: Attrib = 16384;

pub struct Pbuffer {
    _window: gbm::Surface,
    /// The attributes that a window does not have, or has other values for.
    attribs: Attribs,
    surface: (Display, Surface),
    is_destroyed: AtomicBool,
}

impl Pbuffer {
    pub fn query(&self, name: Token) -> Option<Int> {
        self.attribs.get(name).map(|value| value as Int)
    }
}

/// The pbuffers that the shim has supplied on one driver's displays.
#[derive(Default)]
pub struct Pbuffers {
    is_supplying: AtomicBool,
    by_surface: HandleMap<(Display, Surface), Arc<Pbuffer>>,
}

/// A pbuffer that is current, and the address of the `Pbuffers` that it came from.
type Current = (usize, Arc<Pbuffer>);

thread_local! {
    /// EGL defers `eglDestroySurface` while the surface is current, so this keeps its `gbm_surface` alive as long.
    static CURRENT: Cell<ManuallyDrop<Vec<Current>>> = const { Cell::new(ManuallyDrop::new(Vec::new())) };
}

impl Pbuffers {
    /// Whether the shim supplies the pbuffers of any display.
    pub fn is_supplying(&self) -> bool {
        self.is_supplying.load(Relaxed)
    }

    fn address(&self) -> usize {
        self as *const Self as usize
    }

    pub fn get(&self, display: Display, surface: Surface) -> Option<Arc<Pbuffer>> {
        if !self.is_supplying() {
            return None;
        }
        // Look among this thread's current pbuffers first, so that `eglSwapBuffers` takes no lock that threads share.
        let current = CURRENT.take();
        let own = current.iter().find(|(owner, pbuffer)| {
            *owner == self.address()
                && pbuffer.surface == (display, surface)
                && !pbuffer.is_destroyed.load(Relaxed)
        });
        let own = own.map(|(_, pbuffer)| pbuffer.clone());
        CURRENT.set(current);
        own.or_else(|| self.by_surface.get((display, surface)))
    }

    /// Takes a pbuffer out of the table. Keep it until the driver has destroyed the surface.
    pub fn take(&self, display: Display, surface: Surface) -> Option<Arc<Pbuffer>> {
        let pbuffer = self.by_surface.remove((display, surface))?;
        pbuffer.is_destroyed.store(true, Relaxed);
        Some(pbuffer)
    }

    pub(super) fn forget_all(&self, display: Display) {
        for pbuffer in self.by_surface.extract(|(its, _)| its == display) {
            pbuffer.is_destroyed.store(true, Relaxed);
        }
    }

    /// This thread's draw and read surfaces have changed.
    pub fn note_current(&self, bound: [Option<Arc<Pbuffer>>; 2]) {
        let owner = self.address();
        let before = ManuallyDrop::into_inner(CURRENT.take());
        let others = before
            .iter()
            .filter(|(its_owner, _)| *its_owner != owner)
            .cloned();
        let ours = bound.into_iter().flatten().map(|pbuffer| (owner, pbuffer));
        CURRENT.set(ManuallyDrop::new(others.chain(ours).collect()));
    }
}

impl Displays {
    /// Decides, for a display that has just been initialised, whether the shim supplies its pbuffers.
    pub(super) fn choose_pbuffer_source(&self, display: Display) {
        let PbufferSource::DriverIfAny(gbm) = self.record(display).pbuffers else {
            return;
        };
        let any_pbuffer = Attribs::of(&[(SURFACE_TYPE, PBUFFER_BIT), (RENDERABLE_TYPE, 0)]);
        if self.driver.configs(display, &any_pbuffer) == Ok(Vec::new()) {
            self.records
                .update(display, |record| record.pbuffers = PbufferSource::Shim(gbm));
            self.pbuffers.is_supplying.store(true, Relaxed);
        }
    }

    /// The `gbm_device` to make this display's pbuffers on, if the shim supplies them.
    pub fn pbuffer_device(&self, display: Display) -> Option<&'static gbm::Device> {
        match self.record(display).pbuffers {
            PbufferSource::Shim(gbm) => Some(gbm),
            _ => None,
        }
    }

    /// Software renderers draw into dumb buffers, which are only sure to come in 32 bits a pixel.
    fn suits_pbuffers(&self, display: Display, config: Config) -> Result<bool> {
        let attrib = |name: Token| self.driver.config_attrib(display, config, name);
        let has_windows = attrib(SURFACE_TYPE)? as Attrib & WINDOW_BIT != 0;
        Ok(has_windows && !matches!(attrib(BUFFER_SIZE)?, 1..=16 | 33..))
    }

    /// Whether `eglChooseConfig` on this display is the shim's to answer.
    pub fn chooses_configs(&self, display: Display) -> bool {
        let record = self.record(display);
        matches!(record.pbuffers, PbufferSource::Shim(_))
            || record.surfaces == Surfaces::HeadlessFallback
    }

    /// `eglChooseConfig`. `EGL_SURFACE_TYPE` defaults to `EGL_WINDOW_BIT`, but this display has only pbuffers, so a
    /// request for either gets the configs that have pbuffers.
    pub fn choose_configs(&self, display: Display, wanted: Attribs) -> Result<Vec<Config>> {
        let mask = wanted.get(SURFACE_TYPE).unwrap_or(WINDOW_BIT);
        let is_by_id = wanted.get(CONFIG_ID).is_some_and(|id| id != DONT_CARE);
        if is_by_id || mask == DONT_CARE || mask & (PBUFFER_BIT | WINDOW_BIT) == 0 {
            return self.driver.configs(display, &wanted);
        }
        let choose = |mask: Attrib| {
            self.driver.configs(
                display,
                &wanted.without(SURFACE_TYPE).with(SURFACE_TYPE, mask),
            )
        };
        if self.pbuffer_device(display).is_none() {
            return choose(mask & !WINDOW_BIT | PBUFFER_BIT);
        }
        let mut configs = choose(mask & !PBUFFER_BIT)?;
        configs.retain(|&config| self.suits_pbuffers(display, config) == Ok(true));
        Ok(configs)
    }

    /// `eglGetConfigAttrib`: the driver's answer, amended where the shim supplies the config's pbuffers.
    pub fn config_attrib(
        &self,
        display: Display,
        config: Config,
        name: Token,
        from_driver: Int,
    ) -> Int {
        let ours = match name {
            SURFACE_TYPE => from_driver | PBUFFER_BIT as Int,
            MAX_PBUFFER_WIDTH | MAX_PBUFFER_HEIGHT if from_driver == 0 => PROMISED_SIDE,
            MAX_PBUFFER_PIXELS if from_driver == 0 => PROMISED_SIDE * PROMISED_SIDE,
            _ => return from_driver,
        };
        let applies = self.pbuffer_device(display).is_some()
            && self.suits_pbuffers(display, config) == Ok(true);
        if applies { ours } else { from_driver }
    }

    pub fn create_pbuffer(
        &self,
        gbm: &'static gbm::Device,
        display: Display,
        config: Config,
        given: &Attribs,
    ) -> Result<Surface> {
        if !self.suits_pbuffers(display, config)? {
            return Err(BAD_MATCH.because("the config has no pbuffers"));
        }
        let attrib = |name: Token| self.driver.config_attrib(display, config, name);
        let (own, windows) = split_attribs(given)?;
        let side = |name: Token, most: Token| -> Result<Attrib> {
            let wanted = own.get(name).unwrap_or(0);
            if own.get(LARGEST_PBUFFER) != Some(0) {
                Ok(wanted.min(self.config_attrib(display, config, most, attrib(most)?) as Attrib))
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

        // A pbuffer may have a width or height of 0, but a `gbm_surface` may not.
        let format = attrib(NATIVE_VISUAL_ID)? as u32;
        let window = gbm.window(width.max(1) as u32, height.max(1) as u32, format)?;
        let surface = window.create_egl_surface(self.driver, display, config, &windows)?;
        let pbuffer = Pbuffer {
            _window: window,
            attribs: own.with(WIDTH, width).with(HEIGHT, height),
            surface: (display, surface),
            is_destroyed: AtomicBool::new(false),
        };
        self.pbuffers
            .by_surface
            .insert((display, surface), Arc::new(pbuffer));
        Ok(surface)
    }
}

/// Splits a pbuffer's attributes into those that the shim answers for, and those for its window.
fn split_attribs(given: &Attribs) -> Result<(Attribs, Attribs)> {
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
    Ok((own, windows))
}
