/* What the host and its libraries share. They include no EGL header, since they give its names other meanings. */
#pragma once

#include <dlfcn.h>
#include <stdio.h>

/* Each library enters itself here while it is loaded, so that the host need not open it to find it. */
extern struct library {
    int is_loaded;
    void (*probe)(void);
    int (*tail_call)(void);
} libraries[];

int eglQueryAPI(void), eglWaitClient(void);
void *eglGetProcAddress(const char *name);
