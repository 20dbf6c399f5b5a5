/* The double's one config, its contexts, surfaces, syncs and images, and enough GL to read a clear back. */
#include <stdio.h>

#include "double.h"

#define CONFIG ((EGLConfig)0xc0)
#define SYNC ((EGLSync)0x51)
#define IMAGE ((EGLImage)0x13)

struct surface {
    EGLint width, height;
    unsigned char pixel[4];
};

static __thread struct {
    EGLDisplay display;
    EGLContext context;
    struct surface *surface;
    unsigned char color[4];
} current;

#define NEED(display) if (!initialized(display)) return 0

static EGLint find(const EGLint *list, EGLint name, EGLint value)
{
    for (; list && *list != EGL_NONE; list += 2)
        if (*list == name)
            value = list[1];
    return value;
}

static EGLint surface_types(EGLDisplay display)
{
    bool is_bare = as_display(display)->platform == EGL_PLATFORM_GBM_KHR && has_trait("no-gbm-pbuffers");
    return EGL_WINDOW_BIT | (is_bare ? 0 : EGL_PBUFFER_BIT);
}

EGLBoolean eglChooseConfig(EGLDisplay display, const EGLint *list, EGLConfig *configs, EGLint room, EGLint *count)
{
    NEED(display);
    if (!count)
        FAIL(EGL_BAD_PARAMETER);
    *count = !(find(list, EGL_SURFACE_TYPE, EGL_WINDOW_BIT) & ~surface_types(display)) && (!configs || room > 0);
    if (configs && *count)
        *configs = CONFIG;
    SUCCEED(EGL_TRUE);
}

EGLBoolean eglGetConfigs(EGLDisplay display, EGLConfig *configs, EGLint room, EGLint *count)
{
    return eglChooseConfig(display, NULL, configs, room, count);
}

EGLBoolean eglGetConfigAttrib(EGLDisplay display, EGLConfig config, EGLint name, EGLint *value)
{
    NEED(display);
    if (config != CONFIG)
        FAIL(EGL_BAD_CONFIG);
    *value = name == EGL_SURFACE_TYPE ? surface_types(display) : 0;
    SUCCEED(EGL_TRUE);
}

static EGLSurface new_surface(EGLint width, EGLint height)
{
    struct surface *surface = malloc(sizeof *surface);
    *surface = (struct surface){.width = width, .height = height};
    SUCCEED(surface);
}

EGLSurface eglCreatePbufferSurface(EGLDisplay display, EGLConfig config, const EGLint *list)
{
    NEED(display);
    if (!(surface_types(display) & EGL_PBUFFER_BIT))
        FAIL_NULL(EGL_BAD_MATCH);
    return new_surface(find(list, EGL_WIDTH, 0), find(list, EGL_HEIGHT, 0));
}

/* It takes anything for a window, so a refusal can only be the shim's. */
static EGLSurface create_window(EGLDisplay display, EGLConfig config, void *window, const EGLint *list)
{
    NEED(display);
    return new_surface(1, 1);
}

EGLSurface eglCreateWindowSurface(EGLDisplay display, EGLConfig config, EGLNativeWindowType window, const EGLint *list)
{
    return create_window(display, config, NULL, list);
}

EGLSurface eglCreatePixmapSurface(EGLDisplay display, EGLConfig config, EGLNativePixmapType pixmap, const EGLint *list)
{
    return create_window(display, config, NULL, list);
}

EGLBoolean eglDestroySurface(EGLDisplay display, EGLSurface surface)
{
    NEED(display);
    if (surface != current.surface)
        free(surface);
    SUCCEED(EGL_TRUE);
}

EGLBoolean eglQuerySurface(EGLDisplay display, EGLSurface handle, EGLint name, EGLint *value)
{
    NEED(display);
    struct surface *surface = handle;
    *value = name == EGL_WIDTH ? surface->width : surface->height;
    SUCCEED(EGL_TRUE);
}

EGLContext eglCreateContext(EGLDisplay display, EGLConfig config, EGLContext share, const EGLint *list)
{
    static _Atomic size_t serial;
    NEED(display);
    if (has_trait("only-es2") && find(list, EGL_CONTEXT_MAJOR_VERSION, 1) > 2)
        FAIL_NULL(EGL_BAD_MATCH);
    SUCCEED((EGLContext)++serial);
}

EGLBoolean eglMakeCurrent(EGLDisplay display, EGLSurface draw, EGLSurface read, EGLContext context)
{
    NEED(display);
    current.display = context ? display : NULL, current.context = context, current.surface = draw;
    SUCCEED(EGL_TRUE);
}

EGLBoolean eglBindAPI(EGLenum api)
{
    if (api != EGL_OPENGL_ES_API && has_trait("warns-of-bad-apis"))
        fprintf(stderr, "PVR:(Warning): eglBindAPI: no such API %#x\n", api);
    if (api != EGL_OPENGL_ES_API)
        FAIL(EGL_BAD_PARAMETER);
    SUCCEED(EGL_TRUE);
}

