//! Builds from vendored crates, with no network and nothing in cargo's cache.

use std::fs;
use std::path::Path;

use shim_tests::systems::{bare, rk3588};
use shim_tests::{Arch, Driver, Run, built, root, text};

use super::{Home, IMAGE, folder_of, recipe};
use crate::install::{QUICK_BUILD, check_installed};

/// A copy of the sources, after the recipe's first line. Its crates come from cargo's cache.
fn vendored() -> Home {
    let (home, recipe) = (Home::new(), recipe(IMAGE));
    let (vendor, _) = recipe.split_once('\n').unwrap();
    let copy = format!("cp -r {}/{{Cargo.*,src,shim-tests}} .", text(root()));
    let users = Path::new(&std::env::var("HOME").unwrap()).join(".cargo");
    let run = home
        .shell(&format!("{copy}; {vendor}"))
        .env("CARGO_NET_OFFLINE", "true");
    let run = run.env(
        "CARGO_HOME",
        std::env::var("CARGO_HOME").unwrap_or(text(users)),
    );
    with_rust(run, &folder_of(env!("CARGO"))).ok();
    home
}

fn with_rust<'a>(run: Run<'a>, folder: &str) -> Run<'a> {
    let run = run.env("PATH", format!("{folder}:/usr/bin:/bin"));
    QUICK_BUILD
        .iter()
        .fold(run, |run, (name, value)| run.env(name, value))
}

#[test]
fn the_library_alone_is_built_for_an_aarch64_board() {
    let (home, offline, board) = (vendored(), bare().own_network(), rk3588());
    let mut build = home.shell(recipe(IMAGE).split_once('\n').unwrap().1);
    // `scripts/package` has fetched this, unless rustup has the target.
    let cross_rustc = root().join("target/bed/cross_rust/rustc");
    if cross_rustc.exists() {
        build = build.env("RUSTC", cross_rustc);
    }
    with_rust(build, &folder_of(env!("CARGO")))
        .on(&offline)
        .ok();

    let run = Run::client_on(Arch::Aarch64, "linked", "open device,on=0").with(&Driver::mali());
    let library = home.0.path().join("rootfs/usr/lib/libegl_device_shim.so");
    assert_has!(
        run.env("LD_PRELOAD", library).on(&board).field("renderer"),
        "Mali-G610"
    );
}

#[test]
fn the_oldest_rust_builds_the_command_from_crates_that_only_flags_name() {
    let (home, offline) = (vendored(), bare().own_network());
    fs::remove_dir_all(home.0.path().join(".cargo")).unwrap();
    let build = home.shell(
        r#"mkdir elsewhere; cd elsewhere; cargo --version
        cargo build --config 'source.crates-io.replace-with="vendored"' --frozen --release \
            --manifest-path ../Cargo.toml --config='source.vendored.directory="../crates"'
        install -D -t ~/bin ../target/release/egl-shim"#,
    );
    let output = with_rust(build, &built("bed/oldest_rust/env/bin"))
        .on(&offline)
        .ok();
    let (_, minor) = output.stdout.split_once("cargo 1.").unwrap();
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    assert_has!(
        readme,
        format!("Rust 1.{}", minor.split('.').next().unwrap())
    );
    check_installed(&text(home.0.path().join("bin/egl-shim")));
}
