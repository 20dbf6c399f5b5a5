"""Gives this process EGL devices on any driver, chooses its GPU, and says what is wrong with a machine.

    import egl_shim
    egl_shim.enable(device="hardware")  # before anything loads EGL
    import moderngl

The `egl-shim` command, which is installed with this module, makes the decisions.
"""

from ._command import Error
from ._current import current
from ._enable import enable
from ._survey import Device, Devices, Diagnosis, Problem, devices, doctor

__all__ = ["Device", "Devices", "Diagnosis", "Error", "Problem", "current", "devices", "doctor", "enable"]
