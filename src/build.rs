//! Sets how the library is linked.

fn main() {
    println!("cargo::rerun-if-changed=src/build.rs");
    // The address of an export must be ours, even when an earlier preload has the same name.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-Bsymbolic");
    // Programs keep our handles, strings and function pointers for good.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
}
