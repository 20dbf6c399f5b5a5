# shellcheck shell=bash disable=SC2154 # setup.sh sets $bed
# What comes from conda-forge: an environment with its own Python, libEGL and Mesa, Apptainer, and an older Rust.

# from_conda_forge NAME PACKAGE...: an environment has its path written into its files, so it cannot be
# moved with this folder. It is made beside that, and `env` links to it.
from_conda_forge() {
    local prefix=$bed/environments/$1
    rm -rf "$prefix"
    if command -v micromamba >/dev/null; then
        micromamba create --quiet --yes --no-rc --root-prefix "$PWD/cache" --prefix "$prefix" \
            --override-channels --channel conda-forge "${@:2}" >/dev/null
    else
        # Debian has no micromamba. The conda project's own installer is on PyPI.
        PIP_ROOT_USER_ACTION=ignore python3 -m pip install --quiet --target cache py-rattler==0.22.0
        PYTHONPATH=cache RATTLER_CACHE_DIR=$PWD/cache/packages python3 - "$prefix" "${@:2}" <<'END'
import asyncio, sys
from rattler import VirtualPackage, install, solve
packages = asyncio.run(solve(["conda-forge"], sys.argv[2:], virtual_packages=VirtualPackage.detect()))
asyncio.run(install(packages, sys.argv[1], show_progress=False))
END
    fi
    rm -rf cache
    ln -s "$prefix" env
}

# This Mesa has desktop GL and no GLES.
unpack_conda() { from_conda_forge conda python=3.12 libegl-devel mesalib=26 moderngl=5; }

unpack_apptainer() { from_conda_forge apptainer apptainer=1.4; }

# The oldest Rust that Cargo.toml allows.
unpack_oldest_rust() { from_conda_forge oldest_rust "rust=$rust_version.0"; }

check_with_oldest_rust() {
    PATH=$bed/oldest_rust/env/bin:$PATH cargo check --quiet --locked --workspace --all-targets --target-dir "$bed/oldest_rust/target"
}

unless_quick start_fetching conda apptainer oldest_rust
