//! Asks EGL for what a program asked for, and draws.

mod lack;

use std::cell::Cell;
use std::fs::File;
use std::os::fd::IntoRawFd;
use std::ptr::{null, null_mut};

use anyhow::{Context as _, Result, bail, ensure};
use common::drm::Machine;
use common::egl::tokens::*;
use common::egl::{
    Attrib, Attribs, Config, Context, DeviceHandle, Display, Int, List, Native, Surface, Token,
};
use serde::{Deserialize, Serialize};

use super::calls::*;
use super::{Answer, devices, egl_strings};
use lack::{missing_attribute, missing_opengl, missing_version};

/// An attribute list, as the trace has it.
pub type Pairs = Vec<(i32, i64)>;

/// The default is the default display, with any config and OpenGL ES 2, or else desktop OpenGL.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub struct Request {
    pub platform: Option<u32>,
    /// An index into the list that `eglQueryDevicesEXT` gave the program.
    pub device: Option<usize>,
    /// The program passed its own native display: an X11, XCB or Wayland connection, or a `gbm_device`.
    pub has_own_native: bool,
    /// The DRM node of that `gbm_device`.
    pub node: Option<String>,
    pub config: Option<Pairs>,
    /// The client API, and the attributes.
    pub context: Option<(u32, Pairs)>,
    pub has_window: bool,
}

impl Request {
    pub fn first_device() -> Self {
        Self {
            platform: Some(PLATFORM_DEVICE_EXT.0 as u32),
            device: Some(0),
            ..Self::default()
        }
    }

    pub fn platform(&self) -> Option<Token> {
        self.platform.map(|number| Token(number as Int))
    }

    pub fn perform(&self, answer: &mut Answer) -> Result<()> {
        let (display, value) = (self.display()?, Cell::new(0));
        self.draw(display, answer)?;
        answer.open_nodes = Machine::read().open_gpu_nodes();
        // SAFETY: the display is initialised, and the second call is given the device that the first gave.
        let hash = unsafe {
            eglQueryDisplayAttribEXT(display, DEVICE_EXT, Some(&value)).and_then(|_| {
                eglQueryDeviceAttribEXT(
                    DeviceHandle(value.get() as usize),
                    DEVICE_HASH_MESA,
                    Some(&value),
                )
            })
        };
        answer.device = hash.ok().map(|_| format!("{:#010x}", value.get()));
        Ok(())
    }

    fn display(&self) -> Result<Display> {
        let Some(platform) = self.platform() else {
            // SAFETY: the default display is always a valid argument.
            return unsafe { eglGetDisplay(Native::NONE) };
        };
        let (mut native, mut attribs) = (Native::NONE, Attribs::default());
        if self.has_own_native {
            native = self.connect(platform)?;
        }
        if let Some(index) = self.device {
            let devices = devices()?;
            ensure!(!devices.is_empty(), "there are no devices");
            let device = *devices
                .get(index)
                .with_context(|| format!("there is no device {index}"))?;
            if platform == PLATFORM_DEVICE_EXT {
                native = Native(device.0);
            } else {
                let hash = Cell::new(0);
                // SAFETY: the device was listed.
                unsafe { eglQueryDeviceAttribEXT(device, DEVICE_HASH_MESA, Some(&hash)) }?;
                attribs = attribs.with(DEVICE_EXT, hash.get());
            }
        }
        // SAFETY: the native display is of the platform's type.
        with_list(&attribs, |list| unsafe {
            eglGetPlatformDisplayEXT(platform, native, list)
        })
    }

    /// A native display like the program's. It lasts as long as the process.
    fn connect(&self, platform: Token) -> Result<Native> {
        // SAFETY: NULL means the server that the variables name, and the descriptor stays open.
        let native = unsafe {
            match platform {
                PLATFORM_X11_KHR => XOpenDisplay(null())?,
                PLATFORM_XCB_EXT => xcb_connect(null(), null_mut())?,
                PLATFORM_WAYLAND_KHR => wl_display_connect(null())?,
                PLATFORM_GBM_KHR => {
                    let node = self
                        .node
                        .as_ref()
                        .context("its gbm_device is on no known node")?;
                    // A board's libEGL may export `gbm_*` itself, so this call has it loaded before libgbm.
                    let _ = eglQueryString(Display::NONE, EXTENSIONS);
                    gbm_create_device(
                        File::options()
                            .read(true)
                            .write(true)
                            .open(node)?
                            .into_raw_fd(),
                    )?
                }
                _ => bail!("its native display for {platform} cannot be made again"),
            }
        };
        ensure!(
            native != Native::NONE,
            "there is no native display for {platform}"
        );
        Ok(native)
    }

