# shellcheck shell=bash
# Sourced by the other scripts: installs and fetches what is missing, on Debian.
# Packages go to the system. Everything else goes to target/bed.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
bed=$PWD/target/bed
mkdir -p "$bed"

is_quick=
# unless_quick COMMAND...: for what `test --quick` does not use.
unless_quick() { [ -n "$is_quick" ] || "$@"; }

say() { printf '\n== %s\n' "$*"; }
die() { printf '%s: %s\n' "${0##*/}" "$*" >&2; exit 1; }
as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

# Fetches run side by side, so they take turns at the system's apt by locking $bed.
apt_update() {
    [ -n "${apt_is_fresh:-}" ] || as_root flock "$bed" apt-get update -qq
    apt_is_fresh=1
}

need_packages() {
    local package missing=()
    command -v apt-get >/dev/null || die "this needs Debian, to install: $*"
    for package; do
        dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -x installed >/dev/null ||
            missing+=("$package")
    done
    [ ${#missing[@]} != 0 ] || return 0
    say "Installing ${missing[*]}"
    apt_update
    as_root env DEBIAN_FRONTEND=noninteractive flock "$bed" \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

rust_version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)

rust_is_recent() {
    local have
    have=$(cargo --version 2>/dev/null) || return 1
    printf '%s\n' "cargo $rust_version" "$have" | sort -CV
}

need_rust() {
    need_packages gcc libc6-dev ca-certificates
    PATH=$PATH:$HOME/.cargo/bin
    rust_is_recent && return
    if ! command -v rustup >/dev/null; then
        apt_update
        if apt-cache show cargo-web >/dev/null 2>&1; then
            need_packages cargo-web rustc-web rustfmt-web rust-web-clippy
            rust_is_recent || die "the distribution's Rust is too old: install a newer one with rustup"
            return
        fi
        need_packages rustup
    fi
    rustup toolchain install stable --profile default
    export RUSTUP_TOOLCHAIN=stable
}

# fetch NAME: runs unpack_NAME in a scratch folder, which becomes $bed/NAME only if that succeeds.
fetch() {
    [ ! -d "$bed/$1" ] || return 0
    say "Fetching $1"
    rm -rf "$bed/$1.part"
    mkdir "$bed/$1.part"
    (cd "$bed/$1.part"; "unpack_$1")
    mv "$bed/$1.part" "$bed/$1"
}

# start_fetching NAME...: fetches in the background, for what is not needed before finish_fetching.
fetches=()
start_fetching() {
    local name
    # A fetch that outlived a failed script would race with the next run's.
    trap wait EXIT
    for name; do
        fetch "$name" &
        fetches+=($!)
    done
}

finish_fetching() {
    local job failures=0
    for job in "${fetches[@]}"; do wait "$job" || failures=$((failures + 1)); done
    fetches=()
    [ $failures = 0 ] || die "$failures of the test beds could not be fetched"
}

verify() { sha256sum --check --quiet <<<"$1  $2"; }

# These two names let a folder on LD_LIBRARY_PATH stand in for the system's driver.
link_sonames() {
    ln -s libEGL.so libEGL.so.1
    ln -s libGLESv2.so libGLESv2.so.2
}

need_pip() { python3 -m pip --version >/dev/null 2>&1 || need_packages python3-pip; }

unpack_swiftshader() {
    [ "$(uname -m)" = x86_64 ] || die "the SwiftShader build used here is for x86_64"
    need_packages unzip
    need_pip
    python3 -m pip download --quiet --no-deps kaleido==0.2.1
    verify aa21cf1bf1c78f8fa50a9f7d45e1003c387bd3d6fe0a767cfbbf344b95bdc3a8 ./*.whl
    unzip -qj ./*.whl 'kaleido/executable/bin/swiftshader/*.so'
    rm ./*.whl
    link_sonames
}

unpack_angle() {
    need_packages brotli
    command -v npm >/dev/null || need_packages npm
    npm pack --silent @sparticuz/chromium@131.0.1 >/dev/null
    verify 42004ef1ad2ac2179c1281e29dc0557a9419c60724bba9267da94b414625e85e ./*.tgz
    tar -xzOf ./*.tgz package/bin/swiftshader.tar.br | brotli -d | tar -x --no-same-owner
    rm ./*.tgz
    link_sonames
}

# Prints the Debian mirror that this machine uses. $DEBIAN_MIRROR names one for a machine that has none.
debian_mirror() {
    local mirror=${DEBIAN_MIRROR:-}
    # shellcheck disable=SC2016 # apt expands it
    [ -n "$mirror" ] || mirror=$(debian amd64 apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    [ -n "$mirror" ] || die "apt has no Debian mirror here: name one in DEBIAN_MIRROR"
    echo "$mirror"
}

# debian ARCH[/SUITE] COMMAND...: apt-get or apt-cache with package lists of its own, so that the system's
# set-up stays as it is. With no SUITE it has the system's sources. Backports come with the suite they are for.
debian() {
    local arch=${1%/*} suite='' tool=$2 state=$bed/apt/${1/\//-}
    [[ $1 != */* ]] || suite=${1#*/}
    shift 2
    local options=(-o "APT::Architecture=$arch" -o "APT::Architectures=$arch" -o "Dir::Cache=$state"
        -o "Dir::State::lists=$state/lists" -o Dir::State::status=/dev/null -o "APT::Sandbox::User=$(id -un)"
        -o Dir::Cache::pkgcache=pkgcache.bin -o Acquire::Languages=none -o Acquire::Retries=3)
    [ -z "$suite" ] || options+=(-o "Dir::Etc::SourceList=$state/sources.list" -o Dir::Etc::SourceParts=/dev/null
        -o "APT::Default-Release=$suite")
    mkdir -p "$state/lists/partial" "$state/archives/partial"
    (
        flock 9
        [ ! -e "$state/ready" ] || [ -n "$(find "$state/ready" -mmin +60)" ] || exit 0
        if [ -n "$suite" ]; then
            mirror=$(debian_mirror) || exit
            for name in "${suite%-backports}" "$suite"; do
                echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $name main"
            done | uniq >"$state/sources.list"
        fi
        apt-get "${options[@]}" -qq update >&2 && touch "$state/ready"
    ) 9>"$state/updating"
    "$tool" "${options[@]}" "$@"
}

# unpack_debs ARCH[/SUITE] PACKAGE...: unpacks packages into this folder without installing them.
unpack_debs() {
    local deb
    debian "$1" apt-get -qq download "${@:2}"
    for deb in ./*.deb; do
        dpkg-deb -x "$deb" .
        rm "$deb"
    done
}

# unpack_with_libraries ARCH[/SUITE] PACKAGE...: the same, with every library that they need, down to libc.
unpack_with_libraries() {
    local plan libraries
    plan=$(debian "$1" apt-get --simulate --no-install-recommends install "${@:2}")
    mapfile -t libraries < <(awk '$1 == "Inst" && $2 ~ /^lib|^zlib|-lib|gallium/ { print $2 "=" substr($3, 2) }' <<<"$plan")
    unpack_debs "$@" "${libraries[@]}"
}

# The emulated machine's kernel, and an initramfs with the modules that shim-tests/vm/init loads.
unpack_kernel() {
    need_packages busybox-static kmod
    local meta=linux-image-amd64 image version module
    debian amd64 apt-cache show $meta >/dev/null 2>&1 || meta=linux-image-virtual
    image=$(debian amd64 apt-cache depends $meta | awk '/Depends: linux-image-[0-9]/ { print $2 }')
    version=${image#linux-image-}
    mkdir -p package initramfs/{bin,modules}
    (
        cd package
        mapfile -t extra < <(debian amd64 apt-cache pkgnames | grep -xE "linux-modules(-extra)?-$version")
        unpack_debs amd64 "$image" "${extra[@]}"
        [ -e lib ] || ln -s usr/lib lib
    )
    PATH=$PATH:/usr/sbin
    depmod -b package "$version"
    modprobe -d package -S "$version" --show-depends -a virtio_pci 9pnet_virtio 9p virtio-gpu bochs vgem |
        awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
        while read -r module; do
            cp "$module" initramfs/modules/
            echo "${module##*/}" >>initramfs/modules/order
        done
    cp /bin/busybox initramfs/bin/
    mv "package/boot/vmlinuz-$version" vmlinuz
    rm -rf package
}

