//! The test beds: real processes under the real loader, on a driver and a machine of the test's choosing.

mod checks;
mod doubles;
mod drivers;
mod graph;
mod guests;
mod machine;
mod plain;
mod run;
mod servers;
mod vm;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

pub use checks::{check_specifications, chosen, logged};
pub use doubles::{Device, DeviceType, Fault, ServerGpu, Trait, Vendor};
pub use drivers::Driver;
pub use graph::check_graphs;
pub use guests::{among_copies, check_recorded, check_unchanged, guest, guest_on};
pub use machine::{Hardware, Machine, Node, card, node, render_node, systems};
pub use plain::PlainBuild;
pub use run::{Output, Row, Run};
pub use servers::Server;
pub use vm::{SharedVm, Vm};

pub const APITRACE: &str = "/usr/lib/x86_64-linux-gnu/apitrace/wrappers/egltrace.so";

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("the crate is in the workspace")
}

/// A file that the scripts leave under `target`. One that is missing is a failure, never a skip.
pub fn built(path: &str) -> String {
    assert!(
        PlainBuild::chosen().is_none(),
        "a test that needs {path} belongs in tests/shim"
    );
    let path = root().join("target").join(path);
    assert!(
        path.exists(),
        "{} is missing: run scripts/test",
        path.display()
    );
    text(path)
}

pub fn text(path: impl Into<PathBuf>) -> String {
    path.into()
        .into_os_string()
        .into_string()
        .expect("test paths are UTF-8")
}

pub fn scratch() -> tempfile::TempDir {
    tempfile::tempdir().expect("a temporary folder can be made")
}

/// Copies in another process. A fork on another test's thread would inherit a descriptor of ours, and a file
/// that is open for writing cannot be run.
pub fn copy(from: &str, to: &str) {
    assert!(
        Command::new("cp")
            .args([from, to])
            .status()
            .is_ok_and(|status| status.success()),
        "cannot copy {from}"
    );
}

/// The cargo that built this, at the top of the workspace.
pub fn cargo() -> Command {
    let mut command = Command::new(env!("CARGO"));
    // Cargo sets these for the tests, and build scripts that watch them would run again.
    for (name, _) in std::env::vars() {
        if name.starts_with("CARGO_PKG") || name.starts_with("CARGO_MANIFEST") {
            command.env_remove(name);
        }
    }
    command.current_dir(root());
    command
}

/// Brings the release build and the native helpers up to date, so that no test runs an old one.
fn build() {
    static IS_BUILT: OnceLock<bool> = OnceLock::new();
    let is_built = IS_BUILT.get_or_init(|| {
        let succeeds = |command: &mut Command| command.status().is_ok_and(|it| it.success());
        let out = format!("OUT={}", root().join("target/bed/native/x86_64").display());
        let mut make = Command::new("make");
        make.args(["-s", "-j2", &out, "host"])
            .current_dir(root().join("shim-tests/native"));
        succeeds(cargo().args(["build", "--quiet", "--release", "--target-dir=target"]))
            && succeeds(&mut make)
    });
    assert!(
        is_built,
        "the release build or the native helpers did not build"
    );
}

pub fn egl_shim() -> String {
    if let Some(plain) = PlainBuild::chosen() {
        return plain.egl_shim();
    }
    build();
    built("release/egl-shim")
}

/// Whose code a run executes. The two ARMs run the packaged library under qemu-user.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arch {
    Host,
    Aarch64,
    Armhf,
}

impl Arch {
    pub fn name(self) -> &'static str {
        match self {
            Self::Host => "x86_64",
            Self::Aarch64 => "aarch64",
            Self::Armhf => "armhf",
        }
    }

    /// Debian's name for its folder of libraries.
    pub fn triplet(self) -> &'static str {
        match self {
            Self::Host => "x86_64-linux-gnu",
            Self::Aarch64 => "aarch64-linux-gnu",
            Self::Armhf => "arm-linux-gnueabihf",
        }
    }

    pub fn shim(self) -> String {
        if let Some(plain) = PlainBuild::chosen() {
            plain.shim()
        } else if self == Self::Host {
            build();
            built("release/libegl_device_shim.so")
        } else {
            built(&format!(
                "package/{}/lib/libegl_device_shim.so",
                self.name()
            ))
        }
    }

    /// Something built from `shim-tests/native`.
    pub fn native(self, name: &str) -> String {
        if let Some(plain) = PlainBuild::chosen() {
            return plain.native(name);
        }
        build();
        built(&format!("bed/native/{}/{name}", self.name()))
    }
}

pub fn shim() -> String {
    Arch::Host.shim()
}

pub fn native(name: &str) -> String {
    Arch::Host.native(name)
}
