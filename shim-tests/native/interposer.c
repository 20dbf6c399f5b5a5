/* Another preload, which says when a frame passes through it. It finds the real function in one of four ways:
 * with RTLD_NEXT, on a handle (-DBY_HANDLE), through eglGetProcAddress (-DBY_PROC_ADDRESS), or by hooking dlsym itself
 * (-DHOOKS_DLSYM). */
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

typedef unsigned (*swap_function)(void *, void *);
static swap_function real;

unsigned eglSwapBuffers(void *display, void *surface)
{
#if defined BY_HANDLE
    real = dlsym(dlopen("libEGL.so.1", RTLD_NOW), "eglSwapBuffers");
#elif defined BY_PROC_ADDRESS
    extern void *eglGetProcAddress(const char *);
    real = eglGetProcAddress("eglSwapBuffers");
#elif !defined HOOKS_DLSYM
    real = dlsym(RTLD_NEXT, "eglSwapBuffers");
#endif
    puts("interposed");
    return real(display, surface);
}

#ifdef HOOKS_DLSYM
void *dlsym(void *restrict handle, const char *restrict name)
{
    typedef void *(*dlsym_function)(void *, const char *);
    dlsym_function glibc = dlvsym(RTLD_NEXT, "dlsym", DLSYM_VERSION);
    /* Stored, so that the call is not a jump and RTLD_NEXT counts from here. */
    dlsym_function volatile next = glibc(RTLD_NEXT, "dlsym");
    void *found = next(handle, name);
    if (!found || strcmp(name, "eglSwapBuffers"))
        return found;
    if (found != (void *)eglSwapBuffers)
        real = found;
    return eglSwapBuffers;
}
#endif
