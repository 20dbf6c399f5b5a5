// throw WHOSE: an EGL_KHR_debug callback throws, for an error of the `driver`'s or of the `shim`'s own.
// The program catches it, and goes on using EGL, on this thread and on another.
#include <EGL/egl.h>
#include <EGL/eglext.h>
#include <GLES2/gl2.h>
#include <unistd.h>

#include <cstdio>
#include <cstring>
#include <stdexcept>
#include <thread>

#define LOOK_UP(type, name) reinterpret_cast<type>(eglGetProcAddress(name))

static void raise_it(EGLenum, const char *command, EGLint, EGLLabelKHR, EGLLabelKHR, const char *)
{
    throw std::runtime_error(command);
}

template <typename Call> static void attempt(Call call)
{
    try {
        call();
        puts("caught=nothing");
    } catch (const std::runtime_error &error) {
        printf("caught=%s\n", error.what());
    }
}

static EGLDisplay surfaceless() { return eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, nullptr, nullptr); }

static void render()
{
    const EGLint wanted[] = {EGL_SURFACE_TYPE, EGL_PBUFFER_BIT, EGL_RENDERABLE_TYPE, EGL_OPENGL_ES2_BIT, EGL_NONE};
    const EGLint version[] = {EGL_CONTEXT_CLIENT_VERSION, 2, EGL_NONE}, size[] = {EGL_WIDTH, 8, EGL_HEIGHT, 8, EGL_NONE};
    EGLDisplay display = surfaceless();
    EGLConfig config = nullptr;
    EGLint count;
    unsigned char pixel[4] = {};
    eglInitialize(display, nullptr, nullptr);
    eglChooseConfig(display, wanted, &config, 1, &count);
    EGLSurface surface = eglCreatePbufferSurface(display, config, size);
    eglMakeCurrent(display, surface, surface, eglCreateContext(display, config, EGL_NO_CONTEXT, version));
    LOOK_UP(PFNGLCLEARCOLORPROC, "glClearColor")(1, 0, 1, 1);
    LOOK_UP(PFNGLCLEARPROC, "glClear")(GL_COLOR_BUFFER_BIT);
    LOOK_UP(PFNGLREADPIXELSPROC, "glReadPixels")(0, 0, 1, 1, GL_RGBA, GL_UNSIGNED_BYTE, pixel);
    eglMakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, EGL_NO_CONTEXT);
    printf("pixel=%02x%02x%02x\n", pixel[0], pixel[1], pixel[2]);
}

int main(int, char **arguments)
{
    auto control = LOOK_UP(PFNEGLDEBUGMESSAGECONTROLKHRPROC, "eglDebugMessageControlKHR");
    void *junk = &control;
    setvbuf(stdout, nullptr, _IOLBF, 0);
    alarm(60);
    control(raise_it, nullptr);
    // Twice, since a function's first call takes another way than its later ones.
    for (int round = 0; round < 2; round++) {
        if (!strcmp(arguments[1], "driver")) {
            // With no X server the default display fails inside Mesa, which leaves it locked. So that is tried once.
            attempt([=] { eglInitialize(round ? EGL_NO_DISPLAY : eglGetDisplay(EGL_DEFAULT_DISPLAY), nullptr, nullptr); });
            attempt([] { eglSwapInterval(EGL_NO_DISPLAY, 1); });
            attempt([] { eglGetPlatformDisplay(0xbad, nullptr, nullptr); });
        } else {
            const EGLAttrib list[] = {EGL_DEVICE_EXT, reinterpret_cast<EGLAttrib>(junk), EGL_NONE};
            attempt([&] { LOOK_UP(PFNEGLQUERYDEVICESTRINGEXTPROC, "eglQueryDeviceStringEXT")(junk, EGL_EXTENSIONS); });
            attempt([&] { eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, nullptr, list); });
        }
    }
    control(nullptr, nullptr);
    // The shim still serves this thread, and holds no lock against another.
    printf("hashes=%d\n", !!strstr(eglQueryString(EGL_NO_DISPLAY, EGL_EXTENSIONS), "EGL_MESA_device_hash"));
    render();
    std::thread(render).join();
}
