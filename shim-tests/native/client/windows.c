/* Windows on X11, XCB and Wayland. */
#include <X11/Xlib.h>
#include <wayland-client.h>
#include <wayland-egl.h>
#include <xcb/xcb.h>

#include "client.h"

void *connect_to(EGLenum platform)
{
    void *connection = platform == EGL_PLATFORM_X11_KHR   ? (void *)XOpenDisplay(NULL)
                       : platform == EGL_PLATFORM_XCB_EXT ? (void *)xcb_connect(NULL, NULL)
                                                          : (void *)wl_display_connect(NULL);
    CHECK(connection);
    return connection;
}

static void announced(void *compositor, struct wl_registry *registry, uint32_t id, const char *name, uint32_t version)
{
    if (!strcmp(name, "wl_compositor"))
        *(void **)compositor = wl_registry_bind(registry, id, &wl_compositor_interface, 1);
}

void *make_window(EGLenum platform, void *connection)
{
    if (platform == EGL_PLATFORM_X11_KHR) {
        Window *window = malloc(sizeof *window);
        *window = XCreateSimpleWindow(connection, DefaultRootWindow(connection), 0, 0, 64, 48, 0, 0, 0);
        XMapWindow(connection, *window);
        XSync(connection, False);
        return window;
    }
    if (platform == EGL_PLATFORM_XCB_EXT) {
        xcb_window_t *window = malloc(sizeof *window), root = xcb_setup_roots_iterator(xcb_get_setup(connection)).data->root;
        *window = xcb_generate_id(connection);
        xcb_create_window(connection, 0, *window, root, 0, 0, 64, 48, 0, XCB_WINDOW_CLASS_INPUT_OUTPUT, 0, 0, NULL);
        xcb_map_window(connection, *window);
        xcb_flush(connection);
        return window;
    }
    static const struct wl_registry_listener listener = {.global = announced};
    static struct wl_compositor *compositor;
    wl_registry_add_listener(wl_display_get_registry(connection), &listener, &compositor);
    wl_display_roundtrip(connection);
    return wl_egl_window_create(wl_compositor_create_surface(compositor), 64, 48);
}
