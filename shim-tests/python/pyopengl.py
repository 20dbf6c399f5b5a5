"""Renders on EGL device 0 with PyOpenGL, and prints a pixel."""

import ctypes
import os

os.environ["PYOPENGL_PLATFORM"] = "egl"

from OpenGL import EGL, GLES2
from OpenGL.EGL.EXT.device_base import EGLDeviceEXT, eglQueryDevicesEXT
from OpenGL.EGL.EXT.platform_base import eglGetPlatformDisplayEXT
from OpenGL.EGL.EXT.platform_device import EGL_PLATFORM_DEVICE_EXT


def ints(*values: int) -> ctypes.Array:
    return (EGL.EGLint * (len(values) + 1))(*values, EGL.EGL_NONE)


devices, count = (EGLDeviceEXT * 8)(), EGL.EGLint()
eglQueryDevicesEXT(8, devices, ctypes.pointer(count))
display = eglGetPlatformDisplayEXT(EGL_PLATFORM_DEVICE_EXT, devices[0], None)
EGL.eglInitialize(display, None, None)

config = EGL.EGLConfig()
wanted = ints(EGL.EGL_SURFACE_TYPE, EGL.EGL_PBUFFER_BIT, EGL.EGL_RENDERABLE_TYPE, EGL.EGL_OPENGL_ES2_BIT)
EGL.eglChooseConfig(display, wanted, ctypes.pointer(config), 1, ctypes.pointer(count))
surface = EGL.eglCreatePbufferSurface(display, config, ints(EGL.EGL_WIDTH, 4, EGL.EGL_HEIGHT, 4))
context = EGL.eglCreateContext(display, config, None, ints(EGL.EGL_CONTEXT_CLIENT_VERSION, 2))
EGL.eglMakeCurrent(display, surface, surface, context)

pixel = (ctypes.c_ubyte * 4)()
GLES2.glClearColor(1, 0, 1, 1)
GLES2.glClear(GLES2.GL_COLOR_BUFFER_BIT)
GLES2.glReadPixels(0, 0, 1, 1, GLES2.GL_RGBA, GLES2.GL_UNSIGNED_BYTE, pixel)
print(f"pixel={bytes(pixel[:3]).hex()}")
