/* The devices that the double lists. */
#include <dlfcn.h>
#include <signal.h>
#include <sys/stat.h>

#include "double.h"

/* EGL_EXT_device_type. Headers from before 2026 lack it. */
#define DEVICE_TYPE 0x3590

static struct device devices[80];
static int device_count;

__attribute__((constructor)) static void parse(void)
{
    static char text[16384];
    char *rest = strncpy(text, getenv("DOUBLE_DEVICES") ?: "", sizeof text - 1);
    for (char *entry; (entry = strsep(&rest, ";")) && *entry;) {
        struct device *it = &devices[device_count++];
        char **fields[] = {&it->extensions, &it->card, &it->render, &it->uuid, &it->cuda, &it->fault, &it->tag, &it->type};
        for (int i = 0; i < 8; i++)
            *fields[i] = strsep(&entry, ",") ?: "";
    }
}

struct device *first_device(void) { return devices; }
struct device *device_at(int index) { return index < device_count ? &devices[index] : NULL; }

struct device *device_by_node(const char *path)
{
    for (struct device *it = devices; it < devices + device_count; it++)
        if (*path && !strcmp(it->card, path))
            return it;
    return NULL;
}

static bool is_node(const char *path, dev_t number)
{
    struct stat status;
    return !stat(path, &status) && status.st_rdev == number;
}

struct device *device_by_gbm(void *gbm)
{
    /* Beside Mesa, the gbm_device is the real libgbm's. */
    void *libgbm = dlopen("libgbm.so.1", RTLD_NOW | RTLD_NOLOAD);
    int (*get_fd)(void *) = libgbm ? dlsym(libgbm, "gbm_device_get_fd") : NULL;
    struct stat status;
    if (fstat(get_fd ? get_fd(gbm) : ((struct gbm_device *)gbm)->fd, &status))
        return NULL;
    for (struct device *it = devices; it < devices + device_count; it++)
        if (is_node(it->card, status.st_rdev) || is_node(it->render, status.st_rdev))
            return it;
    return NULL;
}

/* As Mesa picks one for a window system: silently the first, if the variables match nothing. */
struct device *device_by_variables(void)
{
    for (struct device *it = devices; it < devices + device_count; it++)
        if (getenv("LIBGL_ALWAYS_SOFTWARE") ? !!strstr(it->extensions, "software") : !strcmp(it->tag, getenv("DRI_PRIME") ?: "?"))
            return it;
    return devices;
}

struct device *as_device(void *handle)
{
    for (int i = 0; i < device_count; i++)
        if (handle == &devices[i])
            return handle;
    FAIL_NULL(EGL_BAD_DEVICE_EXT);
}

static struct device *asked_about(void *handle)
{
    struct device *device = as_device(handle);
    if (device && has_fault(device, "crash-when-asked"))
        raise(SIGSEGV);
    return device;
}

/* Mesa 26 starts the device's driver to learn its name and UUID. It remembers the answer, but not a failure. */
static bool knows_name(struct device *device)
{
    static bool is_known[sizeof devices / sizeof *devices];
    if (!has_trait("starts-driver-for-name") || is_known[device - devices])
        return true;
    note("start for a name");
    return is_known[device - devices] = start_device(device);
}

static EGLBoolean list(EGLint room, EGLDeviceEXT *out, EGLint *count)
{
    if (!count || (out && room <= 0))
        FAIL(EGL_BAD_PARAMETER);
    int present = device_count - !!getenv("DOUBLE_UNPLUGGED");
    *count = out && room < present ? room : present;
    for (int i = 0; out && i < *count; i++)
        out[i] = &devices[i];
    SUCCEED(EGL_TRUE);
}

