"""Does to the running process what `egl-shim run --drop-in` does to a new one.

This side tells the command what is loaded, and carries out its answer. See src/bin/egl-shim/run/running.rs.
"""

from __future__ import annotations

import ctypes
import json
import os
import sys
import warnings
from pathlib import Path
from typing import Iterable, Literal

from . import _command
from ._survey import Device

SHIM = "libegl_device_shim.so"
_enabled_with: list[str] | None = None


def enable(
    device: str | int | Device | Iterable[str | int | Device] | None = None,
    select: Literal["only", "first", "pin"] | None = None,
    trace: Literal["devices", "calls"] | bool | None = None,
    trace_file: str | os.PathLike[str] | None = None,
) -> None:
    """Turns the shim on for libraries that load EGL from now on, here and in processes started from now on.

    Each argument is the flag of that name of `egl-shim run`. One that is left out leaves its EGL_SHIM_*
    variable as it is. Calling this again with the same arguments does nothing. Other arguments take effect
    until the process first uses EGL. `device` and `select` do so until it lists devices or asks for a display,
    so each forked worker can choose a device of its own.

    Args:
        device: Selectors, such as "hardware", "cuda:0" or "0000:01:00.0"; an index; a row of `devices()`;
            or a list of those.
        select: Whether the other devices are hidden, listed afterwards, or replaced by the chosen one.
        trace: What to trace. True is "devices".
        trace_file: A file to append the trace to, in place of standard error. %p stands for the process id.

    Raises:
        Error: It is too late, a selector matches nothing, or an argument is wrong. Nothing has been changed.
    """
    global _enabled_with
    options = {
        "device": None if device is None else _selectors(device),
        "select": select,
        "trace": "devices" if trace is True else trace or None,
        "trace-file": None if trace_file is None else os.fsdecode(trace_file),
    }
    flags = [f"--{name}={value}" for name, value in options.items() if value is not None]
    if flags == _enabled_with:
        return

    line = ["run", "--drop-in", *flags, "--", os.path.realpath("/proc/self/exe")]
    answer, _ = _command.run(*line, given=_describe_process(), EGL_SHIM_ALREADY_RUNNING="1")
    stand_ins, variables = (part.split("\0") for part in os.fsdecode(answer).split("\0\0"))
    _apply(stand_ins, dict(variable.split("=", 1) for variable in variables))
    _enabled_with = flags

    if (pools := sys.modules.get("multiprocessing")) and (workers := pools.active_children()):
        warnings.warn(
            f"enable() does not reach the workers that are already running ({len(workers)}), such as a joblib pool's:"
            " call it before they start, or in each of them",
            RuntimeWarning,
            stacklevel=2,
        )

    # A fork server keeps the environment that it was started with. Workers that it has made carry on, and
    # the next one starts a new server.
    if forkserver := sys.modules.get("multiprocessing.forkserver"):
        forkserver._forkserver._forkserver_pid = None


def _selectors(device: object) -> str:
    if isinstance(device, Iterable) and not isinstance(device, str):
        return ",".join(map(_selectors, device))
    return device.hash if isinstance(device, Device) else str(device)


def _describe_process() -> bytes:
    try:
        library = ctypes.CDLL(SHIM, os.RTLD_NOLOAD)
        has_started = library.egl_shim_has_started
    except (OSError, AttributeError):
        shim = None
    else:
        # In 0.3.0 and before, the library chose as soon as it started.
        has_chosen = getattr(library, "egl_shim_has_chosen", has_started)
        has_started.restype = has_chosen.restype = ctypes.c_bool
        is_global = hasattr(ctypes.CDLL(None), "egl_shim_has_started")
        shim = {"has_started": has_started(), "has_chosen": has_chosen(), "is_global": is_global}
    return json.dumps({"shim": shim, "maps": Path("/proc/self/maps").read_text("utf-8", "replace")}).encode()


def _apply(stand_ins: list[str], variables: dict[str, str]) -> None:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    # The variables come first, since a driver may call EGL while it loads.
    os.environ.update(variables)
    try:
        for path in stand_ins:
            ctypes.CDLL(path)
        # From the global scope, the shim also gets the calls of a wheel that links a libEGL of its own.
        library = ctypes.CDLL(SHIM, os.RTLD_NOLOAD | os.RTLD_GLOBAL)
    except OSError as error:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)
        raise _command.Error(f"libEGL does not load: {error}; egl_shim.doctor() may say why") from error
    # A shim in LD_PRELOAD may be of a release without this function. Being preloaded, it hooks dlsym already.
    if hook_dlsym := getattr(library, "egl_shim_hook_dlsym", None):
        hook_dlsym()
