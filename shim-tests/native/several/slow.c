/* A preload that makes the driver's eglInitialize slow. It takes $SLOW_MS milliseconds, or with $SLOW_UNTIL, waits
 * until that many threads are in it together, and fails if they never are. */
#include <dlfcn.h>
#include <stdlib.h>
#include <unistd.h>

#include "../egl.h"

EGLBoolean eglInitialize(EGLDisplay display, EGLint *major, EGLint *minor)
{
    static _Atomic int inside;
    static _Atomic _Bool have_met;
    if (getenv("SLOW_UNTIL")) {
        if (++inside == atoi(getenv("SLOW_UNTIL")))
            have_met = 1;
        for (int tries = 0; !have_met && tries < 400; tries++)
            usleep(10000);
        inside--;
        if (!have_met)
            return EGL_FALSE;
    } else {
        usleep(1000 * atoi(getenv("SLOW_MS")));
    }
    return ((__typeof__(eglInitialize) *)dlsym(RTLD_NEXT, "eglInitialize"))(display, major, minor);
}
