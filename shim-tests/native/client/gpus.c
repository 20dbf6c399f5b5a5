/* Cases for Mesa's hardware drivers. Each prints GL_RENDERER, which tells which GPU drew. */
#include "client.h"

/* Lists the devices, and then forks a worker to render on each. */
CASE(workers)
{
    EACH_DEVICE(device) {
        pid_t child = fork();
        if (!child) {
            printf("renderer=%s\n", render(device_display(device), NULL));
            exit(0);
        }
        wait_for(child);
    }
}

/* Renders to an X11 window, through the default display. */
CASE(default_window)
{
    void *window = make_window(EGL_PLATFORM_X11_KHR, connect_to(EGL_PLATFORM_X11_KHR));
    printf("renderer=%s\n", render(egl.GetDisplay(EGL_DEFAULT_DISPLAY), window));
}

static void draw_unseen(EGLDisplay display)
{
    WORKS(egl.Initialize(display, NULL, NULL));
    struct scene scene = begin(display, NULL);
    LOOK_UP(glClear)(GL_COLOR_BUFFER_BIT);
    WORKS(egl.SwapBuffers(display, scene.surface));
    CHECK(LOOK_UP(glGetError)() == GL_NO_ERROR);
    printf("renderer=%s\n", LOOK_UP(glGetString)(GL_RENDERER));
    end(scene);
    WORKS(egl.Terminate(display));
}

/* For a GPU that takes commands and runs none, so that no pixel comes back. Draws on each display that an
 * argument names: `default`, `surfaceless`, or a device's index. */
CASE(draw_unseen)
{
    for (char **name = arguments; *name; name++) {
        if (!strcmp(*name, "default"))
            draw_unseen(egl.GetDisplay(EGL_DEFAULT_DISPLAY));
        else if (!strcmp(*name, "surfaceless"))
            draw_unseen(egl.GetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, NULL, NULL));
        else
            draw_unseen(device_display(device_at(atoi(*name))));
    }
}

/* `index` is that of its explicit device, or `none`. */
static EGLDisplay display_on(EGLenum platform, void *native, const char *index)
{
    EGLDeviceEXT device = strcmp(index, "none") ? device_at(atoi(index)) : NULL;
    EGLAttrib list[] = {EGL_DEVICE_EXT, (EGLAttrib)device, EGL_NONE};
    EGLDisplay display;
    WORKS(display = egl.GetPlatformDisplay(platform, native, device ? list : NULL));
    return display;
}

/* Renders to a window on a gbm_device for this node. The second argument is an explicit device's index. */
CASE(gbm_window)
{
    void *gbm = gbm_device(arguments[0]);
    EGLDisplay display = display_on(EGL_PLATFORM_GBM_KHR, gbm, arguments[1] ?: "none");
    WORKS(egl.Initialize(display, NULL, NULL));
    EGLint format, for_rendering = 1 << 2;
    WORKS(egl.GetConfigAttrib(display, make_context(display, EGL_WINDOW_BIT).config, EGL_NATIVE_VISUAL_ID, &format));
    void *(*create_surface)(void *, unsigned, unsigned, unsigned, unsigned) = gbm_function("gbm_surface_create");
    printf("renderer=%s\n", render(display, create_surface(gbm, 64, 48, format, for_rendering)));
}

static void draw_to_framebuffer(EGLDisplay display)
{
    WORKS(egl.Initialize(display, NULL, NULL));
    WORKS(egl.MakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, make_context(display, EGL_WINDOW_BIT).context));
    LOOK_UP(glBindRenderbuffer)(GL_RENDERBUFFER, 1);
    LOOK_UP(glRenderbufferStorage)(GL_RENDERBUFFER, GL_RGBA4, 64, 48);
    LOOK_UP(glBindFramebuffer)(GL_FRAMEBUFFER, 1);
    LOOK_UP(glFramebufferRenderbuffer)(GL_FRAMEBUFFER, GL_COLOR_ATTACHMENT0, GL_RENDERBUFFER, 1);
    draw();
    printf("renderer=%s\n", LOOK_UP(glGetString)(GL_RENDERER));
    WORKS(egl.MakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, EGL_NO_CONTEXT));
}

/* Renders with a window's config and no surface, so that no buffer goes to the server. The first argument is
 * `default`, `gbm`, `x11` or `wayland`. Each of the others opens a display on one connection, with that index
 * as its explicit device, or with `none`. */
CASE(offscreen)
{
    if (!strcmp(*arguments, "default"))
        return draw_to_framebuffer(egl.GetDisplay(EGL_DEFAULT_DISPLAY));
    EGLenum platform = !strcmp(*arguments, "gbm")   ? EGL_PLATFORM_GBM_KHR
                       : !strcmp(*arguments, "x11") ? EGL_PLATFORM_X11_KHR
                                                    : EGL_PLATFORM_WAYLAND_KHR;
    void *native = platform == EGL_PLATFORM_GBM_KHR ? EGL_DEFAULT_DISPLAY : connect_to(platform);
    while (*++arguments)
        draw_to_framebuffer(display_on(platform, native, *arguments));
}
