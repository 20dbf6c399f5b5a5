/* A libEGL.so.1 that passes calls to the real Mesa, and hides each client extension whose name contains a
 * word of $HIDER_HIDES, with its functions and its platform.
 *
 * With VERSION_1_4 it is a driver from before client extensions. It has no client string and no platform
 * functions, so programs use eglGetDisplay and eglCreateWindowSurface. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core.h"

#ifdef VERSION_1_4
#define EXPORTS EGL_1_4
static const int is_1_4 = 1;
#else
#define EXPORTS EGL_CORE
static const int is_1_4 = 0;
#endif

enum { VENDOR = 0x3053, VERSION = 0x3054, EXTENSIONS = 0x3055, BAD_PLATFORM = 0x7fff };

static struct {
#define X(name, _) any_function name;
    EGL_CORE(X)
#undef X
} real;
static char client[4096];

static int is_hidden(const char *extension)
{
    char words[256], *rest = words;
    if (is_1_4)
        return 1;
    snprintf(words, sizeof words, "%s", getenv("HIDER_HIDES"));
    for (char *word; (word = strsep(&rest, " "));)
        if (strstr(extension, word))
            return 1;
    return 0;
}

__attribute__((constructor)) static void load(void)
{
    void *mesa = dlopen(REAL_LIBEGL, RTLD_NOW);
#define X(name, _) real.name = (any_function)dlsym(mesa, "egl" #name);
    EGL_CORE(X)
#undef X
    char *names = strdup((char *)real.QueryString(0, EXTENSIONS, 0, 0, 0)), *rest = names;
    for (char *name; (name = strsep(&rest, " "));)
        if (!is_hidden(name))
            strcat(strcat(client, name), " ");
    free(names);
}

static long visible(long platform)
{
    static const struct { int token; const char *name; } platforms[] = {
        {0x313F, "platform_device"}, {0x31DD, "platform_surfaceless"}, {0x31D7, "platform_gbm"},
        {0x31D5, "platform_x11"},    {0x31DC, "platform_xcb"},         {0x31D8, "platform_wayland"},
    };
    for (size_t i = 0; i < sizeof platforms / sizeof *platforms; i++)
        if ((int)platform == platforms[i].token && is_hidden(platforms[i].name))
            return BAD_PLATFORM;
    return platform;
}

static long get_platform_display_ext(long platform, long native, long attribs, long d, long e)
{
    any_function mesa = (any_function)real.GetProcAddress((long)"eglGetPlatformDisplayEXT", 0, 0, 0, 0);
    return mesa(visible(platform), native, attribs, d, e);
}

static long own_address(const char *name);

static int is_after_1_4(const char *name)
{
#define X(function, _) if (!strcmp(name, "egl" #function)) return 1;
    EGL_1_5(X)
#undef X
    return !strncmp(name, "egl", 3) && (strstr(name, "Platform") || strstr(name, "Debug") || strstr(name, "Label"));
}

static long as_1_4(any_function *function, long a, long b, long c, long result)
{
    if (function == &real.Initialize && (int)result && c)
        *(int *)c = 4;
    if (function == &real.QueryString && result && (int)b == VERSION)
        return (long)"1.4";
    return function == &real.GetProcAddress && is_after_1_4((const char *)a) ? 0 : result;
}

static long pass(any_function *function, long a, long b, long c, long d, long e)
{
    if (function == &real.GetPlatformDisplay)
        a = visible(a);
    /* No display has a vendor, so that asks for NULL and EGL_BAD_DISPLAY. */
    if (is_1_4 && function == &real.QueryString && !a)
        b = VENDOR;
    long result = (*function)(a, b, c, d, e);
    if (is_1_4 && !(result = as_1_4(function, a, b, c, result)))
        return 0;
    if (function == &real.QueryString && !a && (int)b == EXTENSIONS)
        return (long)client;
    if (function != &real.GetProcAddress)
        return result;
    const char *name = (const char *)a;
    if (!strcmp(name, "eglQueryDevicesEXT"))
        return is_hidden("device_enumeration") ? 0 : result;
    if (strstr(name, "eglQueryDevice") || strstr(name, "eglQueryDisplayAttrib"))
        return is_hidden("device_query") ? 0 : result;
    return own_address(name) ?: result;
}

#define X(name, _) long egl##name(long a, long b, long c, long d, long e) { return pass(&real.name, a, b, c, d, e); }
EXPORTS(X)
#undef X

static long own_address(const char *name)
{
#define X(function, _) if (!strcmp(name, "egl" #function)) return (long)egl##function;
    EXPORTS(X)
#undef X
    return strcmp(name, "eglGetPlatformDisplayEXT") ? 0 : (long)get_platform_display_ext;
}
