/* What GL and the kernel say of the GPU that drew. The shim has no say in any of it. */
#include <dirent.h>
#include <sys/stat.h>

#include "client.h"

#define GL_DEVICE_UUID_EXT 0x9597

static EGLDisplay display_for(const char *request)
{
    int index;
    if (sscanf(request, "device=%d", &index))
        return device_display(device_at(index));
    if (sscanf(request, "explicit=%d", &index))
        return egl.GetPlatformDisplayEXT(EGL_PLATFORM_SURFACELESS_MESA, NULL, (EGLint[]){EGL_DEVICE_EXT, hash_of(device_at(index)), EGL_NONE});
    if (!strcmp(request, "surfaceless"))
        return egl.GetPlatformDisplayEXT ? egl.GetPlatformDisplayEXT(EGL_PLATFORM_SURFACELESS_MESA, NULL, NULL) : NULL;
    return egl.GetDisplay(EGL_DEFAULT_DISPLAY);
}

/* NVIDIA's driver opens the nodes of GPUs that it does not draw on, but GL_EXT_memory_object gives nvidia-smi's UUID. */
static void print_nvidias_uuid(void)
{
    unsigned char uuid[16] = {0};
    void (*get_bytes)(unsigned, unsigned, unsigned char *) = look_up("glGetUnsignedBytei_vEXT");
    if (!get_bytes || !strstr((const char *)LOOK_UP(glGetString)(GL_VENDOR), "NVIDIA"))
        return;
    get_bytes(GL_DEVICE_UUID_EXT, 0, uuid);
    printf("\tuuid=");
    for (int i = 0; i < 16; i++)
        printf("%02x", uuid[i]);
}

/* The st_rdev of each character device that is open. */
static void print_open_devices(void)
{
    DIR *folder = opendir("/proc/self/fd");
    struct stat status;
    printf("\topen=");
    for (struct dirent *entry; folder && (entry = readdir(folder));)
        if (!fstatat(dirfd(folder), entry->d_name, &status, 0) && S_ISCHR(status.st_mode))
            printf("%llu ", (unsigned long long)status.st_rdev);
}

/* `witness default|surfaceless|device=N|explicit=N` draws, checks a pixel, prints one line and closes its output. It
 * keeps its context until its input ends. */
CASE(witness)
{
    char byte;
    EGLDisplay display = display_for(arguments[0]);
    CHECK(display);
    WORKS(egl.Initialize(display, NULL, NULL));
    begin(display, NULL);
    draw();
    printf("renderer=%s\tversion=%s", LOOK_UP(glGetString)(GL_RENDERER), LOOK_UP(glGetString)(GL_VERSION));
    print_nvidias_uuid();
    print_open_devices();
    puts("");
    fclose(stdout);
    CHECK(read(0, &byte, 1) <= 0);
}
