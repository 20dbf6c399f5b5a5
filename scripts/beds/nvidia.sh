# shellcheck shell=bash
# NVIDIA's real EGL vendor, from Debian's non-free. It is unpacked, and never installed.

unpack_nvidia() {
    local mirror deb
    local apt=(apt-get -qq -o "Dir::Etc::SourceList=$PWD/apt/sources.list" -o Dir::Etc::SourceParts=/dev/null
        -o "Dir::State::lists=$PWD/apt/lists" -o Dir::State::status=/dev/null -o "Dir::Cache=$PWD/apt"
        -o Acquire::Languages=none -o "APT::Sandbox::User=$(id -un)")
    mirror=$(debian_mirror)
    mkdir -p apt/lists/partial platforms
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror bookworm main contrib non-free" \
        >apt/sources.list
    "${apt[@]}" update
    "${apt[@]}" download libegl-nvidia0 libnvidia-eglcore libnvidia-egl-wayland1 libnvidia-egl-gbm1
    for deb in ./*.deb; do dpkg-deb -x "$deb" tree; done
    find tree/usr/lib -name '*.so*' -exec mv -t . {} +
    mv tree/usr/share/egl/egl_external_platform.d/*.json platforms/
    rm -r apt tree ./*.deb
}

start_fetching nvidia
