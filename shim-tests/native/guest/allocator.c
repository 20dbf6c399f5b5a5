/* A heap profiler. Its malloc works only once its constructor has run, and then takes a backtrace each time. */
#include <dlfcn.h>
#include <execinfo.h>
#include <stdio.h>

#include "../egl.h"

static void *(*next_malloc)(size_t);
static void *caller_of_main;
static int is_profiling, whole, cut;

__attribute__((constructor)) static void start(void) { next_malloc = dlsym(RTLD_NEXT, "malloc"); }

void *malloc(size_t size)
{
    if (is_profiling) {
        void *frames[256];
        is_profiling = 0;
        int depth = backtrace(frames, 256);
        while (depth && frames[depth - 1] != caller_of_main)
            depth--;
        depth ? whole++ : cut++;
        is_profiling = 1;
    }
    return next_malloc(size);
}

int main(void)
{
    void *first;
    caller_of_main = __builtin_return_address(0);
    /* The first backtrace loads the unwinder. */
    backtrace(&first, 1);
    is_profiling = 1;
    eglGetDisplay(EGL_DEFAULT_DISPLAY);
    dlsym(dlopen("libEGL.so.1", RTLD_LAZY), "eglInitialize");
    is_profiling = 0;
    printf("whole=%d\tcut=%d\n", whole, cut);
}
