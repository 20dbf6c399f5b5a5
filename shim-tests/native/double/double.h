/* A driver double. It clears and reads back one colour, and otherwise is what these variables say:
 *
 *   DOUBLE_CLIENT    The client string. Unset: NULL and EGL_BAD_DISPLAY.
 *   DOUBLE_TRAITS    Words; search for has_trait.
 *   DOUBLE_DRIVES    Kernel drivers on whose nodes GBM initialises.
 *   DOUBLE_VENDOR    EGL_VENDOR.
 *   DOUBLE_RENDERER  GL_RENDERER. The node or the device follows it.
 *   DOUBLE_DEVICES   The devices that it lists: `extensions,card,render node,UUID byte,CUDA ordinal,fault,
 *                    DRI_PRIME tag,type;...`. start.c has the faults.
 *   DOUBLE_UNPLUGGED While it is set, the last of those is not listed.
 *   DOUBLE_SERVER    For the libglvnd vendor, what the window system runs on; see nvidia.c.
 *   DOUBLE_LOG       A file that gets a line for each call with a side effect.
 */
#pragma once

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "../egl.h"

#define GBM_MAGIC 0x67626d
#define COUNTING (-9)

struct gbm_device {
    void *first_word;
    int magic, fd;
};

struct device {
    char *extensions, *card, *render, *uuid, *cuda, *fault, *tag, *type;
};

struct display {
    EGLenum platform;
    void *native;
    /* The one that was asked for, and the one that it renders on. */
    struct device *device, *picked;
    /* The one that does the work, which only a device that lies makes another. */
    struct device *worker;
    /* Its render node, under keeps-node-open. Else 0. */
    int node;
    /* What else tells it from other displays. */
    EGLAttrib variant;
    _Atomic bool is_initialized;
    /* EGL_KHR_display_reference, for a display whose variant is COUNTING. */
    _Atomic int references;
    char renderer[8192];
};

#pragma GCC visibility push(hidden)
extern __thread EGLint last_error;
bool has_trait(const char *trait);
bool has_word(const char *variable, const char *word);
bool names(const char *extension);
void set_error(EGLint error, const char *command);
void note(const char *what);
struct display *as_display(EGLDisplay handle);
struct display *initialized(EGLDisplay handle);
struct device *as_device(void *handle);
struct device *first_device(void);
struct device *device_at(int index);
struct device *device_by_variables(void);
struct device *device_by_node(const char *path);
struct device *device_by_gbm(void *gbm);
bool has_fault(struct device *device, const char *fault);
bool start_device(struct device *device);
bool start_display(struct display *display);
bool is_on_cpu(struct device *device);
EGLDisplay find_display(EGLenum platform, void *native, struct device *device, EGLAttrib variant);
void *function(const char *name);
void *debug_function(const char *name);
void *device_function(const char *name);
void *surface_function(const char *name);
EGLDisplay get_platform_display(EGLenum platform, void *native, const EGLAttrib *attribs);
EGLDisplay nvidia_display(EGLenum platform, void *native, const EGLAttrib *attribs);
#pragma GCC visibility pop

#define FAIL(error) return set_error(error, __func__), (long)0
#define FAIL_NULL(error) return set_error(error, __func__), NULL
#define SUCCEED(value) return last_error = EGL_SUCCESS, (value)
#define OFFER(symbol, function) if (!strcmp(name, symbol)) return (void *)function
