/* Threads that each work on a display of their own. */
#include <time.h>

#include "../client/client.h"

static long repetitions;

/* Runs `work` on N threads, each with its number, and prints the nanoseconds that all took. */
static void run_threads(long count, void *(*work)(void *))
{
    pthread_t threads[16];
    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (long i = 0; i < count; i++)
        CHECK(!pthread_create(&threads[i], NULL, work, (void *)i));
    for (long i = 0; i < count; i++)
        CHECK(!pthread_join(threads[i], NULL));
    clock_gettime(CLOCK_MONOTONIC, &end);
    printf("%f\n", (end.tv_sec - start.tv_sec) * 1e9 + (end.tv_nsec - start.tv_nsec));
}

static void *initialize(void *index)
{
    WORKS(egl.Initialize(device_display(device_at((long)index)), NULL, NULL));
    return NULL;
}

CASE(initialize) { run_threads(atol(arguments[0]), initialize); }

/* On a Wayland whose own device is 0, thread 1 asks for device 1. */
static void *cycle(void *index)
{
    static char connections[2];
    EGLAttrib explicit[] = {EGL_DEVICE_EXT, (EGLAttrib)device_at(1), EGL_NONE};
    EGLDisplay display = egl.GetPlatformDisplay(EGL_PLATFORM_WAYLAND_KHR, &connections[(long)index], index ? explicit : NULL);
    for (int i = 0; i < 50; i++) {
        CHECK(!strcmp(render(display, NULL), index ? "Double on device 1" : "Double on device 0"));
        WORKS(egl.Terminate(display));
    }
    return NULL;
}

CASE(beside_steering) { run_threads(2, cycle); }

static void *open_explicit(void *index)
{
    EGLAttrib explicit[] = {EGL_DEVICE_EXT, (EGLAttrib)device_at((long)index), EGL_NONE};
    egl.GetPlatformDisplay(EGL_PLATFORM_X11_KHR, (char *)JUNK + (long)index, explicit);
    return NULL;
}

CASE(steer_two)
{
    run_threads(2, open_explicit);
    printf("prime=%s\n", getenv("DRI_PRIME") ?: "unset");
}

static pthread_mutex_t own_lock = PTHREAD_MUTEX_INITIALIZER;
static void take_own_lock(void) { pthread_mutex_lock(&own_lock); }
static void drop_own_lock(void) { pthread_mutex_unlock(&own_lock); }

static void *call_or_fork(void *forks)
{
    for (int i = 0; i < 200; i++) {
        if (forks) {
            pid_t child = fork();
            if (!child)
                _exit(0);
            wait_for(child);
        } else {
            take_own_lock(), usleep(500), initialize(0), drop_own_lock(), usleep(100);
        }
    }
    return NULL;
}

/* The program holds a lock around its EGL calls, and its fork handlers take that lock. */
BARE_CASE(own_fork_lock)
{
    alarm(120);
    pthread_atfork(take_own_lock, drop_own_lock, drop_own_lock);
    load_egl();
    run_threads(2, call_or_fork);
}

static EGLDisplay shared;

static void *draw_frames(void *unused)
{
    struct scene it = begin(shared, NULL);
    __typeof__(glClear) *clear = LOOK_UP(glClear);
    __typeof__(glReadPixels) *read = LOOK_UP(glReadPixels);
    char pixels[64 * 48 * 4];
    for (long i = 0; i < repetitions; i++) {
        clear(GL_COLOR_BUFFER_BIT);
        read(0, 0, 64, 48, GL_RGBA, GL_UNSIGNED_BYTE, pixels);
        CHECK(egl.SwapBuffers(it.display, it.surface));
    }
    return NULL;
}

/* THREADS FRAMES: each thread draws that many frames on a pbuffer of its own, on device 0. */
CASE(frames)
{
    WORKS(egl.Initialize(shared = device_display(device_at(0)), NULL, NULL));
    repetitions = atol(arguments[1]);
    run_threads(atol(arguments[0]), draw_frames);
}
