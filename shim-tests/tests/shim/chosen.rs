//! The chosen GPU is the one that renders, or one line says why not.
