//! The tests that plain `cargo test` runs: real processes under the real preload, on the double.
//!
//! They have no sandbox, and must pass whatever GPUs the machine has. See shim-tests/README.md.

#[macro_use]
extern crate shim_tests;

mod binding;
mod command;
mod extensions;
mod guest;
mod selection;
mod specification;

#[allow(unsafe_code)]
mod start {
    #[ctor::ctor(unsafe)]
    fn use_what_cargo_built() {
        let build = shim_tests::PlainBuild {
            library: std::env::var("TEST_LIBRARY").unwrap_or(env!("EMBEDDED_LIBRARY").into()),
            command: env!("CARGO_BIN_EXE_egl-shim"),
            folder: concat!(env!("CARGO_TARGET_TMPDIR"), "/anywhere"),
        };
        build.choose();
    }
}
