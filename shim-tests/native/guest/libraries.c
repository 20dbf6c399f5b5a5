/* Small libraries, one for each -D. They include no EGL header, since they give its names other meanings.
 * Each function with no arguments returns 0 if all is well. */
#include <dlfcn.h>
#include <stdlib.h>

typedef unsigned (*query_devices)(int, void **, int *);
void *eglGetProcAddress(const char *);
long eglGetCurrentContext(void);

#if defined WAITING
extern void (*in_constructor)(void);
__attribute__((constructor)) static void construct(void) { in_constructor(); }
int stress(void) { return 0; }

#elif defined CALLER
/* It is for the recorder, whose functions each return a number of their own. */
long eglGetDisplay(long);
int run(void)
{
    long context = eglGetCurrentContext(), display = eglGetDisplay(0);
    return context < 0x5000 || context > 0x5100 || display < 0x5000 || display > 0x5100 || display == context;
}
long by_tail_call(void) { return eglGetDisplay(0); }
int stress(void) { return run(); }

#elif defined POINTERS
/* As loaders of extensions have it: a global with the function's name. */
query_devices eglQueryDevicesEXT;
void load(void) { eglQueryDevicesEXT = eglGetProcAddress("eglQueryDevicesEXT"); }
int run(void)
{
    int count = 0;
    load();
    return !eglQueryDevicesEXT(0, NULL, &count) || count < 1;
}
/* A library's constructor runs before a preload's. */
__attribute__((constructor)) static void construct(void)
{
    if (getenv("LOADS_EARLY") && run())
        abort();
}
/* The pointer may be the shim's export of the very name that is a variable here. */
long (*eglQueryAPI)(void);
int calls_a_core_pointer(void) { return !(eglQueryAPI = eglGetProcAddress("eglQueryAPI")) || eglQueryAPI() != 0x30A0; }
int finds_its_variable(void) { return dlsym(RTLD_DEFAULT, "eglQueryDevicesEXT") != (void *)&eglQueryDevicesEXT; }
int stress(void) { return load(), 0; }

#elif defined POINTER_USER
/* It calls through another library's variable, and never calls EGL by name. */
extern query_devices eglQueryDevicesEXT;
void load(void);
static int use(void)
{
    int count = 0;
    return !eglQueryDevicesEXT(0, NULL, &count) || count < 1;
}
int run(void)
{
#ifndef __PIC__
    if (eglQueryDevicesEXT && !getenv("LOADS_EARLY"))
        return 2;
#endif
    load();
    return use();
}
int stress(void) { return load(), 0; }

#elif defined OWN
/* It links libEGL, and has two of EGL's functions itself. */
static _Atomic int calls;
int eglWaitClient(void)
{
    calls++;
    return 0;
}
unsigned eglQueryDevicesEXT(int room, void **devices, int *count)
{
    calls++;
    return ((query_devices)eglGetProcAddress("eglQueryDevicesEXT"))(room, devices, count) != 0;
}
void *eglGetDisplay(void *native)
{
    void *(*volatile next)(void *) = dlsym(RTLD_NEXT, "eglGetDisplay");
    return next(native);
}
int by_tail_call(void) { return eglWaitClient(); }
int by_name(void)
{
    int before = calls;
    eglGetCurrentContext();
    return eglWaitClient() || eglWaitClient() || calls < before + 2;
}
int by_handle(void)
{
    int before = calls, (*own)(void) = dlsym(dlopen("own.so", RTLD_LAZY | RTLD_NOLOAD), "eglWaitClient");
    return own() || calls < before + 1;
}
int by_wrapping(void)
{
    int before = calls, count = 0;
    return !eglQueryDevicesEXT(0, NULL, &count) || count < 1 || calls < before + 1;
}
int by_next(void) { return !eglGetDisplay(NULL); }
int stress(void) { return by_name(); }

#elif defined LAZY_POINTER
/* It fills its pointer at the first use, and so reads it before it has made any call. */
query_devices eglQueryDevicesEXT;
int run(void)
{
    int count = 0;
    eglQueryDevicesEXT = eglQueryDevicesEXT ?: eglGetProcAddress("eglQueryDevicesEXT");
    return !eglQueryDevicesEXT(0, NULL, &count) || count < 1;
}

#elif defined RUNNER
/* As libstdc++ does for a thread, it calls back into a plug-in, and outlasts that. */
int run_for(long (*work)(void)) { return !work(); }

#elif defined THREADED
/* Its call of EGL is a jump, so the return address is in runner.so. */
int run_for(long (*work)(void));
static long work(void) { return eglGetCurrentContext(); }
int run(void) { return run_for(work); }
/* With a priority, it runs after the destructor that calls __cxa_finalize. */
__attribute__((destructor(101))) static void destruct(void)
{
    if (!eglGetCurrentContext())
        abort();
}

#elif defined DRAWING
/* It goes on with the frame that its host has begun. */
void *eglGetCurrentDisplay(void), *eglGetCurrentSurface(int);
int eglSwapBuffers(void *, void *);
const char *eglQueryString(void *, int);
int run(void)
{
    void *display = eglGetCurrentDisplay();
    eglSwapBuffers(display, eglGetCurrentSurface(0x3059));
    return !eglQueryString(display ?: (void *)1, 0x3053);
}

#elif defined OPENER
int run(void)
{
    long (*get_display)(long) = dlsym(dlopen("libEGL.so.1", RTLD_NOW), "eglGetDisplay");
    return !get_display(0);
}

#elif defined JOINING
/* The loader holds its lock while this waits for a thread that calls EGL. */
#include <pthread.h>
#include <unistd.h>
static void *look_up(void *unused) { return eglGetProcAddress("glClear"); }
__attribute__((constructor)) static void construct(void)
{
    pthread_t thread;
    alarm(20);
    if (pthread_create(&thread, NULL, look_up, NULL) || pthread_join(thread, NULL))
        abort();
}

#elif defined DLSYM_HOOK
/* A preload that reaches libc's dlsym through a helper, which it opens with RTLD_DEEPBIND. */
void *(*helpers_dlsym)(void *, const char *);
void *dlsym(void *handle, const char *name)
{
    if (!helpers_dlsym)
        dlopen("dlsym-helper.so", RTLD_NOW | RTLD_DEEPBIND);
    return helpers_dlsym(handle, name);
}

#elif defined DLSYM_HELPER
extern void *(*helpers_dlsym)(void *, const char *);
static void *look_up(void *handle, const char *name) { return dlsym(handle, name); }
__attribute__((constructor)) static void construct(void) { helpers_dlsym = look_up; }

#elif defined OSMESA
void *OSMesaGetProcAddress(const char *name) { return NULL; }
int run(void) { return 0; }

#elif defined OWN_USER
int by_name(void), by_wrapping(void);
int main(void) { return by_name() || by_wrapping(); }
#endif
