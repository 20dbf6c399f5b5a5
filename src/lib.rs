//! Wraps the system's libEGL, and adds the device extensions that its driver lacks.

mod egl;
mod os;
mod settings;

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(0x322C), failure_persistence: None, ..Config::default() }
}
