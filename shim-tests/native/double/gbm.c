/* The double's own libgbm. The double aborts on a gbm_device from any other. */
#include "double.h"

struct gbm_device *gbm_create_device(int fd)
{
    struct gbm_device *device = malloc(sizeof *device);
    *device = (struct gbm_device){.first_word = gbm_create_device, .magic = GBM_MAGIC, .fd = fd};
    return device;
}

void gbm_device_destroy(struct gbm_device *device) { free(device); }
int gbm_device_get_fd(struct gbm_device *device) { return device->fd; }

void *gbm_surface_create(struct gbm_device *device, unsigned width, unsigned height, unsigned format, unsigned flags)
{
    return malloc(64);
}

void gbm_surface_destroy(void *surface) { free(surface); }
