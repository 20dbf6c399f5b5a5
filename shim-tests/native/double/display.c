/* The double's displays, strings and lookup. */
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "../core.h"
#include "double.h"

#ifdef GLVND_VENDOR
#define MINOR_VERSION 5
#else
#define MINOR_VERSION 4
#endif

static struct display displays[512];
static _Atomic int display_count;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

bool has_word(const char *variable, const char *word)
{
    const char *list = getenv(variable);
    size_t length = strlen(word);
    for (const char *at = list; at && (at = strstr(at, word)); at += length)
        if ((at == list || at[-1] == ' ') && (!at[length] || at[length] == ' '))
            return true;
    return false;
}

bool has_trait(const char *trait) { return has_word("DOUBLE_TRAITS", trait); }
bool names(const char *extension) { return strstr(getenv("DOUBLE_CLIENT") ?: "", extension); }

void note(const char *what)
{
    FILE *log = getenv("DOUBLE_LOG") ? fopen(getenv("DOUBLE_LOG"), "ae") : NULL;
    if (log) {
        fprintf(log, "%s\n", what);
        fclose(log);
    }
}

static void take_lock(void) { pthread_mutex_lock(&lock); }
static void drop_lock(void) { pthread_mutex_unlock(&lock); }

__attribute__((constructor)) static void load(void)
{
    pthread_atfork(take_lock, drop_lock, drop_lock);
    if (has_trait("calls-itself")) {
        eglQueryString(EGL_NO_DISPLAY, EGL_EXTENSIONS);
        eglGetError();
    }
}

/* Handles count from 1, as Broadcom's one display does. */
struct display *as_display(EGLDisplay handle)
{
    size_t index = (size_t)handle - 1;
    if (index >= (size_t)display_count)
        FAIL_NULL(EGL_BAD_DISPLAY);
    return &displays[index];
}

struct display *initialized(EGLDisplay handle)
{
    struct display *display = as_display(handle);
    if (display && !display->is_initialized)
        FAIL_NULL(EGL_NOT_INITIALIZED);
    return display;
}

static void need_vchiq(void)
{
    if (has_trait("exits-without-vchiq") && access("/dev/vchiq", W_OK)) {
        puts("* failed to open vchiq instance");
        exit(255);
    }
}

EGLDisplay find_display(EGLenum platform, void *native, struct device *device, EGLAttrib variant)
{
    need_vchiq();
    if (has_trait("no-displays"))
        FAIL_NULL(EGL_BAD_PARAMETER);
    take_lock();
    int index = 0;
    for (struct display *it = displays; index < display_count; it++, index++)
        if (it->platform == platform && it->native == native && it->device == device && it->variant == variant)
            break;
    if (index == sizeof displays / sizeof *displays)
        abort();
    if (index == display_count) {
        displays[index] = (struct display){.platform = platform, .native = native, .device = device, .variant = variant};
        display_count++;
    }
    drop_lock();
    if (has_trait("first-platform-wins") && displays[0].platform != platform)
        FAIL_NULL(EGL_BAD_PARAMETER);
    SUCCEED((EGLDisplay)(size_t)(index + 1));
}

EGLDisplay eglGetDisplay(EGLNativeDisplayType native)
{
    if (has_trait("crashes-without-mali") && access("/dev/mali", W_OK))
        raise(SIGSEGV);
    if (native ? !has_trait("takes-native-displays") : has_trait("no-default-display"))
        SUCCEED(EGL_NO_DISPLAY);
    bool is_gbm = native && ((struct gbm_device *)native)->magic == GBM_MAGIC;
    return find_display(is_gbm ? EGL_PLATFORM_GBM_KHR : 0, (void *)native, NULL, -1);
}

EGLDisplay get_platform_display(EGLenum platform, void *native, const EGLAttrib *attribs)
{
    const char *name = platform == EGL_PLATFORM_GBM_KHR            ? "platform_gbm"
                       : platform == EGL_PLATFORM_WAYLAND_KHR      ? "platform_wayland"
                       : platform == EGL_PLATFORM_X11_KHR          ? "platform_x11"
                       : platform == EGL_PLATFORM_SURFACELESS_MESA ? "platform_surfaceless"
                       : platform == EGL_PLATFORM_DEVICE_EXT       ? "platform_device"
                                                                   : "nothing";
    bool is_device = platform == EGL_PLATFORM_DEVICE_EXT;
    struct device *device = is_device ? as_device(native) : NULL;
    if (!names(name) || (is_device && !device) || (platform == EGL_PLATFORM_GBM_KHR && !native))
        FAIL_NULL(EGL_BAD_PARAMETER);
    /* Mesa keeps a display for each way to spell a list. */
    bool is_mesa = has_trait("steerable");
    EGLAttrib variant = is_mesa && attribs ? -2 : -1;
    for (; attribs && *attribs != EGL_NONE && !has_trait("ignores-attributes"); attribs += 2) {
        if (*attribs == EGL_DEVICE_EXT && !is_device && names("explicit_device"))
            device = as_device((void *)attribs[1]);
        else if (*attribs == EGL_DRM_MASTER_FD_EXT && is_device && *device->card)
            variant = attribs[1];
        else if (*attribs == EGL_PLATFORM_X11_SCREEN_KHR && is_mesa && attribs[1] == 0)
            variant--;
        else
            FAIL_NULL(is_device && has_trait("loses-device-errors") ? EGL_SUCCESS : EGL_BAD_ATTRIBUTE);
    }
    if (has_trait("calls-itself") && eglQueryString(EGL_NO_DISPLAY, EGL_EXTENSIONS) != getenv("DOUBLE_CLIENT"))
        abort();
    return find_display(platform, native, device, variant);
}

