# shellcheck shell=bash
# Other people's programs, and the tools that watch them.

need_packages git strace valgrind time man-db qemu-user xvfb weston piglit mesa-utils glmark2-es2-x11 \
    python3-opengl python3-moderngl openmpi-bin mangohud
command -v java >/dev/null || need_packages default-jre-headless
command -v chromium >/dev/null || need_packages chromium
