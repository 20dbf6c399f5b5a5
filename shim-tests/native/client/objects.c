/* Syncs, images and pbuffers, which the shim serves on some drivers. */
#include "client.h"

static struct scene first_scene(void)
{
    EGLDisplay display = device_display(device_at(0));
    WORKS(egl.Initialize(display, NULL, NULL));
    return begin(display, NULL);
}

CASE(spec_syncs_work_by_their_egl_1_5_names)
{
    EGLDisplay display = first_scene().display;
    EGLSync sync;
    EGLAttrib type = -1;
    WORKS(sync = egl.CreateSync(display, EGL_SYNC_FENCE, (EGLAttrib[]){EGL_NONE}));
    WORKS(egl.GetSyncAttrib(display, sync, EGL_SYNC_TYPE, &type) && type == EGL_SYNC_FENCE);
    WORKS(egl.ClientWaitSync(display, sync, EGL_SYNC_FLUSH_COMMANDS_BIT, EGL_FOREVER) == EGL_CONDITION_SATISFIED);
    WORKS(egl.WaitSync(display, sync, 0));
    WORKS(egl.DestroySync(display, sync));
}

/* For the double, which wants exactly this list. */
CASE(twins)
{
    struct scene it = first_scene();
    EGLAttrib list[] = {EGL_GL_TEXTURE_LEVEL, 3, EGL_IMAGE_PRESERVED, EGL_TRUE, EGL_NONE};
    EGLImage image;
    EGLint major, minor;
    WORKS(egl.Initialize(it.display, &major, &minor) && major == 1 && minor == 4);
    if (*arguments) {
        FAILS(EGL_BAD_DISPLAY, egl.CreateImage(it.display, it.context, EGL_GL_TEXTURE_2D, JUNK, list));
        FAILS(EGL_BAD_DISPLAY, egl.CreateSync(it.display, EGL_SYNC_FENCE, NULL));
        return;
    }
    WORKS(image = egl.CreateImage(it.display, it.context, EGL_GL_TEXTURE_2D, JUNK, list));
    FAILS(EGL_BAD_MATCH, egl.CreateImage(it.display, it.context, EGL_GL_TEXTURE_2D, JUNK, NULL));
    WORKS(egl.DestroyImage(it.display, image));
}

static EGLint surface_attrib(struct scene it, EGLSurface surface, EGLint name)
{
    EGLint value = -1;
    WORKS(egl.QuerySurface(it.display, surface, name, &value));
    return value;
}

/* For a display whose pbuffers the shim supplies. */
CASE(pbuffers)
{
    struct scene it = first_scene();
    EGLDisplay display = it.display;
    EGLint value, most;
    EGLSurface other;
    WORKS(egl.GetConfigAttrib(display, it.config, EGL_SURFACE_TYPE, &value) && (value & EGL_PBUFFER_BIT));
    WORKS(egl.GetConfigAttrib(display, it.config, EGL_MAX_PBUFFER_WIDTH, &most) && most >= 1024);
    CHECK(surface_attrib(it, it.surface, EGL_WIDTH) == 64 && surface_attrib(it, it.surface, EGL_HEIGHT) == 48);
    CHECK(surface_attrib(it, it.surface, EGL_TEXTURE_FORMAT) == EGL_NO_TEXTURE);
    FAILS(EGL_BAD_MATCH, egl.BindTexImage(display, it.surface, EGL_BACK_BUFFER));

    unsigned before = 0, after = 1;
    for (int frame = 0; frame < 8; frame++) {
        draw();
        LOOK_UP(glReadPixels)(0, 0, 1, 1, GL_RGBA, GL_UNSIGNED_BYTE, &before);
        WORKS(egl.SwapBuffers(display, it.surface));
        LOOK_UP(glReadPixels)(0, 0, 1, 1, GL_RGBA, GL_UNSIGNED_BYTE, &after);
        CHECK(before == after);
    }

    WORKS(other = egl.CreatePbufferSurface(display, it.config, NULL));
    CHECK(surface_attrib(it, other, EGL_WIDTH) == 0);
    FAILS(EGL_BAD_SURFACE, egl.SwapBuffers(display, other));
    WORKS(egl.DestroySurface(display, other));
    EGLint wide[] = {EGL_WIDTH, 1 << 20, EGL_HEIGHT, 2, EGL_LARGEST_PBUFFER, EGL_TRUE, EGL_NONE};
    WORKS(other = egl.CreatePbufferSurface(display, it.config, wide));
    CHECK(surface_attrib(it, other, EGL_WIDTH) == most && surface_attrib(it, other, EGL_LARGEST_PBUFFER) == EGL_TRUE);
    wide[5] = EGL_FALSE;
    FAILS(EGL_BAD_ALLOC, egl.CreatePbufferSurface(display, it.config, wide));
    FAILS(EGL_BAD_PARAMETER, egl.CreatePbufferSurface(display, it.config, (EGLint[]){EGL_WIDTH, -1, EGL_NONE}));
    FAILS(EGL_BAD_CONFIG, egl.CreatePbufferSurface(display, NULL, NULL));

    /* Each config has pbuffers exactly if it says so. */
    EGLConfig configs[256];
    EGLint count, size[] = {EGL_WIDTH, 2, EGL_HEIGHT, 2, EGL_NONE};
    WORKS(egl.GetConfigs(display, configs, 256, &count));
    for (int i = 0; i < count; i++) {
        WORKS(egl.GetConfigAttrib(display, configs[i], EGL_SURFACE_TYPE, &value));
        other = egl.CreatePbufferSurface(display, configs[i], size);
        LEAVES(value & EGL_PBUFFER_BIT ? EGL_SUCCESS : EGL_BAD_MATCH, !other == !(value & EGL_PBUFFER_BIT));
    }

    /* A surface that is destroyed while current lives on. */
    WORKS(egl.DestroySurface(display, it.surface));
    draw();
    WORKS(egl.MakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, EGL_NO_CONTEXT));
    WORKS(egl.Terminate(display));
    render(display, NULL);
}

