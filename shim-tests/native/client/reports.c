/* Cases that print what they find, as tab-separated `key=value` fields, for the tests to judge. */
#include <sys/stat.h>

#include "client.h"

CASE(client_string) { printf("names=%s\n", egl.QueryString(EGL_NO_DISPLAY, EGL_EXTENSIONS) ?: "NULL"); }

CASE(count)
{
    EGLDeviceEXT devices[MOST_DEVICES];
    printf("count=%d\n", list_devices(devices));
}

static const char *string(EGLDeviceEXT device, EGLint name) { return egl.QueryDeviceStringEXT(device, name) ?: ""; }

static void describe(EGLDeviceEXT device)
{
    EGLAttrib hash = 0;
    EGLint size = 0;
    unsigned char uuid[16];
    egl.QueryDeviceAttribEXT(device, EGL_DEVICE_HASH_MESA, &hash);
    if (hash)
        egl.QueryDeviceBinaryEXT(device, EGL_DEVICE_UUID_EXT, 16, uuid, &size);
    printf("hash=0x%08x\tuuid=", (unsigned)hash);
    for (int i = 0; i < size; i++)
        printf("%s%02x", i == 4 || i == 6 || i == 8 || i == 10 ? "-" : "", uuid[i]);
    printf("\tcard=%s\trender=%s\tname=%s\textensions=%s\n", string(device, EGL_DRM_DEVICE_FILE_EXT),
           string(device, EGL_DRM_RENDER_NODE_FILE_EXT), string(device, EGL_RENDERER_EXT), string(device, EGL_EXTENSIONS));
}

CASE(devices)
{
    EACH_DEVICE(device)
        describe(device);
}

/* Lists the devices before and after a shell command. */
CASE(hotplug)
{
    EGLDeviceEXT before[MOST_DEVICES], after[MOST_DEVICES];
    int count = list_devices(before);
    const char *name = string(before[0], EGL_RENDERER_EXT);
    printf("count=%d\n", count);
    CHECK(system(arguments[0]) == 0);
    CHECK(list_devices(after) >= count && !memcmp(before, after, count * sizeof *before));
    CHECK(string(before[0], EGL_RENDERER_EXT) == name);
    EACH_DEVICE(device)
        describe(device);
}

static const char *option(const char *request, const char *key)
{
    const char *at = strstr(request, key);
    return at ? strndup(at + strlen(key), strcspn(at + strlen(key), ",")) : NULL;
}

static EGLenum platform_of(const char *request)
{
    static const struct { const char *name; EGLenum token; } platforms[] = {
        {"device", EGL_PLATFORM_DEVICE_EXT}, {"surfaceless", EGL_PLATFORM_SURFACELESS_MESA}, {"gbm", EGL_PLATFORM_GBM_KHR},
        {"x11", EGL_PLATFORM_X11_KHR}, {"xcb", EGL_PLATFORM_XCB_EXT}, {"wayland", EGL_PLATFORM_WAYLAND_KHR}, {"default", 0},
    };
    int i = 0;
    while (strncmp(request, platforms[i].name, strlen(platforms[i].name)))
        CHECK(platforms[i++].token);
    return platforms[i].token;
}

/* The kernel's names for the devices whose DRM nodes are open. The shim has no say in this. */
static void print_open_hardware(void)
{
    printf("open=");
    for (int fd = 3; fd < 64; fd++) {
        struct stat status;
        char path[64], target[256] = "";
        if (fstat(fd, &status) || status.st_rdev >> 8 != 226)
            continue;
        sprintf(path, "/sys/dev/char/226:%d/device", (int)(status.st_rdev & 255));
        if (readlink(path, target, sizeof target - 1) > 0)
            printf("%s ", strrchr(target, '/') + 1);
    }
}

/* Changes if any entry is added, dropped or replaced. */
static size_t environment_sum(void)
{
    size_t sum = 0;
    for (char **entry = environ; *entry; entry++)
        sum += (size_t)*entry;
    return sum;
}

/* Each argument is `PLATFORM[,OPTION...]`. It opens that display, renders, and prints one line.
 *
 *   on=N       device N: the native display, or the explicit device
 *   ext        by eglGetPlatformDisplayEXT and the hash
 *   legacy     by eglGetDisplay
 *   node=PATH  with a gbm_device on that node
 *   window     with a connection of its own and a window
 *   idle       without rendering */
CASE(open)
{
    for (char **argument = arguments; *argument; argument++) {
        static void *connections[2];
        const char *request = *argument, *on = option(request, "on="), *node = option(request, "node=");
        EGLenum platform = platform_of(request);
        EGLDeviceEXT device = on ? device_at(atoi(on)) : NULL;
        void *native = node ? gbm_device(node) : NULL, *window = NULL;
        if (platform == EGL_PLATFORM_DEVICE_EXT)
            native = device, device = NULL;
        if (option(request, "window")) {
            void **connection = &connections[platform == EGL_PLATFORM_XCB_EXT];
            native = *connection = *connection ?: connect_to(platform);
            window = make_window(platform, native);
        }

        size_t environment = environment_sum();
        EGLDisplay display;
        if (!platform || option(request, "legacy"))
            display = egl.GetDisplay(native);
        else if (option(request, "ext"))
            display = egl.GetPlatformDisplayEXT(platform, native, device ? (EGLint[]){EGL_DEVICE_EXT, hash_of(device), EGL_NONE} : NULL);
        else
            display = egl.GetPlatformDisplay(platform, native, device ? (EGLAttrib[]){EGL_DEVICE_EXT, (EGLAttrib)device, EGL_NONE} : NULL);
        if (!display || !egl.Initialize(display, NULL, NULL)) {
            printf("%s=%#x\n", display ? "initialize_error" : "error", egl.GetError());
            continue;
        }
        CHECK(environment_sum() == environment);

        EGLint pbuffers;
        WORKS(egl.ChooseConfig(display, (EGLint[]){EGL_SURFACE_TYPE, EGL_PBUFFER_BIT, EGL_RENDERABLE_TYPE, 0, EGL_NONE}, NULL, 0, &pbuffers));
        const char *renderer = option(request, "idle") ? "" : render(display, window);
        EGLDeviceEXT obtained = egl.QueryDisplayAttribEXT ? device_of(display) : NULL;
        if (obtained)
            egl.QueryDeviceStringEXT(obtained, EGL_EXTENSIONS);
        print_open_hardware();
        printf("\tdisplay=%p\tpbuffers=%d\trenderer=%s\t", display, pbuffers, renderer);
        obtained ? describe(obtained) : (void)puts("");
    }
}

CASE(count_after_a_display)
{
    EGLDisplay display = egl.GetDisplay(EGL_DEFAULT_DISPLAY);
    render(display, NULL);
    WORKS(egl.Terminate(display));
    case_count(arguments);
}

/* What a display with no answer of its own does to the list. */
CASE(adoption)
{
    EGLDeviceEXT before[MOST_DEVICES], after[MOST_DEVICES];
    int count = list_devices(before);
    EGLDisplay display = egl.GetDisplay(EGL_DEFAULT_DISPLAY);
    WORKS(egl.Initialize(display, NULL, NULL));
    CHECK(list_devices(after) == count + 1 && !memcmp(before, after, count * sizeof *before));
    CHECK(device_of(display) == after[count]);
    WORKS(egl.Terminate(display));
    printf("renderer=%s\t", render(device_display(after[count]), NULL));
    CHECK(device_of(display) == after[count] && list_devices(after) == count + 1);
    describe(after[count]);
}
