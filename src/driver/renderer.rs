//! Learns what renders on a display. EGL will not say, so this asks GL.

use std::ffi::{CStr, c_uint};
use std::mem::transmute;
use std::path::PathBuf;

use common::egl::tokens::*;
use common::egl::*;

use super::Driver;
use super::actor::{Actor, acting_as};
use super::calls::call;
use super::quirks::Family;
use crate::os;
use crate::os::loader::Address;

const GL_RENDERER: c_uint = 0x1F01;
type GetString = unsafe extern "C" fn(c_uint) -> Text<'static>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Renderer {
    pub maker: String,
    /// The address of the `EGL_VENDOR` string. The library that it lies in is the display's libglvnd vendor.
    pub maker_address: usize,
    /// `GL_RENDERER`, or `EGL_VERSION` where no context could be made.
    pub name: String,
    pub is_software: bool,
    /// The display initialises, but its GPU has no graphics engine to give a context.
    pub is_compute_only: bool,
    /// What the driver says of the display's device, if it answers device queries.
    pub device_extensions: Extensions,
    pub device_nodes: Vec<PathBuf>,
}

impl Driver {
    /// The display must be initialised.
    pub fn renderer(&self, display: Display) -> Renderer {
        let maker = call!(self.eglQueryString(display, VENDOR)).unwrap_or(Text::NULL);
        let mut renderer = Renderer {
            maker: maker.to_lossy().unwrap_or_default(),
            maker_address: maker.get().map_or(0, |it| it.as_ptr() as usize),
            ..Renderer::default()
        };
        if let Some(device) = self.display_device(display) {
            renderer.device_extensions = self.device_extensions(device);
            renderer.device_nodes = self.device_nodes(device, &renderer.device_extensions);
        }
        let name = if self.current_display() == Some(display) {
            self.current_renderer()
        } else {
            self.beside_current_context(|| self.ask_new_context(display))
        };
        // GL knows best: under WSL, Mesa's software device renders on the GPU.
        renderer.is_software = match &name {
            Some(name) => is_software_name(name),
            None => renderer.device_extensions.has("EGL_MESA_device_software"),
        };
        renderer.is_compute_only =
            name.is_none() && !renderer.is_software && self.has_no_graphics(display);
        renderer.name = name
            .or_else(|| self.query_string(display, VERSION).ok())
            .unwrap_or_default();
        renderer.is_software |= is_software_name(&renderer.name);
        renderer
    }

    /// Whether the GPU is compute-only. Only Mesa can tell: it gives a GL or GLES context on every GPU that can draw.
    /// Other drivers may have only kinds of context that the shim does not ask for.
    fn has_no_graphics(&self, display: Display) -> bool {
        let try_context = || {
            let Some((_, context)) = self.new_context(display) else {
                return Some(false);
            };
            let _ = call!(self.eglDestroyContext(display, context));
            Some(true)
        };
        self.capabilities().family == Family::Mesa
            && self.beside_current_context(try_context) == Some(false)
    }

    pub fn current_display(&self) -> Option<Display> {
        call!(self.eglGetCurrentDisplay()).ok()
    }

    /// `GL_RENDERER` of the thread's current context.
    pub fn current_renderer(&self) -> Option<String> {
        // SAFETY: a context is current.
        unsafe { self.gl_get_string()?(GL_RENDERER) }.to_lossy()
    }

    /// Looks `glGetString` up ahead of its use. That may `dlopen` libGLESv2, so it is done in `eglInitialize`, where
    /// drivers enter the loader too. A later call then never waits for the loader's lock.
    pub fn find_gl(&self) {
        self.gl_get_string();
    }

    fn gl_get_string(&self) -> Option<GetString> {
        const NAME: &CStr = c"glGetString";
        let in_libgles = || {
            self.open_beside(c"libGLESv2.so.2", NAME)?
                .handle()
                .symbol(NAME)
        };
        // Before EGL 1.5, `eglGetProcAddress` need not know GL's core functions.
        let find = || {
            self.proc_address(NAME)
                .or(self.symbol(NAME))
                .or_else(in_libgles)
        };
        let address = (*self.gl_get_string.get_or_init(find))?;
        // SAFETY: this is `glGetString`'s signature.
        Some(unsafe { transmute::<Address, GetString>(address) })
    }

    /// Runs `work` where it may call `eglBindAPI` and `eglMakeCurrent`. Unbinding the program's context could destroy
    /// it, so if one may be current, `work` gets a thread of its own. A context that is current through another copy
    /// of libglvnd cannot be seen from here.
    fn beside_current_context<T: Send>(
        &self,
        work: impl Fn() -> Option<T> + std::marker::Sync,
    ) -> Option<T> {
        let api = call!(self.eglQueryAPI()).unwrap_or(OPENGL_ES_API);
        let is_free = call!(self.eglGetCurrentContext()).is_err();
        if is_free && !self.shares_process_with_another() {
            let result = work();
            let _ = call!(self.eglBindAPI(api));
            return result;
        }
        // Find `glGetString` first: this thread may hold the loader's lock, so the new thread must not need it.
        self.gl_get_string()?;
        let mut result = None;
        os::on_own_thread(&mut || {
            acting_as(Actor::Shim, || {
                result = work();
                let _ = call!(self.eglReleaseThread());
            });
        });
        result
    }

    fn config_for(&self, display: Display, api: Attrib) -> Option<Config> {
        [PBUFFER_BIT, 0].into_iter().find_map(|surfaces| {
            let wanted = Attribs::of(&[(RENDERABLE_TYPE, api), (SURFACE_TYPE, surfaces)]);
            self.configs(display, &wanted).ok()?.first().copied()
        })
    }

    /// Binds GLES, or else desktop GL, which is all that some builds of Mesa have, such as conda's.
    fn new_context(&self, display: Display) -> Option<(Config, Context)> {
        let apis = [(OPENGL_ES_API, OPENGL_ES2_BIT), (OPENGL_API, OPENGL_BIT)];
        apis.into_iter().find_map(|(api, bit)| {
            let config = self.config_for(display, bit)?;
            call!(self.eglBindAPI(api)).ok()?;
            // EGL 1.4 keeps a current context for each API, and this one's may be the program's.
            call!(self.eglGetCurrentContext()).err()?;
            let version = Attribs::of(&[(CONTEXT_MAJOR_VERSION, 2)]);
            let context = version
                .pass(|list| call!(self.eglCreateContext(display, config, Context::NONE, list)));
            Some((config, context.ok()?))
        })
    }

    fn ask_new_context(&self, display: Display) -> Option<String> {
        let (config, context) = self.new_context(display)?;
        let bind = |surface: Surface, context: Context| {
            call!(self.eglMakeCurrent(display, surface, surface, context))
        };

        // Drivers without `EGL_KHR_surfaceless_context` need a surface.
        let mut surface = Surface::NONE;
        let bound = bind(surface, context).or_else(|_| {
            let size = Attribs::of(&[(WIDTH, 1), (HEIGHT, 1)]);
            surface =
                size.pass(|list| call!(self.eglCreatePbufferSurface(display, config, list)))?;
            bind(surface, context)
        });
        let name = bound.ok().and_then(|_| self.current_renderer());

        // Each of these fails only if there was nothing to undo.
        let _ = bind(Surface::NONE, Context::NONE);
        let _ = call!(self.eglDestroyContext(display, context));
        if surface != Surface::NONE {
            let _ = call!(self.eglDestroySurface(display, surface));
        }
        name
    }
}
