# shellcheck shell=bash
# Mesa from other Debian suites, beside the system's.

# It runs on the system's libc, so it brings only the libraries that newer systems lack. Its suite's libglvnd
# uses freed memory in the child of a fork, so it gets the system's.
unpack_mesa_20() {
    unpack_debs amd64/bullseye lib{egl-mesa0,glx-mesa0,gbm1,glapi-mesa,gl1-mesa-dri,llvm11,ffi7}
    cp /usr/lib/x86_64-linux-gnu/libEGL.so.1 usr/lib/x86_64-linux-gnu/
}

unpack_mesa_26() { unpack_mesa amd64/trixie-backports; }

need_packages weston xwayland
start_fetching mesa_20 mesa_26
