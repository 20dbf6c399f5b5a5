//! A device as a row of `egl-shim list --json`, for Python's `current`.

use common::drm::Node;
use common::egl::is_software_name;

use super::Device;

impl Device {
    /// The fields that are known. This asks nothing of another GPU, and does not load CUDA.
    pub fn row(&self) -> Vec<(&'static str, String)> {
        let (description, label) = (self.description(), self.label());
        let hardware = description.hardware.as_ref();
        let path = |node: &Node| node.path.display().to_string();
        let renderer = self
            .seen_renderer
            .get()
            .or(self.known_renderer().map(|it| &it.name));
        let fields = [
            ("index", self.listing.get().map(|it| it.index.to_string())),
            ("name", Some(label.name)),
            ("card", hardware.and_then(|it| it.card.as_ref()).map(path)),
            (
                "render_node",
                hardware.and_then(|it| it.render.as_ref()).map(path),
            ),
            ("bus", hardware.map(|it| it.bus.to_string())),
            ("kernel_driver", hardware.map(|it| it.kernel_driver.clone())),
            ("type", self.device_type().map(|it| it.word().into())),
            (
                "cuda",
                self.known_cuda_ordinal().flatten().map(|it| it.to_string()),
            ),
            ("hash", Some(label.hash.to_string())),
            ("uuid", Some(self.uuid().to_string())),
            ("origin", Some(self.origin().into())),
            ("unregistered", Some(self.is_unregistered().to_string())),
            ("renderer", renderer.cloned()),
            (
                "software",
                renderer.map(|it| is_software_name(it).to_string()),
            ),
        ];
        let known = fields
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)));
        known.collect()
    }

    pub(super) fn origin(&self) -> &'static str {
        match self.driver_handle() {
            Some(_) => "vendor",
            None => "synthesized",
        }
    }

    /// Whether the device is NVIDIA's, and no libglvnd vendor file names its library. See `driver::glvnd`.
    pub(super) fn is_unregistered(&self) -> bool {
        self.description().is_nvidia() && self.driver.has_unregistered_nvidia()
    }
}
