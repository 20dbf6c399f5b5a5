/* A libEGL that only remembers the arguments of each function's last call, and returns a number for each. */
#include <errno.h>
#include <string.h>

#include "core.h"

#define X(name, _) \
    long recorded_##name[5]; \
    const long result_##name = 0x5000 + __COUNTER__; \
    long egl##name(long a, long b, long c, long d, long e) \
    { \
        if (!strcmp(#name, "QueryString") && !a) \
            return (long)"EGL_EXT_platform_base"; \
        if (!strcmp(#name, "GetProcAddress") && !strncmp((char *)a, "egl", 3)) \
            return 0; \
        memcpy(recorded_##name, (long[]){a, b, c, d, e}, sizeof recorded_##name); \
        errno = EDOM; \
        return result_##name; \
    }
EGL_CORE(X)
