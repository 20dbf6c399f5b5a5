/* A program that knows no EGL, as Python does not. Its arguments are steps:
 *
 *   load=PATH    opens a plugin, which the next steps are for
 *   global=PATH  opens a library with RTLD_GLOBAL
 *   use=N        goes back to the Nth plugin
 *   unload       closes the plugin
 *   set=NAME     sets that variable
 *   time=N       prints the nanoseconds for a frame, over N of them
 *   NAME         calls that function of the plugin's */
#include <assert.h>
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static void time_frames(int (*frame)(void), long count)
{
    struct timespec start, end;
    for (long i = -count / 10; i < count; i++) {
        if (i == 0)
            clock_gettime(CLOCK_MONOTONIC, &start);
        assert(frame());
    }
    clock_gettime(CLOCK_MONOTONIC, &end);
    printf("%f\n", ((end.tv_sec - start.tv_sec) * 1e9 + (end.tv_nsec - start.tv_nsec)) / count);
}

int main(int count, char **steps)
{
    void *plugins[32], *plugin = NULL;
    int loaded = 0;
    setvbuf(stdout, NULL, _IOLBF, 0);
    while (*++steps) {
        char *value = *steps, *step = strsep(&value, "=");
        if (!strcmp(step, "load"))
            assert((plugin = plugins[loaded++] = dlopen(value, RTLD_NOW)));
        else if (!strcmp(step, "global"))
            assert(dlopen(value, RTLD_NOW | RTLD_GLOBAL));
        else if (!strcmp(step, "use"))
            plugin = plugins[atoi(value)];
        else if (!strcmp(step, "unload"))
            assert(!dlclose(plugin));
        else if (!strcmp(step, "set"))
            setenv(value, "1", 1);
        else if (!strcmp(step, "time"))
            time_frames(dlsym(plugin, "frame"), atol(value));
        else
            ((void (*)(void))dlsym(plugin, step))();
    }
}
