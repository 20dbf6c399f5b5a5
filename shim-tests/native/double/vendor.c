/* The double as a vendor under the real libglvnd. */
#include <glvnd/libeglabi.h>

#include "../core.h"
#include "double.h"

static const __EGLapiExports *glvnd;

/* libglvnd has no entry points for these. It hands out a stub from the first vendor that has one, and the stub
 * must serve every vendor's devices and displays. */
#define STUBS(X) \
    X(QueryDeviceAttribEXT, Device) X(QueryDeviceStringEXT, Device) X(QueryDeviceBinaryEXT, Device) \
    X(CreateSyncKHR, Display) X(DestroySyncKHR, Display)

enum { Device = EGL_BAD_DEVICE_EXT, Display = EGL_BAD_DISPLAY };

static any_function find_vendors(__EGLvendorInfo *vendor, int index, EGLint error)
{
    any_function function = vendor ? (any_function)glvnd->fetchDispatchEntry(vendor, index) : NULL;
    if (function)
        glvnd->setLastVendor(vendor);
    else
        glvnd->setEGLError(error);
    return function;
}

#define X(name, Handle) \
    static int index_of_##name; \
    static long stub_##name(long a, long b, long c, long d, long e) \
    { \
        glvnd->threadInit(); \
        any_function function = find_vendors(glvnd->getVendorFrom##Handle((void *)a), index_of_##name, Handle); \
        return function ? function(a, b, c, d, e) : 0; \
    }
STUBS(X)
#undef X

static void *get_stub(const char *name)
{
#define X(function, _) OFFER("egl" #function, stub_##function);
    STUBS(X)
#undef X
    return NULL;
}

static void set_index(const char *name, int index)
{
#define X(function, _) if (!strcmp(name, "egl" #function)) index_of_##function = index;
    STUBS(X)
#undef X
}

static EGLBoolean sync_attrib(EGLDisplay display, EGLSync sync, EGLint name, EGLAttrib *value)
{
    EGLint narrow = 0;
    EGLBoolean result = ((PFNEGLGETSYNCATTRIBKHRPROC)function("eglGetSyncAttribKHR"))(display, sync, name, &narrow);
    *value = narrow;
    return result;
}

static void *get_function(const char *name)
{
    OFFER("eglGetSyncAttrib", sync_attrib);
    OFFER("eglCreateSync", function("eglCreateSyncKHR"));
    OFFER("eglDestroySync", function("eglDestroySyncKHR"));
    OFFER("eglClientWaitSync", function("eglClientWaitSyncKHR"));
    OFFER("eglWaitSync", function("eglWaitSyncKHR"));
    OFFER("eglCreatePlatformWindowSurface", function("eglCreatePlatformWindowSurfaceEXT"));
    OFFER("eglCreatePlatformPixmapSurface", function("eglCreatePlatformPixmapSurfaceEXT"));
    return function(name);
}

static EGLBoolean supports(EGLenum api) { return api == EGL_OPENGL_ES_API || api == EGL_OPENGL_API; }

/* libglvnd passes on only the client extensions that it knows, and any that are in this string. */
static const char *platform_extensions(int name)
{
    return name == __EGL_VENDOR_STRING_PLATFORM_EXTENSIONS ? getenv("DOUBLE_CLIENT") : NULL;
}

EGLBoolean __egl_Main(uint32_t version, const __EGLapiExports *exports, __EGLvendorInfo *vendor, __EGLapiImports *imports)
{
    if (EGL_VENDOR_ABI_GET_MAJOR_VERSION(version) != EGL_VENDOR_ABI_MAJOR_VERSION)
        return EGL_FALSE;
    note("load");
    glvnd = exports;
    imports->getPlatformDisplay = nvidia_display;
    imports->getSupportsAPI = supports;
    imports->getVendorString = platform_extensions;
    imports->getProcAddress = get_function;
    imports->getDispatchAddress = get_stub;
    imports->setDispatchIndex = set_index;
    return EGL_TRUE;
}
