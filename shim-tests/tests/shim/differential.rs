//! Whatever works without the shim works the same with it.