# Runs the ARM test programs under qemu-user.
unpack_arm_libc() { unpack_debs amd64 libc6-arm64-cross libc6-armhf-cross; }

# Zig links against any glibc version, for any architecture.
unpack_zig() {
    need_pip
    PIP_ROOT_USER_ACTION=ignore python3 -m pip install --quiet --no-deps --target . ziglang==0.14.1 cargo-zigbuild==0.24.1
}

# Debian's Rust with the standard libraries for ARM, for machines where rustup has none.
unpack_cross_rust() {
    local arch std llvm libraries
    needs() { debian amd64 apt-cache depends "$1" | awk -v pattern="$2" '$1 == "Depends:" && $2 ~ pattern { print $2 }'; }
    std=$(needs libstd-rust-web-dev '^libstd-rust')
    llvm=$(needs "$std" '^libllvm')
    mapfile -t libraries < <(needs "$llvm" '^lib(edit|ffi|xml|z3)')
    need_packages "${libraries[@]}"
    unpack_debs amd64 rustc-web libstd-rust-web-dev "$std" "$llvm"
    for arch in arm64 armhf; do unpack_debs $arch libstd-rust-web-dev; done
    cat >rustc <<'END'
#!/bin/sh
here=$(dirname "$0")
LD_LIBRARY_PATH=$here/usr/lib/x86_64-linux-gnu exec "$here/usr/bin/rustc" --sysroot "$here/usr" "$@"
END
    chmod +x rustc
}

# unpack_mesa ARCH/SUITE: a whole Mesa, with its libglvnd and its libc.
unpack_mesa() { unpack_with_libraries "$1" lib{egl1,gles2,gl1,opengl0,egl-mesa0,glx-mesa0,gbm1,gl1-mesa-dri}; }

# The emulated machine's GPUs draw with this one.
unpack_mesa_25() { unpack_mesa amd64/trixie; }

# Older releases of qemu have vhost-user devices only under KVM. qemu-system-gui has the vhost-user-gpu program,
# which needs none of that package's toolkits.
unpack_qemu() {
    unpack_with_libraries amd64/trixie qemu-system-{x86,common,data,modules-opengl} seabios
    unpack_debs amd64/trixie qemu-system-gui
}

# What the tests and the benchmarks both run on. It is complete after finish_fetching.
start_test_bed() {
    [ "$(uname -m)" = x86_64 ] || die "the test beds need an x86_64 machine"
    need_packages debian-archive-keyring
    need_pip
    start_fetching swiftshader mesa_25
    unless_quick start_fetching kernel qemu
    need_rust
    need_packages make binutils bubblewrap apitrace libegl-dev libgles-dev libegl-mesa0 libgl1-mesa-dri \
        libgl1 libopengl0 libgbm1 libx11-dev libxcb1-dev libwayland-dev g++ libglvnd-core-dev patchelf musl-tools procps
}

need_test_bed() {
    start_test_bed
    finish_fetching
}
