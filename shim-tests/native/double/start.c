/* What happens when the double starts a device or a display. A device's fault is one of:
 *
 *   fail              It does not start.
 *   cpu               There is no driver for it, so it starts on llvmpipe, in silence.
 *   crash, exit, hang The process does, when the device starts.
 *   print             It starts, with noise on both outputs.
 *   crash-when-asked  Any question about it crashes.
 *   crash-for-nodes   It does not start, and a question about its nodes crashes.
 */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "double.h"

bool has_fault(struct device *device, const char *fault) { return !strcmp(device->fault, fault); }

/* Whether it drives the node's kernel driver. `place` gets the kernel's name for the device. */
static bool drives(struct gbm_device *gbm, char *place, size_t size)
{
    struct stat status;
    char path[64], uevent[256] = "", driver[64] = "";
    if (gbm->magic != GBM_MAGIC || fstat(gbm->fd, &status))
        abort();
    int length = sprintf(path, "/sys/dev/char/%u:%u/device", major(status.st_rdev), minor(status.st_rdev));
    char *folder = realpath(path, NULL);
    snprintf(place, size, " on %s", folder ? strrchr(folder, '/') + 1 : "?");
    free(folder);
    strcpy(path + length, "/uevent");
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool is_read = read(fd, uevent, sizeof uevent - 1) > 0 && sscanf(uevent, "DRIVER=%63s", driver) == 1;
    close(fd);
    return is_read && has_word("DOUBLE_DRIVES", driver);
}

static bool opens(const char *node)
{
    int fd = open(node, O_RDWR | O_NOCTTY | O_CLOEXEC);
    return fd >= 0 && !close(fd);
}

bool start_device(struct device *device)
{
    if (has_fault(device, "crash") || has_fault(device, "crash-when-asked"))
        raise(SIGSEGV);
    if (has_fault(device, "exit"))
        dprintf(2, "no node\n"), exit(0);
    if (has_fault(device, "print"))
        dprintf(1, "noise }\n"), dprintf(2, "noise\n");
    while (has_fault(device, "hang"))
        pause();
    bool starts = (!*device->render || opens(device->render)) && !has_fault(device, "fail") && !has_fault(device, "crash-for-nodes");
    if (!starts && has_trait("warns-of-failures"))
        dprintf(2, "libEGL warning: egl: failed to create dri2 screen\n");
    return starts;
}

/* Mesa's software device takes the Gallium driver that is named. Failing that it tries D3D12, in the builds that
 * do, unless software is forced. */
static bool takes_d3d12(void)
{
    const char *named = getenv("GALLIUM_DRIVER");
    if (access("/dev/dxg", W_OK))
        return false;
    if (named && *named)
        return !strcmp(named, "d3d12") && (has_trait("d3d12") || has_trait("d3d12-if-named"));
    return has_trait("d3d12") && !getenv("LIBGL_ALWAYS_SOFTWARE");
}

bool is_on_cpu(struct device *device)
{
    return strstr(device->extensions, "software") ? !takes_d3d12() : has_fault(device, "cpu");
}

/* Mesa takes the first adapter with that variable's text in its name, and else the integrated one. */
static const char *gpu_name(void)
{
    const char *own = getenv("DOUBLE_RENDERER") ?: "Double", *wanted = getenv("MESA_D3D12_DEFAULT_ADAPTER_NAME");
    return has_trait("two-adapters") && !(wanted && strcasestr(own, wanted)) ? "D3D12 (Intel(R) UHD Graphics)" : own;
}

static struct device *pick(struct display *display)
{
    if (has_trait("glvnd-vendor"))
        return display->picked;
    if (display->platform == EGL_PLATFORM_GBM_KHR && has_trait("gbm-has-a-device"))
        return device_by_gbm(display->native) ?: first_device();
    bool has_windows = display->platform == EGL_PLATFORM_X11_KHR || display->platform == EGL_PLATFORM_WAYLAND_KHR;
    if (has_windows && has_trait("explicit-device-only-headless"))
        return device_by_variables();
    return display->device ?: has_trait("steerable") ? device_by_variables() : NULL;
}

bool start_display(struct display *display)
{
    static int greetings;
    char place[96] = "";
    note("initialize");
    if (has_trait("banner") && !greetings++)
        puts("# arm_release_ver: double");
    struct device *device = display->picked = pick(display);
    display->worker = device = device && has_fault(device, "lie") ? first_device() : device;
    if (device)
        sprintf(place, " on device %d", (int)(device - first_device()));
    if (device ? !start_device(device)
        : display->platform == EGL_PLATFORM_GBM_KHR ? !drives(display->native, place, sizeof place)
                                                    : !display->platform && !display->native && has_trait("default-display-fails"))
        return false;
    if (device && *device->render && has_trait("keeps-node-open"))
        display->node = open(device->render, O_RDWR | O_NOCTTY | O_CLOEXEC);
    const char *renderer = device && is_on_cpu(device) ? "llvmpipe" : gpu_name();
    snprintf(display->renderer, sizeof display->renderer, "%s%s", renderer, place);
    return true;
}
