//! Wraps the system's libEGL, and adds the device extensions that its driver lacks.
//!
//! # How a call travels
//!
//! ```text
//!  GOT slot        dlsym(libEGL, name)        export        eglGetProcAddress
//!      |                    |                   |                   |
//!      +-- bind: which libEGL does it mean? ----+                   |
//!                           |                                       |
//!              entry::functions, that libEGL's set <----------------+
//!                           |    |
//!                           |    +------- most calls jump ----------+
//!                           |                                       |
//!                    entry::dispatch     errors, errno, panics,     |
//!                           |            and the call's trace       |
//!                    entry::handlers     check the arguments        |
//!                      |         |                                  |
//!                  display --> device --> /dev, /sys                |
//!                      |         |                                  |
//!                      +- driver +                                  |
//!                           |                                       |
//!                    libEGL, libgbm <-------------------------------+
//! ```
//!
//! Imports run down this list and never up: `bind`, `entry`, `display`, `device`, `driver`, `trace`,
//! `os`, and the crate `common`, which the command shares. Start with `common::egl::functions`, the
//! table that every function comes from.
//!
//! # One request, from export to driver
//!
//! A program calls `eglGetPlatformDisplay(EGL_PLATFORM_X11_KHR, dpy, {EGL_DEVICE_EXT, device})`.
//!
//! 1. The table names its handler, `displays::get_platform`, which makes a `Request`.
//! 2. `display::open` takes `EGL_DEVICE_EXT` out of it, and finds that `Device`.
//! 3. `display::execute` has `display::plan` decide what to ask this driver for. On Mesa, that is
//!    to steer.
//! 4. `display::steer` gets a display, initialises it for a moment, and has `display::locate` check
//!    its device. The calls themselves are in `driver::calls`.
//! 5. The display's `Record` keeps the device, so `display::initialize` steers and checks again.
//!
//! The decisions are functions of plain data, each with a table of cases: `device::discovery` (which
//! devices exist), `common::allocation` (which GPUs a scheduler gave), `device::selector::matching`
//! (which the user means) and `display::plan` (the route to a display).
//!
//! # A guest in the process
//!
//! The shim stands in only for a libEGL (`bind::scope`), and keeps nothing that the program has let go
//! (`bind::unloading`). It calls `dlopen` and `dlsym` only where the program or a driver is calling the
//! loader already, and `fork` never waits for the shim (`os::sync`). This is all that the shim waits for:
//!
//! | When | What it takes | Why |
//! |---|---|---|
//! | A library starts or is unloaded, or the program calls `dlsym` | The loader's locks | The program's own call takes `dl_load_lock` anyway |
//! | The first call from a library that has no `_init` or links no libEGL, or any first call with `EGL_SHIM_VENDOR` | The loader's locks | There was no earlier moment to bind it |
//! | With a selector, the first call at which libglvnd loads its vendors | `dlopen` of NVIDIA's library | libglvnd is about to load the others |
//! | Making the device list, a probe, or work on a native display | `dlopen` or `dlsym` of libgbm, libGLESv2 or a window system's library; perhaps a thread | A driver loads its own parts there too |
//! | Getting, initialising or terminating a display | `os::lock` | It gives up after five seconds, unless a probe is in `eglTerminate` |
//!
//! A call that jumps straight to the driver takes no lock. Any other may allocate. In a program that
//! has no EGL symbol, the shim needs neither `malloc` nor another library's constructor.
//!
//! # Words
//!
//! - A *driver* is a libEGL that is wrapped. A *vendor* is what libglvnd loads behind one.
//! - A *wrapper* is all that the shim keeps for one driver.
//! - A *set* is one copy of the shim's C functions. It leads to one driver.
//! - A *slot* is where the loader puts a symbol's address: a GOT slot, or a relocated pointer in data.
//! - A library *starts* when the loader runs its `_init` and its constructors.
//! - An *overlay* is a library that came with the program and wraps some of a libEGL's functions.
//! - The *drop-in* is a folder for `LD_LIBRARY_PATH`. Its `libEGL.so.1` is a *stand-in*: an empty
//!   library whose `DT_NEEDED` has first the shim, and then the real libEGL.
//! - A *board* is a machine whose GPU is not on PCI. A *foreign* GPU is one that a vendor lists and cannot drive.
//! - A *selector* is an item of `EGL_SHIM_DEVICE`.
//! - A *place* is what `:spread` holds on a GPU, so that other processes can count this one.
//! - A device is *synthesized* if the shim made it, and its *backing* is the driver's display
//!   that serves as its headless display.
//! - A *probe* is a question that the shim asks of its own accord, such as to initialise a display
//!   for a moment.
//! - To *steer* is to set the variables by which Mesa picks a device, for the length of one call.

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
compile_error!("the shim needs Linux and glibc's loader");

mod bind;
mod device;
mod display;
mod driver;
mod entry;
mod os;
mod trace;
