/* Preloaded in front of Mesa's drm-shim, which fakes only the calls that libdrm makes. */
#include <dlfcn.h>
#include <errno.h>

/* Callers fall back on stat, which drm-shim does fake. */
int statx(int folder, const char *path, int flags, unsigned mask, void *status)
{
    errno = ENOSYS;
    return -1;
}

/* drm-shim writes to the buffer even if there is none. */
char *realpath(const char *path, char *buffer)
{
    void *library = buffer ? RTLD_NEXT : dlopen("libc.so.6", RTLD_NOW);
    __typeof__(realpath) *real = dlsym(library, "realpath");
    return real(path, buffer);
}
