/* eglGetError and EGL_KHR_debug. */
#include "client.h"

static void fail_in_the_shim(void) { CHECK(!egl.QueryDeviceStringEXT(JUNK, EGL_EXTENSIONS)); }
static void fail_in_the_driver(void) { CHECK(!egl.SwapInterval(EGL_NO_DISPLAY, 1)); }

CASE(spec_the_last_call_decides_the_error)
{
    EGLint count;
    /* Twice, since a function's first call takes another way than its later ones. */
    for (int round = 0; round < 2; round++) {
        fail_in_the_shim(), fail_in_the_driver();
        LEAVES(EGL_BAD_DISPLAY, true);
        fail_in_the_driver(), fail_in_the_shim();
        LEAVES(EGL_BAD_DEVICE_EXT, true);
        fail_in_the_shim();
        FAILS(EGL_BAD_PARAMETER, egl.BindAPI(0xbad));
        fail_in_the_shim();
        WORKS(egl.QueryAPI());
        fail_in_the_shim();
        WORKS(!egl.GetCurrentContext());
        fail_in_the_shim();
        WORKS(egl.GetProcAddress("eglQueryDevicesEXT"));
        fail_in_the_driver();
        WORKS(egl.GetProcAddress("eglQueryDevicesEXT"));
        fail_in_the_driver();
        WORKS(egl.QueryDevicesEXT(0, NULL, &count));
    }
}

CASE(spec_a_call_that_the_shim_does_not_see_decides_too)
{
    PFNEGLCREATESYNCKHRPROC create = LOOK_UP(eglCreateSyncKHR);
    EGLDisplay display = device_display(device_at(0));
    WORKS(egl.Initialize(display, NULL, NULL));
    begin(display, NULL);
    fail_in_the_shim();
    WORKS(create(display, EGL_SYNC_FENCE_KHR, NULL));
    fail_in_the_shim();
    FAILS(EGL_BAD_DISPLAY, create(EGL_NO_DISPLAY, EGL_SYNC_FENCE_KHR, NULL));
    PFNEGLDESTROYSYNCKHRPROC destroy = LOOK_UP(eglDestroySyncKHR);
    fail_in_the_shim();
    FAILS(EGL_BAD_PARAMETER, destroy(display, EGL_NO_SYNC_KHR));
}

static void *fail_otherwise(void *unused)
{
    LEAVES(EGL_SUCCESS, true);
    FAILS(EGL_BAD_PARAMETER, egl.QueryDevicesEXT(0, NULL, NULL));
    WORKS(egl.QueryAPI());
    return NULL;
}

CASE(spec_each_thread_has_its_own_error)
{
    pthread_t thread;
    fail_in_the_shim();
    CHECK(!pthread_create(&thread, NULL, fail_otherwise, NULL) && !pthread_join(thread, NULL));
    LEAVES(EGL_BAD_DEVICE_EXT, true);
}

CASE(spec_errno_is_left_alone)
{
    EGLDeviceEXT devices[MOST_DEVICES];
    EGLint count;
    errno = EDOM;
    CHECK(egl.QueryDevicesEXT(MOST_DEVICES, devices, &count) && egl.QueryDeviceStringEXT(devices[0], EGL_EXTENSIONS));
    CHECK(errno == EDOM);
}

static struct message {
    int count;
    EGLenum error;
    char command[64];
    EGLLabelKHR thread, object;
} heard;

static void hear(EGLenum error, const char *command, EGLint type, EGLLabelKHR thread, EGLLabelKHR object, const char *text)
{
    if (type == EGL_DEBUG_MSG_ERROR_KHR) {
        heard = (struct message){heard.count + 1, error, "", thread, object};
        snprintf(heard.command, sizeof heard.command, "%s", command);
    }
}

CASE(debug_callback)
{
    EGLAttrib value;
    CHECK(LOOK_UP(eglDebugMessageControlKHR)(hear, NULL) == EGL_SUCCESS);
    CHECK(LOOK_UP(eglQueryDebugKHR)(EGL_DEBUG_CALLBACK_KHR, &value) && value == (EGLAttrib)hear);
    CHECK(LOOK_UP(eglLabelObjectKHR)(NULL, EGL_OBJECT_THREAD_KHR, NULL, &value) == EGL_SUCCESS);

    EGLDeviceEXT device = device_at(0);
    CHECK(device_has(device, "EGL_MESA_device_hash") && heard.count == 0);
    EGLDisplay display = device_display(device);
    render(display, NULL);
    /* Mesa has its own things to say about eglInitialize. */
    heard.count = 0;
    CHECK(device_of(display) == device && heard.count == 0);

    CHECK(LOOK_UP(eglLabelObjectKHR)(display, EGL_OBJECT_DISPLAY_KHR, display, &device) == EGL_SUCCESS);
    FAILS(EGL_BAD_NATIVE_WINDOW, egl.CreateWindowSurface(display, NULL, 1, NULL));
    CHECK(heard.count == 1 && heard.error == EGL_BAD_NATIVE_WINDOW && !strcmp(heard.command, "eglCreateWindowSurface"));
    CHECK(heard.thread == &value && heard.object == &device);
    fail_in_the_driver();
    CHECK(heard.count == 2 && heard.error == EGL_BAD_DISPLAY);

    CHECK(LOOK_UP(eglDebugMessageControlKHR)(hear, (EGLAttrib[]){EGL_DEBUG_MSG_ERROR_KHR, EGL_FALSE, EGL_NONE}) == EGL_SUCCESS);
    fail_in_the_shim();
    CHECK(heard.count == 2);
}

CASE(no_driver)
{
    EGLint count;
    LEAVES(EGL_SUCCESS, true);
    FAILS(EGL_NOT_INITIALIZED, egl.GetDisplay(EGL_DEFAULT_DISPLAY));
    FAILS(EGL_NOT_INITIALIZED, egl.QueryString(EGL_NO_DISPLAY, EGL_EXTENSIONS));
    FAILS(EGL_NOT_INITIALIZED, egl.QueryDevicesEXT(0, NULL, &count));
    FAILS(EGL_NOT_INITIALIZED, egl.SwapBuffers(JUNK, JUNK));
}

/* As a program does whose destructors run after its atexit handler. */
CASE(destroy_after_terminate)
{
    EGLDisplay display = device_display(device_at(0));
    WORKS(egl.Initialize(display, NULL, NULL));
    struct scene scene = make_context(display, EGL_PBUFFER_BIT);
    WORKS(egl.Terminate(display));
    CHECK(!egl.DestroyContext(display, scene.context));
}