CASE(master_descriptors)
{
    EGLDeviceEXT device = device_at(0);
    EGLint list[] = {EGL_DRM_MASTER_FD_EXT, open(egl.QueryDeviceStringEXT(device, EGL_DRM_DEVICE_FILE_EXT), O_RDWR), EGL_NONE};
    EGLDisplay display;
    WORKS(display = egl.GetPlatformDisplayEXT(EGL_PLATFORM_DEVICE_EXT, device, list));
    CHECK(display != device_display(device) && display == egl.GetPlatformDisplayEXT(EGL_PLATFORM_DEVICE_EXT, device, list));
    close(list[1]);
    render(display, NULL);
    CHECK(device_of(display) == device);
    list[1] = 999;
    FAILS(EGL_BAD_ATTRIBUTE, egl.GetPlatformDisplayEXT(EGL_PLATFORM_DEVICE_EXT, device, list));
    list[1] = open(egl.QueryDeviceStringEXT(device_at(1), EGL_DRM_DEVICE_FILE_EXT), O_RDWR);
    FAILS(EGL_BAD_MATCH, egl.GetPlatformDisplayEXT(EGL_PLATFORM_DEVICE_EXT, device, list));
}

CASE(angle_attributes)
{
    enum { VULKAN_DEVICE_ANGLE = 0x34AC };
    EGLAttrib vulkan = 0;
    EGLDeviceEXT device = device_at(0);
    CHECK(device_has(device, "EGL_ANGLE_device_vulkan"));
    for (int round = 0; round < 2; round++) {
        EGLDisplay display = egl.GetDisplay(EGL_DEFAULT_DISPLAY);
        WORKS(egl.Initialize(display, NULL, NULL));
        CHECK(device_of(display) == device);
        WORKS(egl.QueryDeviceAttribEXT(device, VULKAN_DEVICE_ANGLE, &vulkan) && vulkan);
        WORKS(egl.Terminate(display));
        FAILS(EGL_BAD_ATTRIBUTE, egl.QueryDeviceAttribEXT(device, VULKAN_DEVICE_ANGLE, &vulkan));
    }
}

/* Describing a device may need a probe, which must leave the program's display and context as they were. */
CASE(probe_beside_a_context)
{
    EGLDisplay display = egl.GetDisplay(EGL_DEFAULT_DISPLAY);
    WORKS(egl.Initialize(display, NULL, NULL));
    struct scene it = begin(display, NULL);
    int descriptors = open_descriptors();
    EACH_DEVICE(device)
        puts(egl.QueryDeviceStringEXT(device, EGL_RENDERER_EXT));
    CHECK(egl.GetCurrentContext() == it.context && open_descriptors() == descriptors);
    draw();
}

/* For the double, where the device display is the default display, and anything is a window. */
CASE(windows_after_headless)
{
    struct scene it = first_scene();
    FAILS(EGL_BAD_NATIVE_WINDOW, egl.CreateWindowSurface(it.display, it.config, 1, NULL));
    CHECK(egl.GetDisplay(EGL_DEFAULT_DISPLAY) == it.display);
    WORKS(egl.CreateWindowSurface(it.display, it.config, 1, NULL));
}
