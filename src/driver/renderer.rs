//! Learns what renders on a display. EGL will not say, so this asks GL.

use std::ffi::c_uint;
use std::mem::transmute;

use super::Driver;
use super::actor::{Actor, acting_as};
use super::calls::call;
use crate::egl::tokens::*;
use crate::egl::*;
use crate::os;
use crate::os::loader::{Address, Handle};
use crate::os::sync::Once;

const GL_RENDERER: c_uint = 0x1F01;
type GetString = unsafe extern "C" fn(c_uint) -> Text<'static>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Renderer {
    pub maker: String,
    /// `GL_RENDERER`, or `EGL_VERSION` where no context could be made.
    pub name: String,
    pub is_software: bool,
    /// What the driver says of the display's device, if it answers device queries.
    pub device_extensions: Extensions,
    pub device_node: Option<String>,
}

pub fn is_software_name(renderer: &str) -> bool {
    let renderer = renderer.to_ascii_lowercase();
    [
        "llvmpipe",
        "softpipe",
        "swiftshader",
        "swrast",
        "software rasterizer",
    ]
    .iter()
    .any(|name| renderer.contains(name))
}

impl Driver {
    /// The display must be initialised.
    pub fn renderer(&self, display: Display) -> Renderer {
        let device = self.display_device(display);
        let device_extensions = device
            .map(|device| self.device_extensions(device))
            .unwrap_or_default();
        let name = if call!(self.eglGetCurrentDisplay()) == Ok(display) {
            self.current_renderer()
        } else {
            self.beside_current_context(|| self.ask_new_context(display))
        };
        let name = name
            .or_else(|| self.query_string(display, VERSION).ok())
            .unwrap_or_default();
        Renderer {
            maker: self.query_string(display, VENDOR).unwrap_or_default(),
            is_software: is_software_name(&name)
                || device_extensions.has("EGL_MESA_device_software"),
            device_node: device.and_then(|device| self.device_node(device, &device_extensions)),
            device_extensions,
            name,
        }
    }

    /// A node that the driver names for its device, and that exists.
    pub fn device_node(&self, device: DeviceHandle, extensions: &Extensions) -> Option<String> {
        [
            ("EGL_EXT_device_drm_render_node", DRM_RENDER_NODE_FILE_EXT),
            ("EGL_EXT_device_drm", DRM_DEVICE_FILE_EXT),
        ]
        .into_iter()
        .filter(|(extension, _)| extensions.has(extension))
        .filter_map(|(_, name)| self.device_text(device, name))
        .find(|path| std::path::Path::new(path).exists())
    }

    /// `GL_RENDERER` of the thread's current context.
    pub fn current_renderer(&self) -> Option<String> {
        // SAFETY: this is `glGetString`'s signature, and a context is current.
        unsafe { transmute::<Address, GetString>(self.gl_get_string()?)(GL_RENDERER) }.to_lossy()
    }

    fn gl_get_string(&self) -> Option<Address> {
        static ADDRESS: Once<Option<Address>> = Once::new();
        let name = c"glGetString";
        // Before EGL 1.5, `eglGetProcAddress` need not know GL's core functions.
        *ADDRESS.get_or_init(|| {
            (self.proc_address(name))
                .or_else(|| self.scope().symbol(name))
                .or_else(|| Handle::global().symbol(name))
                .or_else(|| Handle::open(c"libGLESv2.so.2", 0).ok()?.symbol(name))
        })
    }

    /// Runs `work` where it may bind GLES and a context. Unbinding the program's context could destroy it,
    /// so if there is one, the work goes to a thread of its own.
    fn beside_current_context(
        &self,
        work: impl Fn() -> Option<String> + std::marker::Sync,
    ) -> Option<String> {
        let api = call!(self.eglQueryAPI()).unwrap_or(OPENGL_ES_API);
        let is_free = || call!(self.eglGetCurrentContext()).is_err();
        if is_free() {
            let name = call!(self.eglBindAPI(OPENGL_ES_API))
                .ok()
                .filter(|_| is_free())
                .and_then(|_| work());
            let _ = call!(self.eglBindAPI(api));
            return name;
        }
        // This thread may hold the loader's lock, so the other must not need it.
        self.gl_get_string()?;
        let mut name = None;
        os::on_own_thread(&mut || {
            name = acting_as(Actor::Shim, || {
                let name = work();
                let _ = call!(self.eglReleaseThread());
                name
            });
        });
        name
    }

    fn ask_new_context(&self, display: Display) -> Option<String> {
        let config = [PBUFFER_BIT, 0].into_iter().find_map(|surfaces| {
            let wanted =
                Attribs::of(&[(RENDERABLE_TYPE, OPENGL_ES2_BIT), (SURFACE_TYPE, surfaces)]);
            self.configs(display, &wanted).ok()?.first().copied()
        })?;
        let version = Attribs::of(&[(CONTEXT_MAJOR_VERSION, 2)]);
        let context = version
            .pass(|list| call!(self.eglCreateContext(display, config, Context::NONE, list)))
            .ok()?;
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
