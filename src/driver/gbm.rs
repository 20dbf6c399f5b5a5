//! libgbm, for displays on a DRM node.

use std::ffi::{CStr, c_int};
use std::mem::transmute;
use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd, OwnedFd};
use std::path::Path;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

use common::egl::tokens::BAD_ALLOC;
use common::egl::{self, *};

use super::Driver;
use super::calls::call;
use crate::os;
use crate::os::loader::{self, Address};

const SONAME: &CStr = c"libgbm.so.1";
const CREATE_DEVICE: &CStr = c"gbm_create_device";
const USE_RENDERING: u32 = 1 << 2;

type CreateDevice = unsafe extern "C" fn(c_int) -> Native;
type GetFd = unsafe extern "C" fn(Native) -> c_int;
/// Width, height, format and flags.
type Allocate = unsafe extern "C" fn(Native, u32, u32, u32, u32) -> Pointer;
type Destroy = unsafe extern "C" fn(usize);

pub(super) struct Gbm {
    create_device: CreateDevice,
    destroy_device: Destroy,
    /// Create and destroy, for `gbm_bo` and for `gbm_surface`. Some drivers' own libgbm has only one of the pairs.
    buffers: Option<(Allocate, Destroy)>,
    surfaces: Option<(Allocate, Destroy)>,
    /// Whether these functions are in the libEGL itself, or in a library that it links.
    is_part_of_driver: bool,
}

impl Gbm {
    fn new(find: impl Fn(&CStr) -> Option<Address>, is_part_of_driver: bool) -> Option<Self> {
        // SAFETY: these are the signatures in `<gbm.h>`, and the library stays loaded as long as the driver.
        unsafe {
            let destroy = |name: &CStr| Some(transmute::<Address, Destroy>(find(name)?));
            let allocate = |name: &CStr| Some(transmute::<Address, Allocate>(find(name)?));
            Some(Self {
                create_device: transmute::<Address, CreateDevice>(find(CREATE_DEVICE)?),
                destroy_device: destroy(c"gbm_device_destroy")?,
                buffers: allocate(c"gbm_bo_create").zip(destroy(c"gbm_bo_destroy")),
                surfaces: allocate(c"gbm_surface_create").zip(destroy(c"gbm_surface_destroy")),
                is_part_of_driver,
            })
        }
    }
}

impl Driver {
    /// A function of the libgbm that the driver uses, if that is loaded. A `gbm_device` from any other libgbm would
    /// crash the driver. Mali has libgbm built in, and Vivante and PowerVR link their own.
    fn gbm_symbol(&self, name: &CStr) -> Option<Address> {
        self.symbol(name)
            .or_else(|| loader::loaded_symbol(SONAME, name))
    }

    pub fn has_loaded_gbm(&self) -> bool {
        self.gbm_symbol(CREATE_DEVICE).is_some()
    }

    fn gbm(&self) -> Option<&Gbm> {
        let load = || {
            if self.symbol(CREATE_DEVICE).is_some() {
                return Gbm::new(|name| self.symbol(name), true);
            }
            let library = self.open_beside(SONAME, CREATE_DEVICE)?;
            // SAFETY: an `Address` is only a number.
            Gbm::new(|name| unsafe { library.function(name) }, false)
        };
        self.gbm.get_or_init(load).as_ref()
    }

    /// The `st_rdev` of the node under the program's `gbm_device`.
    pub fn gbm_node(&self, device: Native) -> Option<u64> {
        os::peek(device.0)?;
        let get_fd = self.gbm_symbol(c"gbm_device_get_fd")?;
        // SAFETY: the program gave `device` as a `gbm_device`, and the driver would dereference it just the same.
        os::device_number(unsafe { transmute::<Address, GetFd>(get_fd)(device) })
    }

    /// Keeps a `gbm_device` for as long as the driver is loaded, because an `EGLDisplay` on it stays valid that long.
    pub fn keep_gbm(&self, device: Device) -> &'static Device {
        let device: &Device = Box::leak(Box::new(device));
        self.gbm_devices.with(|kept| kept.push(device));
        device
    }

    /// Closes the kept devices as the driver is unloaded. `gbm_device_destroy` is skipped while a display is in use,
    /// and where libgbm is part of the driver, whose destructors have run.
    pub(super) fn release_gbm(&self, has_displays_in_use: bool) {
        for device in self.gbm_devices.with(std::mem::take) {
            if has_displays_in_use || device.gbm.is_part_of_driver {
                drop(device.take_node());
            } else {
                device.close();
            }
        }
    }
}

/// A `gbm_device` of the shim's own.
pub struct Device {
    gbm: &'static Gbm,
    pub native: Native,
    /// The node's descriptor, or -1 once that is closed.
    node: AtomicI32,
}

impl Device {
    pub fn open(driver: &'static Driver, path: &Path) -> std::result::Result<Self, String> {
        let gbm = driver.gbm().ok_or("there is no libgbm")?;
        let node = os::open_node(path)
            .map_err(|error| format!("cannot open {}: {error}", path.display()))?;
        // SAFETY: the descriptor stays open for as long as the device lives.
        match unsafe { (gbm.create_device)(node.as_raw_fd()) } {
            Native::NONE => Err(format!("libgbm refuses {}", path.display())),
            native => Ok(Self {
                gbm,
                native,
                node: node.into_raw_fd().into(),
            }),
        }
    }

    fn take_node(&self) -> Option<OwnedFd> {
        let fd = self.node.swap(-1, Relaxed);
        // SAFETY: the descriptor is ours, and is taken only once.
        (fd >= 0).then(|| unsafe { OwnedFd::from_raw_fd(fd) })
    }

    fn close(&self) {
        if let Some(_node) = self.take_node() {
            // SAFETY: the device is ours, and no initialised display stands on it.
            unsafe { (self.gbm.destroy_device)(self.native.0) }
        }
    }

    /// An offscreen `gbm_surface`. `format` is a config's `EGL_NATIVE_VISUAL_ID`.
    pub fn window(&'static self, width: u32, height: u32, format: u32) -> Result<Surface> {
        let allocate =
            |(create, destroy): (Allocate, Destroy)| {
                // SAFETY: the device is alive for good.
                match unsafe { create(self.native, width, height, format, USE_RENDERING) } {
                    Pointer::NONE => Err(BAD_ALLOC
                        .because(format!("libgbm cannot allocate {width}x{height} pixels"))),
                    pointer => Ok(Surface { pointer, destroy }),
                }
            };
        // Mesa allocates a `gbm_surface`'s buffers at the first draw, where failure shows only as lost pixels. So try
        // `gbm_bo_create` first.
        if let Some(buffers) = self.gbm.buffers {
            drop(allocate(buffers)?);
        }
        allocate(
            self.gbm
                .surfaces
                .ok_or_else(|| BAD_ALLOC.because("libgbm has no surfaces"))?,
        )
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        self.close();
    }
}

/// A `gbm_surface`. It must outlive the EGL surface made on it.
pub struct Surface {
    pointer: Pointer,
    destroy: Destroy,
}

impl Surface {
    pub fn create_egl_surface(
        &self,
        driver: &Driver,
        display: Display,
        config: Config,
        attribs: &Attribs,
    ) -> Result<egl::Surface> {
        attribs
            .pass(|list| call!(driver.eglCreateWindowSurface(display, config, self.pointer, list)))
    }
}

impl Drop for Surface {
    fn drop(&mut self) {
        // SAFETY: the pointer is ours, and `destroy` is its kind's destructor.
        unsafe { (self.destroy)(self.pointer.0) }
    }
}
