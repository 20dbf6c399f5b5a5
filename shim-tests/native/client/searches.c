/* Programs that pick a device in the usual ways, and one that keeps its devices busy. */
#include "client.h"

static EGLDeviceEXT with_ordinal(EGLAttrib wanted)
{
    EGLAttrib ordinal;
    EACH_DEVICE(device)
        if (egl.QueryDeviceAttribEXT(device, EGL_CUDA_DEVICE_NV, &ordinal) && ordinal == wanted)
            return device;
    return NULL;
}

static EGLDeviceEXT with_card(const char *wanted)
{
    EACH_DEVICE(device)
        if (!strcmp(egl.QueryDeviceStringEXT(device, EGL_DRM_DEVICE_FILE_EXT) ?: "", wanted))
            return device;
    return NULL;
}

/* `pick cuda|card|index VALUE [fall-back|carry-on]`. The last word is what it does if there is no such device. */
CASE(pick)
{
    EGLDeviceEXT all[MOST_DEVICES] = {0}, device;
    if (!strcmp(arguments[0], "cuda"))
        device = with_ordinal(atoi(arguments[1]));
    else if (!strcmp(arguments[0], "card"))
        device = with_card(arguments[1]);
    else
        device = atoi(arguments[1]) < list_devices(all) ? all[atoi(arguments[1])] : NULL;

    if (device)
        render(device_display(device), NULL);
    else if (!strcmp(arguments[2] ?: "", "fall-back"))
        render(egl.GetDisplay(EGL_DEFAULT_DISPLAY), NULL);
    else if (arguments[2])
        egl.GetPlatformDisplayEXT(EGL_PLATFORM_DEVICE_EXT, JUNK, NULL);
    printf("found=%d\n", !!device);
}

static pthread_barrier_t step;

static void frames(struct scene it)
{
    for (int i = 0; i < 5; i++) {
        draw();
        usleep(2000);
        WORKS(egl.SwapBuffers(it.display, it.surface));
    }
}

static void *outlast(void *display)
{
    struct scene it = begin(display, NULL);
    pthread_barrier_wait(&step);
    frames(it);
    pthread_barrier_wait(&step);
    frames(it);
    end(it);
    return NULL;
}

/* Twice: two threads have contexts on device 0 that overlap and do not nest, and then the display is terminated. */
CASE(relay)
{
    EGLDisplay display = device_display(device_at(0));
    pthread_barrier_init(&step, NULL, 2);
    for (int round = 0; round < 2; round++) {
        pthread_t thread;
        WORKS(egl.Initialize(display, NULL, NULL));
        WORKS(egl.Initialize(display, NULL, NULL));
        struct scene it = begin(display, NULL);
        frames(it);
        CHECK(!pthread_create(&thread, NULL, outlast, display));
        pthread_barrier_wait(&step);
        frames(it);
        end(it);
        pthread_barrier_wait(&step);
        pthread_join(thread, NULL);
        WORKS(egl.Terminate(display));
        usleep(10000);
    }
    FAILS(EGL_BAD_DISPLAY, egl.SwapInterval(EGL_NO_DISPLAY, 1));
}
