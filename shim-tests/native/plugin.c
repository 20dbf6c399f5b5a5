/* A library that links libEGL, uses it from its constructor, and makes lookups that depend on the caller. */
#include <EGL/egl.h>
#include <EGL/eglext.h>
#include <dlfcn.h>
#include <stddef.h>

int devices_at_load = -1;

__attribute__((constructor)) static void load(void)
{
    PFNEGLQUERYDEVICESEXTPROC list = (PFNEGLQUERYDEVICESEXTPROC)eglGetProcAddress("eglQueryDevicesEXT");
    if (list)
        list(0, NULL, &devices_at_load);
}

int finds_the_shim(void) { return dlsym(dlopen("libEGL.so.1", RTLD_NOW), "eglGetDisplay") == eglGetDisplay; }

/* Only a loader that sees this library as the caller searches its local scope. */
int finds_itself(void)
{
    return dlsym(RTLD_DEFAULT, "devices_at_load") == &devices_at_load && !dlsym(RTLD_NEXT, "devices_at_load");
}
