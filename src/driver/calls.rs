//! Safe calls that the shim makes for its own purposes. None leaves an error in the driver.

use std::cell::Cell;
use std::ffi::CStr;
use std::ptr::null_mut;

use super::Driver;
use crate::egl::tokens::*;
use crate::egl::*;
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

/// Lends `call` a place for its answer.
fn out<T: Copy + Default, R>(call: impl FnOnce(Out<'_, T>) -> Result<R>) -> Result<T> {
    let place = Cell::default();
    call(Some(&place))?;
    Ok(place.get())
}

/// Has `call` count its items, and then lends it an array with room for them.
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
        // SAFETY: it takes no arguments.
        unsafe { self.eglGetError() }.unwrap_or(SUCCESS)
    }

    /// Leaves the driver with an error, by a call that can only fail, and returns which. It should be one that
    /// extensions do not raise: `BAD_CONFIG` hardly is, nor is `BAD_PARAMETER` while no display is initialised.
    pub fn plant_error(&self) -> Token {
        let plant = |fail: &dyn Fn()| {
            fail();
            let planted = self.take_error();
            fail();
            planted
        };
        let place = Cell::new(0);
        let by_display = self.initialized_displays().first().map(|&display| {
            // SAFETY: drivers check configs, and the place is a local.
            plant(&|| {
                _ = unsafe {
                    self.eglGetConfigAttrib(display, Config::NONE, CONFIG_ID, Some(&place))
                }
            })
        });
        // SAFETY: it takes no pointer.
        let by_api = || plant(&|| _ = unsafe { self.eglBindAPI(Token(0)) });
        by_display
            .filter(|&code| code == BAD_CONFIG)
            .unwrap_or_else(by_api)
    }

    pub fn proc_address(&self, name: &CStr) -> Option<Address> {
        Address::new(call!(self.eglGetProcAddress(name.into())).ok()?.0)
    }

    pub fn query_string(&self, display: Display, name: Token) -> Result<String> {
        Ok(call!(self.eglQueryString(display, name))?
            .to_lossy()
            .unwrap_or_default())
    }

    /// `eglGetDisplay` if there is no platform, else whichever platform call can carry the list.
    pub fn get_display(
        &self,
        platform: Option<Token>,
        native: Native,
        attribs: &Attribs,
    ) -> Result<Display> {
        let Some(platform) = platform else {
            return call!(self.eglGetDisplay(native));
        };
        if !self.capabilities().has_platform_calls {
            return Err(BAD_PARAMETER.because(format!("the driver does not have {platform}")));
        }
        let has_wide = self.has(Function::eglGetPlatformDisplay);
        if self.has(Function::eglGetPlatformDisplayEXT) && (attribs.fits_ints() || !has_wide) {
            attribs.pass(|list| call!(self.eglGetPlatformDisplayEXT(platform, native, list)))
        } else {
            attribs.pass(|list| call!(self.eglGetPlatformDisplay(platform, native, list)))
        }
    }

    pub fn devices(&self) -> Vec<DeviceHandle> {
        if !self.capabilities().lists_devices {
            return Vec::new();
        }
        array(|devices, room, count| call!(self.eglQueryDevicesEXT(room, devices, count)))
            .unwrap_or_default()
    }

    fn device_query(&self) -> Result<()> {
        if self.capabilities().queries_devices {
            Ok(())
        } else {
            Err(BAD_DEVICE_EXT.because("it is not a device"))
        }
    }

    pub fn device_string(&self, device: DeviceHandle, name: Token) -> Result<Text<'static>> {
        self.device_query()
            .and_then(|()| call!(self.eglQueryDeviceStringEXT(device, name)))
    }

    pub fn device_text(&self, device: DeviceHandle, name: Token) -> Option<String> {
        self.device_string(device, name).ok()?.to_lossy()
    }

    pub fn device_extensions(&self, device: DeviceHandle) -> Extensions {
        Extensions::parse(&self.device_text(device, EXTENSIONS).unwrap_or_default())
    }

    pub fn device_attrib(&self, device: DeviceHandle, name: Token) -> Result<Attrib> {
        self.device_query()
            .and_then(|()| out(|value| call!(self.eglQueryDeviceAttribEXT(device, name, value))))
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
        } else if self.capabilities().names("EGL_KHR_display_reference") {
            out(|value| call!(self.eglQueryDisplayAttribKHR(display, name, value)))
        } else {
            Err(BAD_ATTRIBUTE.because("the driver has no display attributes"))
        }
    }

    /// The driver's own idea of a display's device. It may be one that the driver does not list.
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
        let has_debug = self.capabilities().names("EGL_KHR_debug");
        has_debug
            .then(|| out(|value| call!(self.eglQueryDebugKHR(name, value))).ok())
            .flatten()
    }
}