static EGLDisplay get_platform_display_ext(EGLenum platform, void *native, const EGLint *attribs)
{
    EGLAttrib wide[65] = {EGL_NONE};
    for (int i = 0; attribs && attribs[i] != EGL_NONE && i < 62; i += 2)
        wide[i] = attribs[i], wide[i + 1] = attribs[i + 1], wide[i + 2] = EGL_NONE;
    return get_platform_display(platform, native, attribs ? wide : NULL);
}

#ifdef VERSION_1_5
EGLDisplay eglGetPlatformDisplay(EGLenum platform, void *native, const EGLAttrib *attribs)
{
    return get_platform_display(platform, native, attribs);
}
#endif

/* The first start takes seven seconds, and any other waits for it. Returns whether this is the first. */
static bool start_slowly(void)
{
    static pthread_mutex_t starting = PTHREAD_MUTEX_INITIALIZER;
    static int starts;
    pthread_mutex_lock(&starting);
    bool is_first = !starts++;
    if (is_first)
        sleep(7);
    pthread_mutex_unlock(&starting);
    return is_first;
}

EGLBoolean eglInitialize(EGLDisplay handle, EGLint *major, EGLint *minor)
{
    struct display *display = as_display(handle);
    if (!display)
        return EGL_FALSE;
    bool lingers = has_trait("starts-slowly") && !start_slowly();
    if (!display->is_initialized && !start_display(display))
        FAIL(EGL_NOT_INITIALIZED);
    display->is_initialized = true;
    display->references = display->variant == COUNTING ? display->references + 1 : 1;
    /* It is still in the driver when the first thread goes on. */
    if (lingers)
        usleep(500000);
    if (major && minor)
        *major = 1, *minor = MINOR_VERSION;
    SUCCEED(EGL_TRUE);
}

EGLBoolean eglTerminate(EGLDisplay handle)
{
    struct display *display = as_display(handle);
    if (!display)
        return EGL_FALSE;
    note("terminate");
    if (has_trait("starts-slowly"))
        usleep(50000);
    display->is_initialized = display->references && --display->references;
    if (!display->is_initialized && display->node > 0)
        close(display->node), display->node = 0;
    SUCCEED(EGL_TRUE);
}

const char *eglQueryString(EGLDisplay handle, EGLint name)
{
    need_vchiq();
    if (!handle && name == EGL_EXTENSIONS && getenv("DOUBLE_CLIENT"))
        SUCCEED(getenv("DOUBLE_CLIENT"));
    if (!handle && name == EGL_VERSION && has_trait("libglvnd"))
        SUCCEED("1.5 libglvnd");
    if (!initialized(handle))
        return NULL;
    if (name == EGL_EXTENSIONS && has_trait("query-driver"))
        SUCCEED("EGL_KHR_fence_sync EGL_KHR_wait_sync EGL_KHR_image_base EGL_MESA_query_driver");
    switch (name) {
    case EGL_VENDOR: SUCCEED(getenv("DOUBLE_VENDOR") ?: "Doubles");
    case EGL_VERSION: SUCCEED(MINOR_VERSION == 5 ? "1.5" : "1.4 double");
    case EGL_CLIENT_APIS: SUCCEED("OpenGL_ES");
    case EGL_EXTENSIONS: SUCCEED("EGL_KHR_fence_sync EGL_KHR_wait_sync EGL_KHR_image_base");
    }
    FAIL_NULL(EGL_BAD_PARAMETER);
}

/* Mesa names the DRI driver. On WSL that is swrast, whatever Gallium driver is behind it. */
static const char *driver_name(EGLDisplay handle)
{
    struct display *display = initialized(handle);
    if (!display)
        return NULL;
    struct device *device = display->picked ?: first_device();
    SUCCEED(strstr(device->extensions, "software") ? "swrast" : is_on_cpu(device) ? "kms_swrast" : "radeonsi");
}

void *function(const char *name)
{
    if (has_trait("looks-up-globally") && dlsym(RTLD_DEFAULT, name))
        return dlsym(RTLD_DEFAULT, name);
    /* Unless it is linked with -Bsymbolic, these addresses are those of a preload. */
#define X(function, _) if (!has_trait("no-core-lookup")) OFFER("egl" #function, egl##function);
    EGL_1_4(X)
#undef X
    if (names("platform_"))
        OFFER("eglGetPlatformDisplayEXT", get_platform_display_ext);
    if (has_trait("query-driver"))
        OFFER("eglGetDisplayDriverName", driver_name);
#ifdef NEEDS_GLES_TWIN
    /* Broadcom's libEGL refers to this, and does not say which library has it. */
    extern void glPointSizePointerOES(void);
    OFFER("glPointSizePointerOES", glPointSizePointerOES);
#endif
    return device_function(name) ?: surface_function(name) ?: debug_function(name);
}

__eglMustCastToProperFunctionPointerType eglGetProcAddress(const char *name)
{
    void *address = function(name);
    SUCCEED(address);
}
