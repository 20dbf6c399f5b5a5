//! EGL's vocabulary. Nothing here calls a driver.

pub mod attribs;
pub mod extensions;
pub mod functions;
mod renderer;
mod request;
pub mod tokens;
pub mod types;

pub use attribs::{Attribs, List};
pub use extensions::Extensions;
pub use functions::{Function, Handling, Scope};
pub use renderer::is_software_name;
pub use request::Request;
pub use tokens::Token;
pub use types::*;

/// An EGL error, with the message for the `EGL_KHR_debug` callback and the trace.
#[derive(Debug, PartialEq)]
pub struct Error {
    pub code: Token,
    pub reason: String,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// The error that EGL's extensions specify for a display that does not support them.
    pub fn missing(function: Function) -> Self {
        tokens::BAD_DISPLAY.because(format!("the driver has no {}", function.name()))
    }
}

impl Token {
    pub fn because(self, reason: impl Into<String>) -> Error {
        Error {
            code: self,
            reason: reason.into(),
        }
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {}", self.code, self.reason)
    }
}
