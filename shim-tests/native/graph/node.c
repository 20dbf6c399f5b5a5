/* A library that prints which definition each of its references reaches. src/graph/generate.rs explains the flags. */
#include "graph.h"

#if defined DEFINES_VARIABLE
long eglQueryDevicesEXT = ID;
#elif defined USES_VARIABLE
extern long eglQueryDevicesEXT;
#endif

#ifdef DEFINES_FUNCTION
int eglWaitClient(void) { return ID; }
#endif

#ifdef TAIL_CALL
static int tail_call(void) { return eglQueryAPI(); }
#else
#define tail_call NULL
#endif

static void probe(void)
{
#ifdef CALLS_FIRST
    eglGetProcAddress("glFlush");
#endif
#if defined DEFINES_VARIABLE || defined USES_VARIABLE
    printf("%d variable %ld\n", ID, eglQueryDevicesEXT);
#endif
    printf("%d api %d\n", ID, eglQueryAPI());
    printf("%d client %d\n", ID, eglWaitClient());
#ifdef LOOKS_UP
    static int (*found)(void);
    found = found ?: dlsym(RTLD_DEFAULT, "eglQueryAPI");
    printf("%d default api %d\n", ID, found());
#endif
}

__attribute__((constructor)) static void enter(void)
{
    libraries[ID] = (struct library){1, probe, tail_call};
#ifdef IN_CONSTRUCTOR
    /* Another library starts in the middle of this dlopen. */
    dlclose(dlopen("libm.so.6", RTLD_NOW));
    probe();
#endif
}

__attribute__((destructor)) static void leave(void) { libraries[ID] = (struct library){0}; }
