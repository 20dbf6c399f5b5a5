//! What the library and the command share. This crate exports no C symbol and loads no driver.

pub mod allocation;
pub mod drm;
pub mod egl;
pub mod environment;
pub mod event;
pub mod glvnd;
pub mod identity;
pub mod ld_cache;
pub mod scheduler;
pub mod selector;
pub mod settings;
pub mod system;
pub mod terminal;

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(0x322C),
        failure_persistence: None,
        ..Default::default()
    }
}