EGLenum eglQueryAPI(void) { SUCCEED(EGL_OPENGL_ES_API); }
EGLContext eglGetCurrentContext(void) { SUCCEED(current.context); }
EGLDisplay eglGetCurrentDisplay(void) { SUCCEED(current.display); }
EGLSurface eglGetCurrentSurface(EGLint which) { SUCCEED(current.surface); }
EGLBoolean eglReleaseThread(void) { memset(&current, 0, sizeof current); SUCCEED(EGL_TRUE); }
EGLBoolean eglWaitGL(void) { SUCCEED(EGL_TRUE); }
EGLBoolean eglWaitClient(void) { SUCCEED(EGL_TRUE); }
EGLBoolean eglWaitNative(EGLint engine) { SUCCEED(EGL_TRUE); }

#define ONLY_CHECKS_THE_DISPLAY(name, ...) EGLBoolean name(EGLDisplay display, __VA_ARGS__) { NEED(display); SUCCEED(EGL_TRUE); }
ONLY_CHECKS_THE_DISPLAY(eglDestroyContext, EGLContext context)
ONLY_CHECKS_THE_DISPLAY(eglSwapBuffers, EGLSurface surface)
ONLY_CHECKS_THE_DISPLAY(eglSwapInterval, EGLint interval)
ONLY_CHECKS_THE_DISPLAY(eglCopyBuffers, EGLSurface surface, EGLNativePixmapType target)
ONLY_CHECKS_THE_DISPLAY(eglBindTexImage, EGLSurface surface, EGLint buffer)
ONLY_CHECKS_THE_DISPLAY(eglReleaseTexImage, EGLSurface surface, EGLint buffer)
ONLY_CHECKS_THE_DISPLAY(eglSurfaceAttrib, EGLSurface surface, EGLint name, EGLint value)
ONLY_CHECKS_THE_DISPLAY(eglQueryContext, EGLContext context, EGLint name, EGLint *value)

EGLSurface eglCreatePbufferFromClientBuffer(EGLDisplay display, EGLenum type, EGLClientBuffer buffer,
                                            EGLConfig config, const EGLint *list)
{
    FAIL_NULL(EGL_BAD_PARAMETER);
}

static EGLSync create_sync(EGLDisplay display, EGLenum type, const EGLint *list)
{
    NEED(display);
    if (type != EGL_SYNC_FENCE || (list && *list != EGL_NONE))
        FAIL_NULL(EGL_BAD_ATTRIBUTE);
    SUCCEED(SYNC);
}

static EGLBoolean use_object(EGLDisplay display, void *object)
{
    NEED(display);
    if (object != SYNC && object != IMAGE)
        FAIL(EGL_BAD_PARAMETER);
    SUCCEED(EGL_TRUE);
}

static EGLint wait_sync(EGLDisplay display, EGLSync sync, EGLint flags) { return use_object(display, sync); }

static EGLint client_wait(EGLDisplay display, EGLSync sync, EGLint flags, EGLTime timeout)
{
    return !use_object(display, sync) ? EGL_FALSE : timeout == EGL_FOREVER ? EGL_CONDITION_SATISFIED : EGL_TIMEOUT_EXPIRED;
}

static EGLBoolean sync_attrib(EGLDisplay display, EGLSync sync, EGLint name, EGLint *value)
{
    *value = EGL_SYNC_FENCE;
    return use_object(display, sync);
}

static EGLImage create_image(EGLDisplay display, EGLContext context, EGLenum target, void *buffer, const EGLint *list)
{
    NEED(display);
    if (find(list, EGL_GL_TEXTURE_LEVEL, 0) != 3 || find(list, EGL_IMAGE_PRESERVED, 0) != EGL_TRUE)
        FAIL_NULL(EGL_BAD_MATCH);
    SUCCEED(IMAGE);
}

void glClearColor(float red, float green, float blue, float alpha)
{
    memcpy(current.color, (unsigned char[]){red * 255, green * 255, blue * 255, alpha * 255}, 4);
}

void glClear(unsigned mask) { memcpy(current.surface->pixel, current.color, 4); }
void glReadPixels(int x, int y, int w, int h, unsigned format, unsigned type, void *out) { memcpy(out, current.surface->pixel, 4); }
const char *glGetString(unsigned name) { return as_display(current.display)->renderer; }

/* GL_DEVICE_UUID_EXT, the only one that is asked for. */
static void get_bytes(unsigned name, unsigned index, unsigned char *out)
{
    struct device *device = as_display(current.display)->worker ?: first_device();
    memset(out, strtol(device->uuid ?: "", NULL, 16), 16);
}

void *surface_function(const char *name)
{
    if (names("platform_")) {
        OFFER("eglCreatePlatformWindowSurfaceEXT", create_window);
        OFFER("eglCreatePlatformPixmapSurfaceEXT", create_window);
    }
    if (!has_trait("no-core-lookup")) {
        OFFER("glClearColor", glClearColor);
        OFFER("glClear", glClear);
        OFFER("glReadPixels", glReadPixels);
        OFFER("glGetString", glGetString);
        OFFER("glGetUnsignedBytei_vEXT", get_bytes);
    }
    if (has_trait("no-twins"))
        return NULL;
    OFFER("eglCreateSyncKHR", create_sync);
    OFFER("eglDestroySyncKHR", use_object);
    OFFER("eglClientWaitSyncKHR", client_wait);
    OFFER("eglWaitSyncKHR", wait_sync);
    OFFER("eglGetSyncAttribKHR", sync_attrib);
    OFFER("eglCreateImageKHR", create_image);
    OFFER("eglDestroyImageKHR", use_object);
    return NULL;
}
