//! The tests that need a test bed, in one binary. See shim-tests/README.md.

#[macro_use]
extern crate shim_tests;

mod accelerated;
mod answers;
mod binding;
mod check_hardware;
mod chosen;
mod clients;
mod command;
mod company;
mod contributors;
mod devices;
mod differential;
mod displays;
mod doctor;
mod drop_in;
mod emulated;
mod expect;
mod extensions;
mod guest;
mod harmless;
mod install;
mod jobs;
mod loader;
mod ps;
mod python;
mod readme;
mod recipes;
mod report;
mod safety;
mod selection;
mod several;
mod specification;
mod stored;
mod trace;
mod types;
mod versions;
mod workers;

use shim_tests::logged;

const BAD_MATCH: &str = "0x3009";
const BAD_DEVICE: &str = "0x322b";

/// The four real drivers.
fn real_drivers() -> [shim_tests::Driver; 4] {
    use shim_tests::Driver;
    [
        Driver::swiftshader(),
        Driver::angle(),
        Driver::mesa(),
        Driver::mesa_without_devices(),
    ]
}
