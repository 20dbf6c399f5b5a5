/* Broadcom's libbrcmGLESv2.so. It exports GL, and a symbol that libbrcmEGL.so needs and does not link. */
#include <dlfcn.h>

void glPointSizePointerOES(void) {}

const char *glGetString(unsigned name)
{
    const char *(*in_the_double)(unsigned) = dlsym(dlopen("libbrcmEGL.so", RTLD_LAZY | RTLD_NOLOAD), "glGetString");
    return in_the_double(name);
}
