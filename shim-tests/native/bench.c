/* The loops that the benchmarks time. Each prints nanoseconds for one repetition. */
#include <sys/stat.h>
#include <time.h>

#include "client/client.h"

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

/* A tenth as many repetitions come first, to warm up. */
#define TIME(step) \
    long count = atol(arguments[0]); \
    double start = 0; \
    for (long i = -count / 10 - 1; i < count; i++) { \
        if (i == 0) \
            start = now(); \
        step; \
    } \
    printf("%f\n", (now() - start) / count)

static struct scene scene(void)
{
    EGLDisplay display = egl.GetDisplay(EGL_DEFAULT_DISPLAY);
    WORKS(egl.Initialize(display, NULL, NULL));
    return begin(display, NULL);
}

CASE(current_context)
{
    scene();
    TIME(eglGetCurrentContext());
}

CASE(frame)
{
    struct scene it = scene();
    PFNGLCLEARPROC clear = LOOK_UP(glClear);
    PFNGLREADPIXELSPROC read = LOOK_UP(glReadPixels);
    static char pixels[64 * 48 * 4];
    TIME((clear(GL_COLOR_BUFFER_BIT), read(0, 0, 64, 48, GL_RGBA, GL_UNSIGNED_BYTE, pixels), eglSwapBuffers(it.display, it.surface)));
}

BARE_CASE(dlsym) { TIME(CHECK(dlsym(RTLD_DEFAULT, "puts"))); }

BARE_CASE(reopen) { TIME(CHECK(!dlclose(dlopen(arguments[1], RTLD_LAZY)))); }

CASE(first_pixel) { render(device_display(device_at(0)), NULL); }

/* For a machine that cannot be timed from outside. */
BARE_CASE(timed_first_pixel)
{
    double start = now();
    load_egl();
    case_first_pixel(arguments);
    printf("%f\n", now() - start);
}

CASE(list)
{
    EGLDeviceEXT devices[MOST_DEVICES];
    EGLint found;
    TIME(egl.QueryDevicesEXT(MOST_DEVICES, devices, &found));
}

CASE(first_list)
{
    double start = now();
    device_at(0);
    printf("%f\n", now() - start);
}

CASE(query_surface)
{
    struct scene it = scene();
    EGLint width;
    TIME(eglQuerySurface(it.display, it.surface, EGL_WIDTH, &width));
}

/* The least that a trace line can cost: the file, and then the line. */
BARE_CASE(append)
{
    int file = open(arguments[1], O_WRONLY | O_CREAT | O_APPEND, 0600);
    struct stat status;
    size_t length = strlen(arguments[2]);
    TIME(CHECK(!fstat(file, &status) && write(file, arguments[2], length) > 0));
}

/* Kilobytes, by a walk of the page tables, after a frame. */
CASE(resident)
{
    char line[128];
    scene();
    draw();
    for (FILE *file = fopen("/proc/self/smaps_rollup", "r"); fgets(line, sizeof line, file);)
        if (!strncmp(line, "Rss:", 4))
            printf("%d\n", atoi(line + 4));
}
