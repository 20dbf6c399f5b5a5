//! What is known of the program that `doctor -- PROGRAM` ran.

use serde::Serialize;

use super::{Attempt, Rendering, Shadow};

/// One run of the user's program, with its children.
#[derive(Default, Serialize)]
pub struct Program {
    /// As a shell takes it.
    pub command: String,
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    /// Such as "exited with status 1".
    pub ending: String,
    pub has_crashed: bool,
    /// Why the shim cannot be preloaded into it.
    pub obstacle: Option<&'static str>,
    pub run_path: Vec<String>,
    pub libegls: Vec<String>,
    /// libglvnd's libraries that it brings along.
    pub shadows: Vec<Shadow>,
    /// GLX or Vulkan.
    pub other_api: Option<String>,
    pub requests: Vec<Request>,
    pub renderers: Vec<Attempt>,
    /// The failed call that most likely stopped it.
    pub failure: Option<String>,
    /// What the shim was probing when it died.
    pub fatal_probe: Option<String>,
    pub last_words: Option<String>,
}

/// A request for a display.
#[derive(PartialEq, Serialize)]
pub struct Request {
    /// Such as `EGL_PLATFORM_DEVICE_EXT`, or `EGL_DEFAULT_DISPLAY`.
    pub platform: String,
    /// Its handle, if it was granted.
    #[serde(skip)]
    pub display: String,
    pub device: Option<usize>,
    pub refusal: Option<String>,
    pub is_initialized: bool,
}

impl Program {
    pub fn has_succeeded(&self) -> bool {
        self.status == Some(0)
    }

    pub fn has_used_egl(&self) -> bool {
        !self.libegls.is_empty()
    }

    pub fn has_rendered_on(&self, result: Rendering) -> bool {
        self.renderers.iter().any(|it| it.result == result)
    }

    /// Whether it got a GPU, and none of its processes got less.
    pub fn is_on_gpu(&self) -> bool {
        self.has_rendered_on(Rendering::Gpu) && !self.has_rendered_on(Rendering::Cpu)
    }
}
