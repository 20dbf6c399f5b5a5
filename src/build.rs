//! Sets how the library is linked, and builds the copy of it that the command carries.

use std::env;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::parent_id;
use std::path::{Path, PathBuf};
use std::process::Command;

fn main() {
    // The shim's references to its own exports must not be interposed by an earlier preload.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-Bsymbolic");
    // Programs keep our handles, strings and function pointers for good.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
    // A drop-in needs the library by this name, so a copy that is already loaded serves it.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libegl_device_shim.so");
    // Running this again compiles the library again, which a change to the command alone does not call for.
    let sources = fs::read_dir("src").expect("cargo runs this in the package");
    let inputs = sources.flatten().map(|entry| entry.path());
    // See `os/arch/weak.rs`.
    let arch = env::var("CARGO_CFG_TARGET_ARCH").unwrap_or_default();
    if Path::new(&format!("src/os/arch/{arch}.rs")).exists() {
        println!("cargo::rustc-link-arg-cdylib=-Wl,-wrap,__tls_get_addr");
        println!("cargo::rustc-link-arg-cdylib=-Wl,-wrap,_dl_find_object");
    }
    for input in inputs.chain(["Cargo.toml", "Cargo.lock"].map(PathBuf::from)) {
        if !input.ends_with("bin") && !input.ends_with("python") {
            println!("cargo::rerun-if-changed={}", input.display());
        }
    }
    if env::var_os("CARGO_FEATURE_COMMAND").is_some() {
        println!(
            "cargo::rustc-env=EMBEDDED_LIBRARY={}",
            build_library().display()
        );
    }
}

/// `cargo install` installs only commands, and a stable cargo cannot make one depend on a `cdylib`. So the
/// library is built once more, without the command.
fn build_library() -> PathBuf {
    let variable = |name: &str| env::var(name).expect("cargo sets this for build scripts");
    let (target, folder) = (
        variable("TARGET"),
        PathBuf::from(variable("OUT_DIR")).join("library"),
    );
    let profile = variable("PROFILE");
    let mut cargo = Command::new(variable("CARGO"));
    // Cargo drops the `--config` flags before a subcommand if any come after it.
    inherit_configuration(cargo.arg("build"));
    let status = cargo
        .args(["--lib", "--no-default-features", "--offline"])
        .args(["--target", &target])
        .args(["--manifest-path", &variable("CARGO_MANIFEST_PATH")])
        .args((profile == "release").then_some("--release"))
        // The outer build holds the lock on its own folders, wherever they are set to be.
        .arg("--target-dir")
        .arg(&folder)
        .args(["--config", &format!("build.build-dir={folder:?}")])
        .env_remove("CARGO_FEATURE_COMMAND")
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .status()
        .expect("cargo can be run");
    assert!(status.success(), "the library did not build");
    folder
        .join(target)
        .join(profile)
        .join("libegl_device_shim.so")
}

/// Gives the inner cargo the outer one's `--config` flags and working folder, which is where vendored crates and a
/// cross linker are named. Cargo tells a build script neither, so they are read from `/proc`.
fn inherit_configuration(cargo: &mut Command) {
    let outer = PathBuf::from(format!("/proc/{}", parent_id()));
    let line = fs::read(outer.join("cmdline")).unwrap_or_default();
    let words = Vec::from_iter(line.split(|&byte| byte == 0));
    for pair in words.windows(2) {
        if pair[0] == b"--config" {
            cargo.args(pair.iter().map(|word| OsStr::from_bytes(word)));
        } else if pair[1].starts_with(b"--config=") {
            cargo.arg(OsStr::from_bytes(pair[1]));
        }
    }
    // `cargo install` does not read the working folder's `.cargo/config.toml`, which may be another project's.
    let is_install = words.contains(&b"install".as_slice());
    let has_flags = words.iter().any(|word| word.starts_with(b"--config"));
    if let Ok(folder) = fs::read_link(outer.join("cwd"))
        && (!is_install || has_flags)
    {
        cargo.current_dir(folder);
    }
}
