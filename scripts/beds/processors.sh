# shellcheck shell=bash disable=SC2154 # setup.sh sets $bed
# Compiles the library for a processor that it has no assembly for. Debian 12 has no riscv64, so that is POWER.

unpack_rust_ppc64el() { unpack_debs ppc64el libstd-rust-web-dev; }

check_without_assembly() {
    # With no dlsym hook, what serves the hook is dead.
    local target=powerpc64le-unknown-linux-gnu rustc=rustc flags=-Adead_code
    if [ ! -d "$(rustc --print target-libdir --target $target)" ]; then
        if debian amd64 apt-cache show rustc-web >/dev/null 2>&1; then
            fetch cross_rust
            fetch rust_ppc64el
            rustc=$bed/cross_rust/rustc
            flags+=$'\x1f'-L$bed/rust_ppc64el/usr/lib/rustlib/$target/lib
        else
            rustup target add $target
        fi
    fi
    # An rlib needs no linker. Unlike `cargo check`, it has its assembly assembled.
    RUSTC=$rustc CARGO_ENCODED_RUSTFLAGS=$flags cargo rustc --quiet --locked --lib --crate-type rlib \
        --no-default-features --target $target --target-dir "$bed/cross"
}

# For the manual's recipe for an image.
unless_quick need_packages gcc-aarch64-linux-gnu libc6-dev-arm64-cross
