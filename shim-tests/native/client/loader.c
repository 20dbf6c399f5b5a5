/* How programs reach EGL, and what the shim must leave alone on the way. */
#include "client.h"

static const char *file_of(void *address)
{
    Dl_info info;
    return address && dladdr(address, &info) ? info.dli_fname : "";
}

/* Prints which file each name comes from, by each way of looking. */
BARE_CASE(sources)
{
    load_core();
    for (char **name = arguments; *name; name++) {
        dlerror();
        void *symbol = dlsym(library, *name);
        CHECK(!symbol == !!dlerror());
        printf("dlsym=%s\tproc=%s\n", file_of(symbol), file_of(egl.GetProcAddress(*name)));
    }
}

BARE_CASE(dlerror_stays_null)
{
    EGLDeviceEXT devices[MOST_DEVICES];
    dlerror();
    load_egl();
    CHECK(!dlerror());
    list_devices(devices);
    CHECK(device_has(devices[0], "EGL_MESA_device_hash") && device_display(devices[0]));
    CHECK(!dlerror());
    errno = EDOM;
    CHECK(dlsym(library, "eglSwapBuffers") && dlsym(RTLD_DEFAULT, "puts") && errno == EDOM && !dlerror());
    CHECK(!dlsym(library, "eglNothing") && strstr(dlerror(), "eglNothing"));
    CHECK(!dlsym(RTLD_DEFAULT, "") && dlerror());
}

BARE_CASE(reopen)
{
    for (int round = 0; round < 3; round++) {
        load_egl();
        EGLDisplay display = device_display(device_at(0));
        render(display, NULL);
        WORKS(egl.Terminate(display));
        CHECK(!dlclose(library));
    }
}

/* A program that finds EGL in the global scope loads none itself. */
BARE_CASE(by_default_scope)
{
#define X(name, _) CHECK(egl.name = dlsym(RTLD_DEFAULT, "egl" #name));
    EGL_CORE(X) EGL_EXTENSION_FUNCTIONS(X)
#undef X
    if (*arguments)
        FAILS(EGL_NOT_INITIALIZED, egl.GetDisplay(EGL_DEFAULT_DISPLAY));
    else
        render(device_display(device_at(0)), NULL);
}

BARE_CASE(plugin)
{
    void *plugin = dlopen(arguments[0], RTLD_NOW | RTLD_LOCAL);
    CHECK(plugin && ((int (*)(void))dlsym(plugin, "finds_itself"))());
    printf("count=%d\n", *(int *)dlsym(plugin, "devices_at_load"));
    CHECK(((int (*)(void))dlsym(plugin, "finds_the_shim"))());
    /* The shim must not have kept it loaded. */
    CHECK(!dlclose(plugin) && (strstr(getenv("LD_PRELOAD"), arguments[0]) || !dlopen(arguments[0], RTLD_NOW | RTLD_NOLOAD)));
    /* From the program, the next definition is the shim's. */
    CHECK(dlsym(RTLD_NEXT, "eglQueryDevicesEXT") == dlsym(RTLD_DEFAULT, "eglQueryDevicesEXT"));
}

/* Against the recorder. Twice, since a function's first call takes another way than its later ones. */
BARE_CASE(forwarding)
{
    /* Each pointer is to an empty list, in either width. */
    static EGLAttrib lists[10] = {[0 ... 9] = EGL_NONE};
    load_core();
    for (int round = 0; round < 2; round++) {
        long given[5];
        for (int i = 0; i < 5; i++)
            given[i] = (long)&lists[5 * round + i];
#define X(name, kinds) \
    { \
        errno = 0; \
        int result = ((any_function)(void *)egl.name)(given[0], given[1], given[2], given[3], given[4]); \
        CHECK(errno == EDOM && result == *(long *)dlsym(library, "result_" #name)); \
        long *got = dlsym(library, "recorded_" #name); \
        for (int i = 0; kinds[i]; i++) \
            CHECK(kinds[i] == 'i' ? (int)got[i] == (int)given[i] : got[i] == given[i]); \
    }
        EGL_CORE(X)
#undef X
    }
}