    pub fn draw(&self, display: Display, answer: &mut Answer) -> Result<()> {
        // SAFETY: the version need not be asked for.
        unsafe { eglInitialize(display, None, None) }?;
        answer.strings = egl_strings(display, &[VENDOR, VERSION, EXTENSIONS]);
        let (api, attributes) = match &self.context {
            Some((api, pairs)) => (Token(*api as Int), attribs(pairs)),
            None => (
                default_api(display),
                Attribs::of(&[(CONTEXT_MAJOR_VERSION, 2)]),
            ),
        };
        let config = self.config(display, api, answer)?;
        // SAFETY: it takes no pointer.
        let _ = unsafe { eglBindAPI(api) }
            .inspect_err(|_| answer.lack = Some(format!("has no {}", name(api))))?;
        let context = context(display, config, &attributes)
            .inspect_err(|_| answer.lack = missing_version(display, config, api, &attributes))?;

        let (types, mut surface) = (Cell::new(0), Surface::NONE);
        // SAFETY: the config is this display's, and so are the surface and the context, which is then current.
        unsafe {
            eglGetConfigAttrib(display, config, SURFACE_TYPE, Some(&types))?;
            // Wayland has no pbuffer configs. There the context is made current with no surface, and nothing is drawn.
            if types.get() as Attrib & PBUFFER_BIT != 0 {
                let size = Attribs::of(&[(WIDTH, 4), (HEIGHT, 4)]);
                surface = with_list(&size, |list| eglCreatePbufferSurface(display, config, list))?;
            }
            eglMakeCurrent(display, surface, surface, context)?;
            answer.renderer = glGetString(GL_RENDERER)?.to_lossy();
            let version = glGetString(GL_VERSION)?.to_lossy();
            answer
                .strings
                .extend(version.map(|it| ("GL_VERSION".into(), it)));
        }
        // With a program's own config, `glReadPixels` as `GL_RGBA` and `GL_UNSIGNED_BYTE` may not work.
        if surface != Surface::NONE && self.context.is_none() {
            ensure!(magenta()?[..3] == [255, 0, 255], "it drew the wrong pixels");
        }
        Ok(())
    }

    fn config(&self, display: Display, api: Token, answer: &mut Answer) -> Result<Config> {
        if let Some(wanted) = self.config.as_ref().map(attribs) {
            let Some(config) = choose(display, &wanted)? else {
                answer.lack = missing_opengl(display, &wanted)
                    .or_else(|| missing_attribute(display, &wanted));
                bail!("eglChooseConfig found no config");
            };
            if self.context.is_some() {
                return Ok(config);
            }
        }
        let renderable = if api == OPENGL_API {
            OPENGL_BIT
        } else {
            OPENGL_ES2_BIT
        };
        let mut types = vec![PBUFFER_BIT];
        if self.platform() != Some(PLATFORM_DEVICE_EXT) {
            types.push(WINDOW_BIT);
        }
        for surface in types {
            let wanted = [
                (SURFACE_TYPE, surface),
                (RED_SIZE, 8),
                (RENDERABLE_TYPE, renderable),
            ];
            if let Some(config) = choose(display, &Attribs::of(&wanted))? {
                return Ok(config);
            }
        }
        bail!("it has no config for {}", name(api))
    }
}

fn has_config_for(display: Display, api_bit: Attrib) -> bool {
    let any = Attribs::of(&[(RENDERABLE_TYPE, api_bit), (SURFACE_TYPE, 0)]);
    matches!(choose(display, &any), Ok(Some(_)))
}

/// Some builds of Mesa, such as conda's, have only desktop OpenGL.
fn default_api(display: Display) -> Token {
    if !has_config_for(display, OPENGL_ES2_BIT) && has_config_for(display, OPENGL_BIT) {
        OPENGL_API
    } else {
        OPENGL_ES_API
    }
}

/// On any GPU that can draw, Mesa gives an OpenGL or an OpenGL ES context. With neither, the GPU is compute-only.
pub fn is_compute_only(display: Display) -> bool {
    // SAFETY: it takes no pointer, and fails unless the display is initialised.
    let vendor = super::text(unsafe { eglQueryString(display, VENDOR) });
    let has_context = |(api, bit): (Token, Attrib)| {
        let config = choose(
            display,
            &Attribs::of(&[(RENDERABLE_TYPE, bit), (SURFACE_TYPE, 0)]),
        );
        // SAFETY: it takes no pointer.
        let _ = unsafe { eglBindAPI(api) };
        matches!(config, Ok(Some(config)) if context(display, config, &Attribs::of(&[(CONTEXT_MAJOR_VERSION, 2)])).is_ok())
    };
    let apis = [(OPENGL_ES_API, OPENGL_ES2_BIT), (OPENGL_API, OPENGL_BIT)];
    vendor.is_some_and(|it| it.starts_with("Mesa")) && !apis.into_iter().any(has_context)
}

fn name(api: Token) -> &'static str {
    match api {
        OPENGL_API => "OpenGL",
        OPENGL_ES_API => "OpenGL ES",
        _ => "OpenVG",
    }
}

fn attribs(pairs: &Pairs) -> Attribs {
    let add = |list: Attribs, &(name, value): &(i32, i64)| list.with(Token(name), value as Attrib);
    pairs.iter().fold(Attribs::default(), add)
}

fn with_list<T>(attribs: &Attribs, call: impl FnOnce(List<'_, Int>) -> Result<T>) -> Result<T> {
    attribs
        .pass(|list| Ok(call(list)))
        .map_err(anyhow::Error::msg)?
}

fn choose(display: Display, wanted: &Attribs) -> Result<Option<Config>> {
    let (mut config, count) = (Config::NONE, Cell::new(0));
    // SAFETY: there is room for one config.
    with_list(wanted, |list| unsafe {
        eglChooseConfig(display, list, &mut config, 1, Some(&count))
    })?;
    Ok((count.get() > 0).then_some(config))
}

fn context(display: Display, config: Config, attributes: &Attribs) -> Result<Context> {
    // SAFETY: the config is this display's.
    with_list(attributes, |list| unsafe {
        eglCreateContext(display, config, Context::NONE, list)
    })
}

/// Clears the current surface to magenta, and reads a pixel back.
fn magenta() -> Result<[u8; 4]> {
    let mut pixel = [0; 4];
    // SAFETY: a context is current, and the buffer holds one pixel of this format.
    unsafe {
        glClearColor(1.0, 0.0, 1.0, 1.0)?;
        glClear(GL_COLOR_BUFFER_BIT)?;
        glReadPixels(1, 1, 1, 1, GL_RGBA, GL_UNSIGNED_BYTE, pixel.as_mut_ptr())?;
    }
    Ok(pixel)
}
