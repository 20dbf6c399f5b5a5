//! Wraps the system's libEGL, and adds the device extensions that its driver lacks.
//!
//! ```text
//!  linked symbol    dlsym(libEGL, name)    eglGetProcAddress
//!        |          entry::dlsym           entry::lookup
//!        +-----------------+---------------------+
//!                          |
//!                   entry::exports ---- most calls jump ------------+
//!                          |                                        |
//!                   entry::dispatch     errors, errno, panics,      |
//!                          |            and the call's trace        |
//!                   entry's handlers    check the arguments         |
//!                     |         |                                   |
//!                 display --> device --> drm --> /dev, /sys         |
//!                     |         |                                   |
//!                     +- driver +                                   |
//!                          |                                        |
//!                   libEGL, libgbm <--------------------------------+
//! ```
//!
//! Imports run down this list and never up: `entry`, `display`, `device`, `driver`, `drm`, `trace`, `egl`,
//! `settings`, `os`, `map`. Start with `egl::functions`, the table that every function comes from.
//!
//! The decisions are functions of plain data: `device::discovery` (which devices exist), `device::choose`
//! (which the user means) and `display::plan` (how a request is translated).

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
compile_error!("the shim needs Linux and glibc's loader");

mod device;
mod display;
mod driver;
mod drm;
mod egl;
mod entry;
mod os;
mod settings;
mod trace;
