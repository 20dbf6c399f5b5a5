"""wheels.py NAME...: renders with `qt` or `mediapipe`, in that order, and prints what each got.

Qt links the system's libEGL. MediaPipe's wheel links a renamed copy of libglvnd that it carries.
"""

import sys
from pathlib import Path
from unittest.mock import MagicMock


def qt() -> str:
    from PySide6.QtGui import QGuiApplication, QOffscreenSurface, QOpenGLContext
    from PySide6.QtOpenGL import QOpenGLFramebufferObject

    application = QGuiApplication(["wheels", "-platform", "wayland-egl"])
    context, surface = QOpenGLContext(application), QOffscreenSurface()
    surface.create()
    if not (context.create() and context.makeCurrent(surface)):
        sys.exit("Qt has no context")
    target = QOpenGLFramebufferObject(8, 8)
    target.bind()
    context.functions().glClearColor(1, 0, 1, 1)
    context.functions().glClear(0x4000)
    colour = target.toImage().pixelColor(4, 4).name()
    del target
    context.doneCurrent()
    return colour


def mediapipe() -> str:
    # It imports these for drawing and for sound, neither of which is used here.
    for name in ("cv2", "matplotlib", "matplotlib.pyplot", "sounddevice"):
        sys.modules[name] = MagicMock()
    import mediapipe
    import numpy
    from mediapipe.tasks.python import BaseOptions, vision

    model = Path(mediapipe.__file__).parent / "modules/face_detection/face_detection_short_range.tflite"
    on_gpu = BaseOptions(str(model), delegate=BaseOptions.Delegate.GPU)
    y, x = numpy.mgrid[:128, :128]
    pixels = numpy.dstack([2 * x, 2 * y, x ^ y, x | 255]).astype(numpy.uint8)
    options = vision.FaceDetectorOptions(on_gpu, min_detection_confidence=0.01)
    with vision.FaceDetector.create_from_options(options) as detector:
        found = detector.detect(mediapipe.Image(mediapipe.ImageFormat.SRGBA, pixels)).detections
    return f"{found[0].categories[0].score:.4f}"


for name in sys.argv[1:]:
    print(f"{name}={globals()[name]()}", flush=True)
