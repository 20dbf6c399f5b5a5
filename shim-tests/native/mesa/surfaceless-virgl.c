/* Preloaded into qemu's vhost-user-gpu, so that it runs on a host with no render node. */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>

enum { VIRGL_RENDERER_USE_SURFACELESS = 1 << 3 };

int virgl_renderer_init(void *cookie, int flags, void *callbacks)
{
    __typeof__(virgl_renderer_init) *real = dlsym(RTLD_NEXT, "virgl_renderer_init");
    return real(cookie, flags | VIRGL_RENDERER_USE_SURFACELESS, callbacks);
}

/* A scanout is sent to qemu as a dma-buf, which llvmpipe cannot make. With no screen, qemu never reads it. */
int virgl_renderer_get_fd_for_texture(uint32_t texture, int *fd)
{
    *fd = open("/dev/null", O_RDONLY | O_CLOEXEC);
    return *fd < 0;
}
