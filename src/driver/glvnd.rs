//! Has libglvnd load `libEGL_nvidia.so.0` where no vendor file (ICD JSON) names it, as in many containers. Also keeps
//! libglvnd from loading it where no selector wants it, since listing NVIDIA's devices wakes a laptop's sleeping GPU.
//!
//! libglvnd reads `__EGL_VENDOR_LIBRARY_FILENAMES` once, at the first call that needs a vendor. For the length of that
//! call the variable has the usual files and then a memfd. So nothing is written to disk, children inherit nothing, and
//! the other vendors' devices keep their indexes.

use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use common::drm::{self, DeviceType, Hardware, Machine, Maker};
use common::glvnd::{self, FILES_VARIABLE, FOLDERS_VARIABLE, NVIDIA};
use common::selector::{Item, Selector, parse_list};
use common::settings::Select;
use common::system::c_string;

use super::Driver;
use super::quirks::is_libglvnd;
use crate::os::loader::Library;
use crate::os::settings::{selection_now, settings};
use crate::os::{self, environ};

impl Driver {
    /// For a process with a selector. It must come before any other call to the driver.
    pub fn choose_vendors(&self) {
        self.has_unregistered_nvidia
            .get_or_init(|| self.change_vendors().is_some());
    }

    /// Whether NVIDIA's library is only there because the shim named it.
    pub fn has_unregistered_nvidia(&self) -> bool {
        self.has_unregistered_nvidia.get() == Some(&true)
    }

    /// `Some` if it has added NVIDIA.
    fn change_vendors(&self) -> Option<()> {
        let libegl = self.library.as_ref().ok()?;
        // Another thread may be in `load_vendors`, whose override must not be taken for the user's own list.
        let has_users_list = environ::with_stable_environment(|| {
            [FILES_VARIABLE, FOLDERS_VARIABLE]
                .into_iter()
                .any(|name| common::system::raw_variable(name).is_some())
        });
        if has_users_list || !is_libglvnd(libegl) {
            return None;
        }
        let mut files = glvnd::files_in(glvnd::default_folders(libegl.path()));
        let is_registered = files.iter().any(|file| leads_to_nvidia(file));
        if rules_out_nvidia() {
            files.retain(|file| !leads_to_nvidia(file));
            self.load_vendors(files);
            return None;
        } else if is_registered {
            return None;
        }
        let _nvidia = Library::open(&c_string(NVIDIA.as_bytes()), 0).ok()?;

        let mut file = os::memory_file().ok()?;
        file.write_all(glvnd::file_naming(NVIDIA).as_bytes()).ok()?;
        files.push(format!("/proc/self/fd/{}", file.as_raw_fd()).into());
        self.load_vendors(files)
    }

    fn load_vendors(&self, files: Vec<PathBuf>) -> Option<()> {
        let list = std::env::join_paths(files).ok()?.into_string().ok()?;
        environ::overriding(&[(FILES_VARIABLE, Some(list))], || self.capabilities());
        Some(())
    }
}

/// Whether sysfs shows that every selector means another maker's GPU, on a machine that has NVIDIA's too.
/// False with a trace or `EGL_SHIM_SELECT=first`, which need every device.
fn rules_out_nvidia() -> bool {
    let selection = selection_now();
    if settings().trace.is_some() || selection.select == Select::First {
        return false;
    }
    let machine = Machine::read();
    let is_nvidia = |hardware: &Hardware| hardware.maker() == Maker::Nvidia;
    let means = |selector: &Selector, hardware: &Hardware| match selector {
        Selector::Bus(wanted) => wanted.fits(&hardware.bus),
        Selector::Node(name) => drm::typed_node(name).is_some_and(|it| hardware.is_reached_by(it)),
        &Selector::Type(wanted @ DeviceType::Integrated) => hardware.device_type() == Some(wanted),
        _ => false,
    };
    let means_another = |item: &Item<'_>| {
        let mut meant = machine
            .hardware
            .iter()
            .filter(|it| means(&item.selector, it))
            .peekable();
        meant.peek().is_some() && !meant.any(is_nvidia)
    };
    let selectors = parse_list(selection.selectors.as_deref().unwrap_or_default());
    machine.hardware.iter().any(is_nvidia) && selectors.is_ok_and(|it| it.iter().all(means_another))
}

/// A dangling file does not count: in a container, `library_path` may be a path that exists only on the host.
fn leads_to_nvidia(file: &Path) -> bool {
    glvnd::library(file).is_ok_and(|library| {
        library.to_string_lossy().contains("libEGL_nvidia") && !glvnd::is_dangling(&library)
    })
}
