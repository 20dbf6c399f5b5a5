/* Which device NVIDIA's driver gives a display, after its egl-x11 and egl-wayland.
 *
 * It connects to the real server. $DOUBLE_SERVER says what that server is taken to run on: the index of one of
 * these devices, or `other` for another maker's GPU. Unset, it has no GPU to share, as Xvfb, VNC or `ssh -X`. */
#include <wayland-client.h>
#include <xcb/xcb.h>

#include "double.h"

struct request {
    void *native;
    /* EGL_DEVICE_EXT as it was given, and as one of these devices if it is that. */
    void *attribute;
    struct device *device;
};

static struct device *own_device(void *handle)
{
    struct device *device;
    for (int i = 0; (device = device_at(i)) && device != handle; i++)
        continue;
    return device;
}

static struct device *servers_device(void)
{
    const char *server = getenv("DOUBLE_SERVER");
    return strcmp(server, "other") ? device_at(atoi(server)) : NULL;
}

static bool x11_is_alive(void)
{
    xcb_connection_t *connection = xcb_connect(NULL, NULL);
    bool is_alive = !xcb_connection_has_error(connection);
    xcb_disconnect(connection);
    return is_alive;
}

static bool wayland_is_alive(void)
{
    struct wl_display *connection = wl_display_connect(NULL);
    if (connection)
        wl_display_disconnect(connection);
    return connection;
}

/* These two fail with EGL_SUCCESS where the driver only declines, so that the next vendor can try. */
static struct device *on_x11(struct request request)
{
    const char *provider = getenv("__NV_PRIME_RENDER_OFFLOAD_PROVIDER");
    bool offloads = provider || atoi(getenv("__NV_PRIME_RENDER_OFFLOAD") ?: "0");
    struct device *wanted = (provider ? device_by_node(provider) : NULL) ?: request.device;
    if (!request.native && !getenv("DISPLAY"))
        SUCCEED(NULL);
    if (request.attribute && !wanted && !offloads)
        FAIL_NULL(EGL_BAD_MATCH);
    if (!request.native && !x11_is_alive())
        FAIL_NULL(EGL_BAD_ALLOC);
    if (!getenv("DOUBLE_SERVER"))
        SUCCEED(NULL);
    struct device *server = servers_device();
    if (!server)
        SUCCEED(wanted ?: offloads ? device_at(0) : NULL);
    /* One NVIDIA GPU cannot offload to another. */
    if (wanted && wanted != server && !offloads)
        FAIL_NULL(EGL_BAD_MATCH);
    SUCCEED(server);
}

static struct device *on_wayland(struct request request)
{
    bool offloads = !strcmp(getenv("__NV_PRIME_RENDER_OFFLOAD") ?: "", "1");
    if ((!request.native && !wayland_is_alive()) || !getenv("DOUBLE_SERVER"))
        FAIL_NULL(EGL_BAD_ALLOC);
    struct device *server = servers_device();
    if (!server && !offloads && !request.attribute)
        SUCCEED(NULL);
    if (request.device ? server && server != request.device : request.attribute && !offloads)
        FAIL_NULL(EGL_BAD_MATCH);
    SUCCEED(request.device ?: server ?: device_at(0));
}

static struct device *headless(struct request request)
{
    if (request.attribute && !request.device)
        FAIL_NULL(EGL_BAD_MATCH);
    SUCCEED(request.device ?: device_at(0));
}

static struct device *choose(EGLenum platform, struct request request)
{
    switch (platform) {
    case EGL_NONE: return getenv("DISPLAY") ? on_x11(request) : headless(request);
    case EGL_PLATFORM_X11_KHR: return on_x11(request);
    case EGL_PLATFORM_WAYLAND_KHR: return on_wayland(request);
    case EGL_PLATFORM_GBM_KHR:
        if (has_trait("declines-gbm"))
            SUCCEED(NULL);
        SUCCEED(request.native ? device_by_gbm(request.native) : device_at(0));
    case EGL_PLATFORM_SURFACELESS_MESA:
        if (!request.native)
            return headless(request);
        break;
    case EGL_PLATFORM_DEVICE_EXT:
        /* libglvnd passes EGL_DEFAULT_DISPLAY on, though the extension has no such thing. */
        if (request.native || has_trait("has-a-default-device"))
            SUCCEED(own_device(request.native) ?: device_at(0));
    }
    FAIL_NULL(EGL_BAD_PARAMETER);
}

EGLDisplay nvidia_display(EGLenum platform, void *native, const EGLAttrib *attribs)
{
    struct request request = {.native = native};
    EGLAttrib master = -1;
    for (; attribs && *attribs != EGL_NONE; attribs += 2) {
        if (*attribs == EGL_DEVICE_EXT && platform != EGL_PLATFORM_DEVICE_EXT)
            request.device = own_device(request.attribute = (void *)attribs[1]);
        else if (*attribs == EGL_DRM_MASTER_FD_EXT && platform == EGL_PLATFORM_DEVICE_EXT)
            master = attribs[1];
        else if (*attribs == EGL_TRACK_REFERENCES_KHR && has_trait("counts-references"))
            master = attribs[1] ? COUNTING : master;
        else if (*attribs != EGL_PLATFORM_X11_SCREEN_KHR || platform != EGL_PLATFORM_X11_KHR)
            FAIL_NULL(EGL_BAD_ATTRIBUTE);
    }
    struct device *device = choose(platform, request);
    if (!device)
        return EGL_NO_DISPLAY;
    /* A display keeps the device that it was first given, whatever the variables say later. */
    EGLDisplay handle = find_display(platform, native, request.attribute, master);
    struct display *display = as_display(handle);
    display->picked = display->picked ?: device;
    return handle;
}
