/* Steps that many cases take. Each checks the error after every call, as PyOpenGL does. */
#include <dirent.h>

#include "client.h"

int list_devices(EGLDeviceEXT *devices)
{
    EGLint count;
    CHECK(egl.QueryDevicesEXT);
    WORKS(egl.QueryDevicesEXT(MOST_DEVICES, devices, &count));
    return count;
}

EGLDeviceEXT device_at(int index)
{
    EGLDeviceEXT devices[MOST_DEVICES];
    CHECK(index < list_devices(devices));
    return devices[index];
}

EGLDeviceEXT device_of(EGLDisplay display)
{
    EGLAttrib device;
    WORKS(egl.QueryDisplayAttribEXT(display, EGL_DEVICE_EXT, &device));
    return (EGLDeviceEXT)device;
}

EGLint hash_of(EGLDeviceEXT device)
{
    EGLAttrib hash;
    WORKS(egl.QueryDeviceAttribEXT(device, EGL_DEVICE_HASH_MESA, &hash));
    CHECK(hash != 0 && hash == (EGLint)hash);
    return hash;
}

EGLDisplay device_display(EGLDeviceEXT device)
{
    EGLDisplay display;
    WORKS(display = egl.GetPlatformDisplayEXT(EGL_PLATFORM_DEVICE_EXT, device, NULL));
    return display;
}

int occurrences(const char *list, const char *name)
{
    int count = 0;
    size_t length = strlen(name);
    for (const char *at = list; at && (at = strstr(at, name)); at += length)
        count += (at == list || at[-1] == ' ') && (!at[length] || at[length] == ' ');
    return count;
}

bool device_has(EGLDeviceEXT device, const char *extension)
{
    return occurrences(egl.QueryDeviceStringEXT(device, EGL_EXTENSIONS), extension);
}

int open_descriptors(void)
{
    int count = 0;
    DIR *folder = opendir("/proc/self/fd");
    while (readdir(folder))
        count++;
    closedir(folder);
    return count;
}

void *gbm_function(const char *name) { return dlsym(library, name) ?: dlsym(dlopen("libgbm.so.1", RTLD_NOW), name); }

void *gbm_device(const char *node)
{
    void *(*create)(int) = gbm_function("gbm_create_device");
    return create(open(node, O_RDWR | O_NOCTTY | O_CLOEXEC));
}

struct scene make_context(EGLDisplay display, EGLint surface_type)
{
    struct scene it = {.display = display};
    EGLint count, wanted[] = {EGL_SURFACE_TYPE, surface_type, EGL_RENDERABLE_TYPE,
                              EGL_OPENGL_ES2_BIT, EGL_RED_SIZE, 8, EGL_BUFFER_SIZE, 24, EGL_NONE};
    EGLConfig configs[256];
    WORKS(egl.ChooseConfig(display, wanted, configs, 256, &count));
    CHECK(count > 0);
    /* Deeper configs come first, but a window has 8 bits. */
    for (EGLint i = 0, red = 0; i < count && red != 8; i++)
        WORKS(egl.GetConfigAttrib(display, it.config = configs[i], EGL_RED_SIZE, &red));
    EGLint version[] = {EGL_CONTEXT_CLIENT_VERSION, 2, EGL_NONE};
    WORKS(it.context = egl.CreateContext(display, it.config, EGL_NO_CONTEXT, version));
    return it;
}

struct scene begin(EGLDisplay display, void *window)
{
    struct scene it = make_context(display, window ? EGL_WINDOW_BIT : EGL_PBUFFER_BIT);
    EGLint size[] = {EGL_WIDTH, 64, EGL_HEIGHT, 48, EGL_NONE};
    WORKS(it.surface = window ? egl.CreatePlatformWindowSurface(display, it.config, window, NULL)
                              : egl.CreatePbufferSurface(display, it.config, size));
    WORKS(egl.MakeCurrent(display, it.surface, it.surface, it.context));
    return it;
}

void draw(void)
{
    static __thread bool is_red;
    unsigned char pixel[4] = {7, 7, 7};
    is_red = !is_red;
    LOOK_UP(glClearColor)(is_red, 1, 0, 1);
    LOOK_UP(glClear)(GL_COLOR_BUFFER_BIT);
    LOOK_UP(glReadPixels)(63, 47, 1, 1, GL_RGBA, GL_UNSIGNED_BYTE, pixel);
    CHECK(pixel[0] == 255 * is_red && pixel[1] == 255 && pixel[2] == 0);
}

void end(struct scene it)
{
    WORKS(egl.MakeCurrent(it.display, EGL_NO_SURFACE, EGL_NO_SURFACE, EGL_NO_CONTEXT));
    WORKS(egl.DestroySurface(it.display, it.surface));
    WORKS(egl.DestroyContext(it.display, it.context));
}

const char *render(EGLDisplay display, void *window)
{
    static __thread char renderer[256];
    WORKS(egl.Initialize(display, NULL, NULL));
    struct scene scene = begin(display, window);
    draw();
    snprintf(renderer, sizeof renderer, "%s", LOOK_UP(glGetString)(GL_RENDERER));
    WORKS(egl.SwapBuffers(display, scene.surface));
    end(scene);
    return renderer;
}
