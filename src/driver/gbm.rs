//! libgbm, for displays on a DRM node.

use std::ffi::{CStr, c_int};
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::Path;

use super::Driver;
use super::calls::call;
use crate::egl::tokens::BAD_ALLOC;
use crate::egl::*;
use crate::os;
use crate::os::loader::{Address, Handle};
use crate::os::sync::Once;

const SONAME: &CStr = c"libgbm.so.1";
const USE_RENDERING: u32 = 1 << 2;

/// Width, height, format and flags.
type Allocate = unsafe extern "C" fn(Native, u32, u32, u32, u32) -> Pointer;
type Destroy = unsafe extern "C" fn(usize);

struct Gbm {
    create_device: unsafe extern "C" fn(c_int) -> Native,
    destroy_device: Destroy,
    get_fd: unsafe extern "C" fn(Native) -> c_int,
    library: Handle,
}

impl Driver {
    /// The libgbm that the driver uses, if it is loaded. A `gbm_device` from any other would crash the driver.
    /// Mali has one built in, and Vivante and PowerVR link their own.
    pub fn loaded_gbm(&self) -> Option<Handle> {
        let has_gbm = |scope: &Handle| scope.symbol(c"gbm_create_device").is_some();
        [self.scope(), Handle::global()]
            .into_iter()
            .find(has_gbm)
            .or_else(|| Handle::loaded(SONAME))
    }

    fn gbm(&self) -> Option<&'static Gbm> {
        static GBM: Once<Option<Gbm>> = Once::new();
        let load = || {
            let library = self.loaded_gbm().or_else(|| Handle::open(SONAME, 0).ok())?;
            // SAFETY: these are the signatures in `<gbm.h>`.
            unsafe {
                Some(Gbm {
                    create_device: function(library, c"gbm_create_device")?,
                    destroy_device: function(library, c"gbm_device_destroy")?,
                    get_fd: function(library, c"gbm_device_get_fd")?,
                    library,
                })
            }
        };
        GBM.get_or_init(load).as_ref()
    }

    /// The `st_rdev` of the node under the program's `gbm_device`.
    pub fn gbm_node(&self, device: Native) -> Option<u64> {
        os::peek(device.0)?;
        // SAFETY: the program gave it as a `gbm_device`, and the driver would follow it just the same.
        os::device_number(unsafe { (self.gbm()?.get_fd)(device) })
    }
}

/// # Safety
///
/// `F` must be a pointer to a function with the symbol's signature.
unsafe fn function<F>(library: Handle, name: &CStr) -> Option<F> {
    // SAFETY: the caller promises the type.
    library
        .symbol(name)
        .map(|address: Address| unsafe { std::mem::transmute_copy(&address) })
}

/// A `gbm_device` of the shim's own.
pub struct Device {
    gbm: &'static Gbm,
    pub native: Native,
    _node: File,
}

impl Device {
    pub fn open(driver: &Driver, path: &Path) -> std::result::Result<Self, String> {
        let gbm = driver.gbm().ok_or("there is no libgbm")?;
        let node = os::open_node(path)
            .map_err(|error| format!("cannot open {}: {error}", path.display()))?;
        // SAFETY: the descriptor stays open for as long as the device lives.
        match unsafe { (gbm.create_device)(node.as_raw_fd()) } {
            Native::NONE => Err(format!("libgbm refuses {}", path.display())),
            native => Ok(Self {
                gbm,
                native,
                _node: node,
            }),
        }
    }

    /// A surface that no screen shows. `format` is a config's native visual.
    pub fn window(&'static self, width: u32, height: u32, format: u32) -> Result<Window> {
        let make = |create: &CStr, destroy: &CStr| {
            // SAFETY: buffers and surfaces are made and destroyed through the same two signatures, and the
            // device is alive for good.
            let (pointer, destroy) = unsafe {
                let create: Allocate = function(self.gbm.library, create)?;
                let destroy: Destroy = function(self.gbm.library, destroy)?;
                (
                    create(self.native, width, height, format, USE_RENDERING),
                    destroy,
                )
            };
            Some((pointer != Pointer::NONE).then(|| Window { pointer, destroy }))
        };
        // Mesa allocates at the first draw, where failure only shows as missing pixels. So try a buffer now.
        let has_memory =
            make(c"gbm_bo_create", c"gbm_bo_destroy").is_none_or(|trial| trial.is_some());
        let window = has_memory
            .then(|| make(c"gbm_surface_create", c"gbm_surface_destroy"))
            .flatten()
            .flatten();
        window.ok_or_else(|| {
            BAD_ALLOC.because(format!("libgbm cannot allocate {width}x{height} pixels"))
        })
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: the device is ours, and only one that no display stands on is dropped.
        unsafe { (self.gbm.destroy_device)(self.native.0) }
    }
}

/// A `gbm_surface`. It must outlive the EGL surface made on it.
pub struct Window {
    pointer: Pointer,
    destroy: Destroy,
}

impl Window {
    pub fn surface(
        &self,
        driver: &Driver,
        display: Display,
        config: Config,
        attribs: &Attribs,
    ) -> Result<Surface> {
        attribs
            .pass(|list| call!(driver.eglCreateWindowSurface(display, config, self.pointer, list)))
    }
}

impl Drop for Window {
    fn drop(&mut self) {
        // SAFETY: the pointer is ours, and `destroy` is its kind's destructor.
        unsafe { (self.destroy)(self.pointer.0) }
    }
}
