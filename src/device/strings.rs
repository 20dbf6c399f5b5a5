//! A device's strings and UUIDs: the driver's own where it has them, and else what is known to be true.

use std::ffi::{CStr, CString};
use std::fmt::Write;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::{Device, Uuid};
use crate::drm::{Node, names};
use crate::egl::Token;
use crate::egl::tokens::*;
use crate::os::c_string;
use crate::os::loader::Object;
use crate::settings::settings;

const DRM: &str = "EGL_EXT_device_drm";
const RENDER_NODE: &str = "EGL_EXT_device_drm_render_node";
const QUERY_NAME: &str = "EGL_EXT_device_query_name";
const PERSISTENT_ID: &str = "EGL_EXT_device_persistent_id";

/// The extension that each name belongs to.
const NAMES: [(Token, &str); 7] = [
    (DRM_DEVICE_FILE_EXT, DRM),
    (DRM_RENDER_NODE_FILE_EXT, RENDER_NODE),
    (VENDOR, QUERY_NAME),
    (RENDERER_EXT, QUERY_NAME),
    (DRIVER_NAME_EXT, PERSISTENT_ID),
    (DEVICE_UUID_EXT, PERSISTENT_ID),
    (DRIVER_UUID_EXT, PERSISTENT_ID),
];

/// The strings that the shim answers. `None` is NULL with no error.
pub struct Strings(Vec<(Token, Option<CString>)>);

impl Device {
    /// Whether the driver's own answer for `name` wins.
    pub fn is_drivers_to_answer(&self, name: Token) -> bool {
        let has = |extension: &str| {
            self.description
                .listed
                .as_ref()
                .is_some_and(|listed| listed.extensions.has(extension))
        };
        NAMES
            .iter()
            .any(|&(known, extension)| known == name && has(extension))
    }

    /// `None` if the string is not one that the shim answers.
    pub fn string(&self, name: Token) -> Option<Option<&CStr>> {
        let Strings(strings) = self.strings.get_or_init(|| self.make_strings());
        strings
            .iter()
            .find(|string| string.0 == name)
            .map(|string| string.1.as_deref())
    }

    /// Whether it has `EGL_EXT_device_drm`, and so takes `EGL_DRM_MASTER_FD_EXT`.
    pub fn has_card(&self) -> bool {
        self.is_drivers_to_answer(DRM_DEVICE_FILE_EXT)
            || self.hardware().is_some_and(|it| it.card.is_some())
    }

    pub fn binary(&self, name: Token) -> Option<Uuid> {
        match name {
            DEVICE_UUID_EXT => Some(self.uuid),
            DRIVER_UUID_EXT => Some(self.driver_uuid()),
            _ => None,
        }
    }

    fn make_strings(&self) -> Strings {
        let text = |text: &str| Some(c_string(text.as_bytes()));
        let path = |node: &Node| c_string(node.path.as_os_str().as_bytes());
        let hardware = self.hardware();
        let mut strings = Vec::new();
        if let Some(card) = hardware.and_then(|hardware| hardware.card.as_ref()) {
            strings.push((DRM_DEVICE_FILE_EXT, Some(path(card))));
        }
        if hardware.is_some() || self.is_software() {
            strings.push((
                DRM_RENDER_NODE_FILE_EXT,
                hardware.and_then(|it| it.render.as_ref()).map(path),
            ));
        }
        // A device that was made from a display has only its renderer to be named after.
        let renderer = self
            .description
            .listed
            .is_none()
            .then(|| self.renderer())
            .flatten();
        let maker = renderer
            .map(|renderer| renderer.maker.as_str())
            .or(hardware.map(names::maker));
        strings.push((
            VENDOR,
            text(maker.unwrap_or(if self.is_software() {
                "Mesa"
            } else {
                "Unknown"
            })),
        ));
        strings.push((RENDERER_EXT, text(&self.name())));
        strings.push((DRIVER_NAME_EXT, text(self.driver_name())));

        let mut extensions = self.driver_extensions().cloned().unwrap_or_default();
        if self.description.listed.is_none() {
            // The driver's device for a display is short-lived, so the shim answers for these or no one does.
            extensions = extensions
                .hiding(&[DRM, RENDER_NODE, "EGL_MESA_device_software"].map(String::from));
        }
        let answered = NAMES
            .iter()
            .filter(|(name, _)| strings.iter().any(|string| string.0 == *name));
        answered.for_each(|(_, extension)| extensions.add(extension));
        if self.is_software() {
            extensions.add("EGL_MESA_device_software");
        }
        extensions.add("EGL_MESA_device_hash");
        strings.push((
            EXTENSIONS,
            text(&extensions.hiding(&settings().hide).to_string()),
        ));
        Strings(strings)
    }

    fn driver_name(&self) -> &str {
        let kernels = self
            .hardware()
            .map(|hardware| hardware.driver.as_str())
            .filter(|name| !name.is_empty());
        kernels.unwrap_or(if self.is_software() {
            "software"
        } else {
            "unknown"
        })
    }

    /// Changes with the driver's build. Behind libglvnd, that is in the `libEGL_*` libraries.
    fn driver_uuid(&self) -> Uuid {
        let objects = Object::all();
        let is_backend = |path: &&Path| {
            path.file_name()
                .is_some_and(|name| name.as_bytes().starts_with(b"libEGL_"))
        };
        let backends = objects.iter().map(Object::path).filter(is_backend);
        let mut build = format!("driver/{}", self.driver_name());
        for file in backends
            .chain(
                self.driver
                    .library
                    .iter()
                    .map(|library| Path::new(&library.path)),
            )
            .filter_map(|path| fs::metadata(path).ok())
        {
            let _ = write!(build, "/{}-{}", file.size(), file.mtime());
        }
        Uuid::named(&build)
    }
}
