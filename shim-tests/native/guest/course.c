#include <limits.h>

#include "guest.h"

void (*in_constructor)(void);

void *open_beside(const char *name, int flags)
{
    char folder[PATH_MAX] = "", path[2 * PATH_MAX];
    CHECK(readlink("/proc/self/exe", folder, sizeof folder - 1) > 0);
    snprintf(path, sizeof path, "%.*s/%s", (int)(strrchr(folder, '/') - folder), folder, name);
    return dlopen(path, flags);
}

const char *course(void)
{
#ifdef LINKED
    load_core();
#endif
    CHECK(!egl.GetCurrentContext() && egl.BindAPI(EGL_OPENGL_ES_API));
    const char *names = egl.QueryString(EGL_NO_DISPLAY, EGL_EXTENSIONS) ?: "";
    EGLDisplay display = egl.GetDisplay(EGL_DEFAULT_DISPLAY);
    const char *renderer = render(display, NULL);
    if (strstr(names, "EGL_EXT_device_query")) {
        EGLAttrib device;
        EGLint count;
        WORKS(LOOK_UP(eglQueryDevicesEXT)(0, NULL, &count));
        WORKS(LOOK_UP(eglQueryDisplayAttribEXT)(display, EGL_DEVICE_EXT, &device));
        WORKS(LOOK_UP(eglQueryDeviceStringEXT)((EGLDeviceEXT)device, EGL_EXTENSIONS));
    }
    FAILS(EGL_BAD_DISPLAY, egl.SwapInterval(EGL_NO_DISPLAY, 1));
    return renderer;
}

BARE_CASE(draw)
{
    load_core();
    printf("renderer=%s\n", course());
    WORKS(egl.Terminate(egl.GetDisplay(EGL_DEFAULT_DISPLAY)));
    egl.ReleaseThread();
}

CASE(draw_on_each_device)
{
    EACH_DEVICE(device)
        printf("renderer=%s\n", render(device_display(device), NULL));
}

/* plugin LIBRARY FUNCTION...: each function must return 0. */
BARE_CASE(plugin)
{
    void *plugin = open_beside(arguments[0], RTLD_LAZY);
    CHECK(plugin);
    while (*++arguments)
        CHECK(!((int (*)(void))dlsym(plugin, *arguments))());
}

static void *get_display(void *unused) { return egl.GetDisplay(EGL_DEFAULT_DISPLAY); }

BARE_CASE(four_threads)
{
    pthread_t threads[4];
    load_core();
    for (int i = 0; i < 4; i++)
        CHECK(!pthread_create(&threads[i], NULL, get_display, NULL));
    for (int i = 0; i < 4; i++)
        CHECK(!pthread_join(threads[i], NULL));
}
