/* The least that is a libEGL. Its functions return -DID, so that a caller can say which it has reached. */
#include "graph.h"

int eglQueryAPI(void) { return ID; }
int eglWaitClient(void) { return ID; }
int eglWaitNative(int engine) { return ID; }
int eglGetError(void) { return 0x3000; }
void *eglGetProcAddress(const char *name) { return NULL; }

__attribute__((constructor)) static void enter(void)
{
    libraries[ID].is_loaded = 1;
    printf("started %d\n", ID);
}

__attribute__((destructor)) static void leave(void) { libraries[ID].is_loaded = 0; }
