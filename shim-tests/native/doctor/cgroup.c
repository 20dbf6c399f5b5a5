/* Has a denied node look as it does when a cgroup denies it: the kernel's error is then EPERM, not EACCES. */
#include <dlfcn.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

int access(const char *path, int mode)
{
    int (*next)(const char *, int) = dlsym(RTLD_NEXT, "access");
    int result = next(path, mode);
    if (result && errno == EACCES && !strncmp(path, "/dev/", 5))
        errno = EPERM;
    return result;
}
