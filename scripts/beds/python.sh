# shellcheck shell=bash disable=SC2154 # setup.sh sets $bed
# What the Python package is tested with, and the linters for all Python.

# For the system's Python, from which the tests make their virtual environments.
unpack_python_clients() {
    pip_into_here /usr/bin/python3 PyOpenGL==3.1.9 moderngl==5.12.0 glcontext==3.0.0 ipykernel==6.29.5
}

unpack_pytest() { pip_into_here /usr/bin/python3 pytest==9.2.0 pytest-xdist==3.9.0; }

# The last mypy that knows Python 3.8, and what hatch_build.py imports, in releases that it can read as that.
unpack_python_linters() { pip_into_here python3 ruff==0.12.0 mypy==1.14.1 hatchling==1.27.0 packaging==24.2; }

pip_into_here() { PIP_ROOT_USER_ACTION=ignore "$1" -m pip install --quiet --no-compile --target . "${@:2}"; }

lint_python() {
    local linters=$bed/python_linters
    "$linters/bin/ruff" check --quiet --no-cache --config src/python/pyproject.toml .
    local mypy=(python3 -m mypy --no-error-summary --cache-dir target/mypy --config-file src/python/pyproject.toml)
    PYTHONPATH=$linters "${mypy[@]}" src/python
    PYTHONPATH=$linters "${mypy[@]}" --python-version 3.11 shim-tests/viewer
}

unless_quick need_packages python3-pip
unless_quick start_fetching pytest python_clients python_linters
