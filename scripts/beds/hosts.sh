# shellcheck shell=bash
# What the hosts of the differential test need, and a second libc.

unpack_gvisor() { unpack_debs amd64 runsc; }

unpack_arm_musl() {
    unpack_debs arm64 musl
    unpack_debs armhf musl
}

# For crti.o and crtn.o, which Zig does not link.
unpack_arm_start_files() { unpack_debs amd64 libc6-dev-arm64-cross libc6-dev-armhf-cross; }

need_packages valgrind libjemalloc2 libtcmalloc-minimal4
start_fetching gvisor
unless_quick start_fetching arm_musl arm_start_files
