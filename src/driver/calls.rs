//! Safe calls that the shim makes for its own purposes. None leaves an error in the driver.

use std::cell::Cell;
use std::ffi::CStr;
use std::path::PathBuf;
use std::ptr::null_mut;

use common::egl::tokens::*;
use common::egl::*;

use super::Driver;
use super::native::default_screen;
use crate::os::environ::{Override, overriding};
use crate::os::loader::Address;

/// Calls the driver, and turns failure into its error.
macro_rules! call {
    ($driver:ident.$function:ident($($argument:expr),*)) => {
        // SAFETY: every use passes handles, which drivers check, and pointers to live data of the size
        // that the function needs.
        $driver.checked(Function::$function, unsafe { $driver.$function($($argument),*) })
    };
}
pub(super) use call;

/// Lends `call` an out parameter for its answer.
fn out<T: Copy + Default, R>(call: impl FnOnce(Out<'_, T>) -> Result<R>) -> Result<T> {
    let answer = Cell::default();
    call(Some(&answer))?;
    Ok(answer.get())
}

/// EGL's two-call idiom: has `call` count its items, and then fill an array of that size.
fn array<T: Clone + Default>(
    call: impl Fn(*mut T, Int, Out<'_, Int>) -> Result<Boolean>,
) -> Result<Vec<T>> {
    let room = out(|count| call(null_mut(), 0, count))?.max(0);
    let mut items = vec![T::default(); room as usize];
    if room > 0 {
        let count = out(|count| call(items.as_mut_ptr(), room, count))?;
        items.truncate(count.max(0) as usize);
    }
    Ok(items)
}

impl Driver {
    /// The result of a raw call as a `Result`. The code is `SUCCESS` if the driver failed without an error.
    pub fn checked<R: Return>(&self, function: Function, result: Option<R>) -> Result<R> {
        match result {
            None => Err(Error::missing(function)),
            Some(value) if value != R::FAILURE => Ok(value),
            Some(_) => Err(self
                .take_error()
                .because(format!("the driver's {} failed", function.name()))),
        }
    }

    pub fn take_error(&self) -> Token {
        // SAFETY: `eglGetError` takes no arguments.
        unsafe { self.eglGetError() }.unwrap_or(SUCCESS)
    }

    /// Sets the driver's `eglGetError` state by a call that can only fail, and returns that error.
    ///
    /// With an initialised display the error is `EGL_BAD_CONFIG`, which extension functions hardly ever raise. The call
    /// passes no invalid token, because PowerVR would print a warning.
    pub fn plant_error(&self) -> Token {
        let display = self.initialized_displays().pop().unwrap_or(Display::NONE);
        let answer = Cell::new(0);
        // SAFETY: drivers check displays and configs, and `answer` is a local.
        let fail =
            || unsafe { self.eglGetConfigAttrib(display, Config::NONE, CONFIG_ID, Some(&answer)) };
        fail();
        let planted = self.take_error();
        fail();
        planted
    }

    pub fn proc_address(&self, name: &CStr) -> Option<Address> {
        Address::new(call!(self.eglGetProcAddress(name.into())).ok()?.0)
    }

    pub fn query_string(&self, display: Display, name: Token) -> Result<String> {
        Ok(call!(self.eglQueryString(display, name))?
            .to_lossy()
            .unwrap_or_default())
    }

    /// Asks for a display by whichever function can carry the request, with `variables` in force.
    pub fn get_display(&self, request: &Request, variables: &[Override]) -> Result<Display> {
        let Request {
            native,
            ref attribs,
            ..
        } = *request;
        overriding(variables, || match request.platform {
            None => call!(self.eglGetDisplay(native)),
            Some(platform) if self.capabilities().emulates_platform(platform) => {
                self.get_emulated_display(platform, native, attribs)
            }
            Some(platform) => self.get_platform_display(platform, native, attribs),
        })
    }

    fn get_platform_display(
        &self,
        platform: Token,
        native: Native,
        attribs: &Attribs,
    ) -> Result<Display> {
        if !self.capabilities().has_platform_calls {
            return Err(BAD_PARAMETER.because(format!("the driver does not have {platform}")));
        }
        let wants_core =
            !attribs.fits_ints() || self.capabilities().family.prefers_core_platform_call();
        let takes_core = wants_core && self.has(Function::eglGetPlatformDisplay);
        if !takes_core && self.has(Function::eglGetPlatformDisplayEXT) {
            attribs.pass(|list| call!(self.eglGetPlatformDisplayEXT(platform, native, list)))
        } else {
            attribs.pass(|list| call!(self.eglGetPlatformDisplay(platform, native, list)))
        }
    }

    /// `eglGetDisplay` takes no attributes, so the only one allowed is the screen that it would use.
    fn get_emulated_display(
        &self,
        platform: Token,
        native: Native,
        attribs: &Attribs,
    ) -> Result<Display> {
        let is_implied = |pair: &(Token, Attrib)| Some(*pair) == default_screen(platform, native);
        match attribs.iter().find(|pair| !is_implied(pair)) {
            Some((name, _)) => {
                Err(BAD_ATTRIBUTE.because(format!("the driver cannot be given {name}")))
            }
            None => call!(self.eglGetDisplay(native)),
        }
    }

    pub fn devices(&self) -> Vec<DeviceHandle> {
        if !self.capabilities().lists_devices {
            return Vec::new();
        }
        array(|devices, room, count| call!(self.eglQueryDevicesEXT(room, devices, count)))
            .unwrap_or_default()
    }

    /// Whether `devices` would give another list than `known`. This calls `eglQueryDevicesEXT` once, and not twice.
    pub fn lists_other_than(&self, known: &[DeviceHandle]) -> bool {
        let mut now = vec![DeviceHandle::NONE; known.len() + 1];
        let (room, array) = (now.len() as Int, now.as_mut_ptr());
        let count = out(|count| call!(self.eglQueryDevicesEXT(room, array, count)));
        count.is_ok_and(|count| now.get(..count as usize) != Some(known))
    }

    fn require_device_queries(&self) -> Result<()> {
        if self.capabilities().queries_devices {
            Ok(())
        } else {
            Err(BAD_DEVICE_EXT.because("it is not a device"))
        }
    }

    pub fn device_string(&self, device: DeviceHandle, name: Token) -> Result<Text<'static>> {
        self.require_device_queries()?;
        call!(self.eglQueryDeviceStringEXT(device, name))
    }

    pub fn device_text(&self, device: DeviceHandle, name: Token) -> Option<String> {
        self.device_string(device, name).ok()?.to_lossy()
    }

    pub fn device_extensions(&self, device: DeviceHandle) -> Extensions {
        Extensions::parse(&self.device_text(device, EXTENSIONS).unwrap_or_default())
    }

    /// The nodes that the driver names for a device, the render node first. They need not exist.
    pub fn device_nodes(&self, device: DeviceHandle, extensions: &Extensions) -> Vec<PathBuf> {
        let queries = [
            ("EGL_EXT_device_drm_render_node", DRM_RENDER_NODE_FILE_EXT),
            ("EGL_EXT_device_drm", DRM_DEVICE_FILE_EXT),
        ];
        let offered = queries
            .into_iter()
            .filter(|(extension, _)| extensions.has(extension));
        offered
            .filter_map(|(_, name)| self.device_text(device, name))
            .map(PathBuf::from)
            .collect()
    }

    pub fn device_attrib(&self, device: DeviceHandle, name: Token) -> Result<Attrib> {
        self.require_device_queries()?;
        out(|value| call!(self.eglQueryDeviceAttribEXT(device, name, value)))
    }

    /// For a device that names `EGL_EXT_device_persistent_id`.
    pub fn device_uuid(&self, device: DeviceHandle) -> Option<[u8; 16]> {
        let mut uuid = [0; 16];
        let size = out(|size| {
            call!(self.eglQueryDeviceBinaryEXT(
                device,
                DEVICE_UUID_EXT,
                16,
                uuid.as_mut_ptr(),
                size
            ))
        });
        (size == Ok(16)).then_some(uuid)
    }

    pub fn display_attrib(&self, display: Display, name: Token) -> Result<Attrib> {
        if self.capabilities().queries_devices {
            out(|value| call!(self.eglQueryDisplayAttribEXT(display, name, value)))
        } else if self
            .capabilities()
            .has_extension("EGL_KHR_display_reference")
        {
            out(|value| call!(self.eglQueryDisplayAttribKHR(display, name, value)))
        } else {
            Err(BAD_ATTRIBUTE.because("the driver has no display attributes"))
        }
    }

    /// The driver's `EGL_DEVICE_EXT` for a display. It may be a device that the driver does not list.
    pub fn display_device(&self, display: Display) -> Option<DeviceHandle> {
        let handle = DeviceHandle(self.display_attrib(display, DEVICE_EXT).ok()? as usize);
        (handle != DeviceHandle::NONE).then_some(handle)
    }

    pub fn configs(&self, display: Display, wanted: &Attribs) -> Result<Vec<Config>> {
        wanted.pass(|list| {
            array(|configs, room, count| {
                call!(self.eglChooseConfig(display, list, configs, room, count))
            })
        })
    }

    pub fn config_attrib(&self, display: Display, config: Config, name: Token) -> Result<Int> {
        out(|value| call!(self.eglGetConfigAttrib(display, config, name, value)))
    }

    pub fn current_draw_surface(&self) -> Option<Surface> {
        call!(self.eglGetCurrentSurface(DRAW)).ok()
    }

    /// `EGL_KHR_debug`'s state.
    pub fn debug_attrib(&self, name: Token) -> Option<Attrib> {
        if !self.capabilities().has_extension("EGL_KHR_debug") {
            return None;
        }
        out(|value| call!(self.eglQueryDebugKHR(name, value))).ok()
    }
}
