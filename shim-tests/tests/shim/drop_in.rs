//! The folder that stands in for the system's libEGL.
