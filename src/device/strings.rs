//! A device's strings and UUIDs: the driver's own where it has them, and else what is known to be true.

use std::ffi::{CStr, CString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;

use common::drm::{Node, names};
use common::egl::tokens::*;
use common::egl::{Extensions, Token};
use common::identity::Uuid;
use common::system::c_string;

use super::{Device, Kind, Source, device_type};
use crate::driver::quirks::is_libglvnd;
use crate::driver::{LibEgl, Renderer};
use crate::os;
use crate::os::settings::settings;
use crate::os::sync::Once;

const DRM: &str = "EGL_EXT_device_drm";
const RENDER_NODE: &str = "EGL_EXT_device_drm_render_node";
pub(super) const SOFTWARE: &str = "EGL_MESA_device_software";
const QUERY_NAME: &str = "EGL_EXT_device_query_name";
const PERSISTENT_ID: &str = "EGL_EXT_device_persistent_id";

/// The device extension that defines each query token.
const NAMES: [(Token, &str); 8] = [
    (DRM_DEVICE_FILE_EXT, DRM),
    (DRM_RENDER_NODE_FILE_EXT, RENDER_NODE),
    (VENDOR, QUERY_NAME),
    (RENDERER_EXT, QUERY_NAME),
    (DRIVER_NAME_EXT, PERSISTENT_ID),
    (DEVICE_UUID_EXT, PERSISTENT_ID),
    (DRIVER_UUID_EXT, PERSISTENT_ID),
    (DEVICE_TYPE_EXT, device_type::EXTENSION),
];

/// The answers of `eglQueryDeviceStringEXT`, which must stay valid since the program may keep the pointers.
#[derive(Default)]
pub struct Strings {
    extensions: Once<CString>,
    card: Once<Option<CString>>,
    render_node: Once<Option<CString>>,
    vendor: Once<CString>,
    renderer: Once<CString>,
    driver_name: Once<CString>,
    driver_uuid: Once<Uuid>,
}

impl Device {
    /// Whether the driver's own answer for `name` wins.
    pub fn driver_answers(&self, name: Token) -> bool {
        let row = NAMES.iter().find(|(known, _)| *known == name);
        row.is_some_and(|(_, extension)| self.description().driver_has(extension))
    }

    /// `None` if the string is not one that the shim answers. `Some(None)` is NULL with no error.
    pub fn string(&self, name: Token) -> Option<Option<&CStr>> {
        let strings = &self.strings;
        let text = |text: &str| c_string(text.as_bytes());
        let path = |node: &Node| c_string(node.path.as_os_str().as_bytes());
        let string = match name {
            EXTENSIONS => strings
                .extensions
                .get_or_init(|| text(&self.extensions().to_string())),
            VENDOR => strings.vendor.get_or_init(|| text(self.maker())),
            RENDERER_EXT => strings.renderer.get_or_init(|| text(&self.probed_name())),
            DRIVER_NAME_EXT => strings.driver_name.get_or_init(|| text(self.driver_name())),
            DRM_DEVICE_FILE_EXT => strings
                .card
                .get_or_init(|| self.card().map(path))
                .as_ref()?,
            DRM_RENDER_NODE_FILE_EXT if self.knows_render_node() => {
                let node = || self.hardware()?.render.as_ref().map(path);
                return Some(strings.render_node.get_or_init(node).as_deref());
            }
            _ => return None,
        };
        Some(Some(string))
    }

    /// Whether it has `EGL_EXT_device_drm`, and so takes `EGL_DRM_MASTER_FD_EXT`.
    pub fn has_card(&self) -> bool {
        self.driver_answers(DRM_DEVICE_FILE_EXT) || self.card().is_some()
    }

    pub fn binary(&self, name: Token) -> Option<Uuid> {
        match name {
            DEVICE_UUID_EXT => Some(self.uuid()),
            DRIVER_UUID_EXT => Some(*self.strings.driver_uuid.get_or_init(|| self.driver_uuid())),
            _ => None,
        }
    }

    fn card(&self) -> Option<&Node> {
        self.hardware()?.card.as_ref()
    }

    /// Whether `EGL_DRM_RENDER_NODE_FILE_EXT` can be answered: with a path, or with NULL if there is surely none.
    fn knows_render_node(&self) -> bool {
        self.hardware().is_some() || self.is_software()
    }

    fn extensions(&self) -> Extensions {
        let mut extensions = match (&self.description().source, self.synthesized_renderer()) {
            (Source::Driver { extensions, .. }, _) => extensions.clone(),
            // The driver's own `EGLDeviceEXT` lasts only as long as its display, so the shim answers `ours` itself.
            (_, Some(renderer)) => {
                let ours = [DRM, RENDER_NODE, SOFTWARE, device_type::EXTENSION].map(String::from);
                renderer.device_extensions.clone().hiding(&ours)
            }
            (_, None) => Extensions::default(),
        };
        let added = [
            (DRM, self.card().is_some()),
            (RENDER_NODE, self.knows_render_node()),
            (QUERY_NAME, true),
            (PERSISTENT_ID, true),
            (SOFTWARE, self.is_software()),
            ("EGL_MESA_device_hash", true),
            (device_type::EXTENSION, self.has_type()),
        ];
        for (name, _) in added.into_iter().filter(|(_, applies)| *applies) {
            extensions.add(name);
        }
        extensions.hiding(&settings().hide)
    }

    /// The renderer of a synthesized device, whose strings have no other source. `None` for a driver's device.
    fn synthesized_renderer(&self) -> Option<&Renderer> {
        match self.driver_handle() {
            Some(_) => None,
            None => self.renderer(),
        }
    }

    /// Its name, after the probe that a device of unknown kind needs.
    pub(super) fn probed_name(&self) -> String {
        if self.description().kind == Kind::Unknown {
            self.renderer();
        }
        self.name()
    }

    fn maker(&self) -> &str {
        match (self.synthesized_renderer(), self.hardware()) {
            (Some(renderer), _) => &renderer.maker,
            (None, Some(hardware)) => names::maker(hardware),
            (None, None) if self.is_software() => "Mesa",
            (None, None) => "Unknown",
        }
    }

    fn driver_name(&self) -> &str {
        match self.hardware() {
            Some(hardware) if !hardware.kernel_driver.is_empty() => &hardware.kernel_driver,
            _ if self.is_software() => "software",
            _ => "unknown",
        }
    }

    /// `EGL_DRIVER_UUID_EXT`. It must change with the driver's build, so it hashes the size and mtime of the libEGL,
    /// and behind libglvnd also of the vendor's library: the file that the device's strings are mapped from.
    fn driver_uuid(&self) -> Uuid {
        let libegl = self.driver.library.as_ref().ok();
        let vendors_string = || match self.driver_handle() {
            Some(handle) => Some(
                self.driver
                    .device_string(handle, EXTENSIONS)
                    .ok()?
                    .get()?
                    .as_ptr() as usize,
            ),
            None => Some(self.renderer()?.maker_address),
        };
        let vendor = libegl
            .filter(|it| is_libglvnd(it))
            .and_then(|_| os::mapped_file(vendors_string()?));
        let mut build = format!("driver/{}", self.driver_name());
        for file in [vendor.as_deref(), libegl.map(LibEgl::path)]
            .into_iter()
            .flatten()
            .filter_map(|it| fs::metadata(it).ok())
        {
            build += &format!("/{}-{}", file.size(), file.mtime());
        }
        Uuid::named(&build)
    }
}
