"""Runs the `egl-shim` that was installed with this module, whatever is on PATH."""

from __future__ import annotations

import os
import subprocess
from importlib import metadata
from pathlib import Path


class Error(RuntimeError):
    """The shim cannot do what was asked. The message says what to do instead."""

    __module__ = "egl_shim"


def _locate() -> Path:
    site = Path(__file__).parent.parent
    # `pip install --target` moves the command here, but the wheel's RECORD keeps the old path.
    candidates = [site / "bin" / "egl-shim"]
    for distribution in metadata.distributions(name="egl-device-shim", path=[str(site)]):
        candidates += [site / file for file in distribution.files or [] if file.name == "egl-shim"]
    for candidate in candidates:
        if candidate.is_file():
            return candidate
    raise Error("the egl-shim command is missing: install the egl-device-shim wheel again")


def run(*arguments: str, given: bytes = b"", **variables: str) -> tuple[bytes, str]:
    """Returns what the command printed and what it complained of. It is an error if it printed nothing."""
    line, environment = [str(_locate()), *arguments], {**os.environ, **variables}
    try:
        done = subprocess.run(line, input=given, env=environment, capture_output=True, check=False)
    except OSError as error:
        raise Error(f"cannot run the egl-shim command: {error}") from error
    complaint = done.stderr.decode(errors="replace").partition("\n\nFor more information")[0].strip()
    if not done.stdout:
        raise Error(complaint or f"egl-shim ended with status {done.returncode}")
    return done.stdout, complaint
