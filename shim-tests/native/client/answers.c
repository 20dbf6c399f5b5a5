/* What EGL answers after time has passed, or after another call has changed its state. */
#include "client.h"

static void *ask_for_name(void *unused)
{
    CHECK(egl.QueryDeviceStringEXT(device_at(0), EGL_RENDERER_EXT));
    return NULL;
}

/* One thread asks for the name of the default display's device, while this one initialises that display. */
CASE(initialize_beside_a_probe)
{
    pthread_t thread;
    EGLDisplay display = egl.GetDisplay(EGL_DEFAULT_DISPLAY);
    CHECK(!pthread_create(&thread, NULL, ask_for_name, NULL));
    usleep(300000);
    WORKS(egl.Initialize(display, NULL, NULL));
    CHECK(!pthread_join(thread, NULL));
    WORKS(egl.QueryString(display, EGL_VERSION));
}

/* The double hides its last device for as long as $DOUBLE_UNPLUGGED is set. */
CASE(plug_in)
{
    EGLDeviceEXT before[MOST_DEVICES], after[MOST_DEVICES];
    int count = list_devices(before);
    unsetenv("DOUBLE_UNPLUGGED");
    printf("before=%d\tafter=%d\n", count, list_devices(after));
    CHECK(!memcmp(before, after, count * sizeof *before));
}

/* counted device|x11: a display that counts references outlives the first eglTerminate, and no more. */
CASE(counted)
{
    EGLAttrib counting[] = {EGL_TRACK_REFERENCES_KHR, EGL_TRUE, EGL_NONE}, device;
    EGLDisplay display = strcmp(*arguments, "x11") ? egl.GetPlatformDisplay(EGL_PLATFORM_DEVICE_EXT, device_at(0), counting)
                                                   : egl.GetPlatformDisplay(EGL_PLATFORM_X11_KHR, NULL, counting);
    WORKS(egl.Initialize(display, NULL, NULL) && egl.Initialize(display, NULL, NULL) && egl.Terminate(display));
    WORKS(egl.QueryString(display, EGL_VENDOR));
    WORKS(egl.QueryDisplayAttribEXT(display, EGL_DEVICE_EXT, &device));
    WORKS(egl.Terminate(display));
    FAILS(EGL_NOT_INITIALIZED, egl.QueryDisplayAttribEXT(display, EGL_DEVICE_EXT, &device));
}

CASE(driver_uuid)
{
    unsigned char uuid[16];
    EGLint size;
    WORKS(egl.QueryDeviceBinaryEXT(device_at(0), EGL_DRIVER_UUID_EXT, sizeof uuid, uuid, &size));
    printf("uuid=");
    for (int i = 0; i < size; i++)
        printf("%02x", uuid[i]);
    puts("");
}

static void print_label(EGLenum error, const char *command, EGLint type, EGLLabelKHR thread, EGLLabelKHR object, const char *text)
{
    printf("label=%s\n", thread ? (char *)thread : "none");
}

CASE(released_label)
{
    CHECK(LOOK_UP(eglDebugMessageControlKHR)(print_label, NULL) == EGL_SUCCESS);
    /* A function's first call takes another way than its later ones. */
    for (int round = 0; round < 2; round++) {
        CHECK(LOOK_UP(eglLabelObjectKHR)(NULL, EGL_OBJECT_THREAD_KHR, NULL, "mine") == EGL_SUCCESS);
        FAILS(EGL_BAD_PARAMETER, egl.QueryDevicesEXT(0, NULL, NULL));
        egl.ReleaseThread();
        FAILS(EGL_BAD_PARAMETER, egl.QueryDevicesEXT(0, NULL, NULL));
    }
}