static const char *string(EGLDeviceEXT handle, EGLint name)
{
    struct device *device = asked_about(handle);
    if (!device)
        return NULL;
    if (name == EGL_EXTENSIONS)
        SUCCEED(device->extensions);
    if ((name == EGL_DRM_DEVICE_FILE_EXT || name == EGL_DRM_RENDER_NODE_FILE_EXT) && has_fault(device, "crash-for-nodes"))
        raise(SIGSEGV);
    if (name == EGL_DRM_DEVICE_FILE_EXT && *device->card)
        SUCCEED(device->card);
    if (name == EGL_DRM_RENDER_NODE_FILE_EXT && strstr(device->extensions, "render_node"))
        SUCCEED(*device->render ? device->render : NULL);
    if ((name == EGL_VENDOR || name == EGL_RENDERER_EXT) && strstr(device->extensions, "query_name"))
        SUCCEED(knows_name(device) ? getenv("DOUBLE_RENDERER") : NULL);
    if (name == EGL_DRIVER_NAME_EXT && *device->uuid)
        SUCCEED(!knows_name(device) ? NULL : has_trait("query-driver") ? "radeonsi" : "nvidia");
    FAIL_NULL(EGL_BAD_PARAMETER);
}

/* A device's number in CUDA is its place in CUDA_VISIBLE_DEVICES, whose items here are single digits. */
static int cuda_ordinal(struct device *device)
{
    const char *list = has_trait("follows-cuda-variable") ? getenv("CUDA_VISIBLE_DEVICES") : NULL;
    if (!*device->cuda || (list && !strstr(list, device->cuda)))
        return -1;
    return list ? (strstr(list, device->cuda) - list) / 2 : atoi(device->cuda);
}

static EGLBoolean attrib(EGLDeviceEXT handle, EGLint name, EGLAttrib *value)
{
    struct device *device = asked_about(handle);
    if (!device)
        return EGL_FALSE;
    if (name == DEVICE_TYPE && *device->type && knows_name(device))
        SUCCEED((*value = atoi(device->type), EGL_TRUE));
    if (name == EGL_CUDA_DEVICE_NV)
        note("cuda");
    if (name != EGL_CUDA_DEVICE_NV || cuda_ordinal(device) < 0)
        FAIL(EGL_BAD_ATTRIBUTE);
    *value = cuda_ordinal(device);
    SUCCEED(EGL_TRUE);
}

static EGLBoolean binary(EGLDeviceEXT handle, EGLint name, EGLint room, void *value, EGLint *size)
{
    struct device *device = asked_about(handle);
    if (!device)
        return EGL_FALSE;
    if (!*device->uuid || (name != EGL_DEVICE_UUID_EXT && name != EGL_DRIVER_UUID_EXT) || !knows_name(device))
        FAIL(EGL_BAD_ATTRIBUTE);
    *size = value && room < 16 ? room : 16;
    if (value)
        memset(value, strtol(device->uuid, NULL, 16), *size);
    SUCCEED(EGL_TRUE);
}

static EGLBoolean display_attrib(EGLDisplay handle, EGLint name, EGLAttrib *value)
{
    struct display *display = initialized(handle);
    if (!display)
        return EGL_FALSE;
    if (!display->device && (has_trait("displays-have-no-device") || !device_count))
        FAIL(EGL_BAD_DISPLAY);
    if (name != EGL_DEVICE_EXT)
        FAIL(EGL_BAD_ATTRIBUTE);
    *value = (EGLAttrib)(display->picked ?: devices);
    SUCCEED(EGL_TRUE);
}

static void must_not_be_called(void) { abort(); }

void *device_function(const char *name)
{
    if (has_trait("unnamed-device-functions") && strstr(name, "eglQueryD"))
        return must_not_be_called;
    if (names("device_") || has_trait("libglvnd"))
        OFFER("eglQueryDevicesEXT", list);
    if (!names("device_"))
        return NULL;
    OFFER("eglQueryDeviceStringEXT", string);
    OFFER("eglQueryDeviceAttribEXT", attrib);
    OFFER("eglQueryDeviceBinaryEXT", binary);
    OFFER("eglQueryDisplayAttribEXT", display_attrib);
    return NULL;
}
