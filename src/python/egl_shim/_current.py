"""Asks the library in this process which device it renders on. See src/bind/python.rs."""

from __future__ import annotations

import ctypes
import json
import os
from dataclasses import fields
from typing import Any

from ._enable import SHIM
from ._survey import Device

_NOT_TEXT = {"index", "cuda", "unregistered", "software"}


def current() -> Device | None:
    """The device of this thread's context, or else of a display that the process has initialised.

    It is None if there is neither, or if the shim is not on. No driver or process is started, so `cuda` is None
    unless a selector has asked CUDA. As an EGL call does, it resets `eglGetError`.
    """
    try:
        describe = ctypes.CDLL(SHIM, os.RTLD_NOLOAD).egl_shim_current_device
    except (OSError, AttributeError):
        return None
    row: dict[str, Any] = {}

    def take(name: bytes, value: bytes) -> None:
        key, text = name.decode(), value.decode()
        row[key] = json.loads(text) if key in _NOT_TEXT else text

    describe(ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_char_p)(take))
    if not row:
        return None
    row["renders"] = True
    values: list[Any] = [row.get(field.name) for field in fields(Device)]
    return Device(*values)
