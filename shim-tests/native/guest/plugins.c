/* Hosts of plug-ins. Each function that they call is in libraries.c, and returns 0 if all is well. */
#include <malloc.h>
#include <sys/mman.h>

#include "guest.h"

static void call(void *plugin, const char *name)
{
    CHECK(plugin);
    CHECK(!((int (*)(void))dlsym(plugin, name))());
}

/* Each time the plug-in comes back, it and its libEGL are at new addresses. */
BARE_CASE(reload_elsewhere)
{
    for (int round = 0; round < 3; round++) {
        void *plugin = open_beside("threaded.so", RTLD_NOW);
        /* It has come with the plug-in, and stays, as libstdc++ does. */
        CHECK(open_beside("runner.so", RTLD_NOW));
        call(plugin, "run");
        CHECK(!dlclose(plugin));
        for (int i = 0; i < 64; i++)
            CHECK(mmap(NULL, 16384, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    }
}

/* shared_helper [idle]: two plug-ins need unlinked.so, and only the first gives it a libEGL. */
BARE_CASE(shared_helper)
{
    void *first = open_beside("lender.so", RTLD_NOW), *second = open_beside("borrower.so", RTLD_NOW);
    if (!*arguments)
        call(first, "run");
    CHECK(!dlclose(first));
    call(second, "run");
    CHECK(!dlclose(second) && !open_beside("libtransient.so", RTLD_NOW | RTLD_NOLOAD));
}

/* A plug-in needs a libEGL, and is bound to a global one of the same name, which the program then closes. */
BARE_CASE(twin_libegl)
{
    CHECK(open_beside("libtransient.so", RTLD_NOW));
    void *twin = open_beside("twin/libtransient.so", RTLD_NOW | RTLD_GLOBAL), *plugin = open_beside("transient.so", RTLD_NOW);
    CHECK(twin && !dlclose(twin));
    call(plugin, "run");
}

/* A plug-in has the name of a library that another needs. The newest libEGL is not its own. */
BARE_CASE(twin_plugin)
{
    CHECK(open_beside("borrower.so", RTLD_LAZY) && open_beside("libtransient.so", RTLD_NOW));
    void *plugin = open_beside("twin/unlinked.so", RTLD_NOW);
    CHECK(open_beside("course.so", RTLD_NOW));
    call(plugin, "run");
}

/* Neither lookup makes glibc keep what it finds. */
BARE_CASE(lookups_keep_nothing)
{
    void *global = open_beside("libtransient.so", RTLD_NOW | RTLD_GLOBAL);
    long (*get_display)(long) = dlsym(dlopen(NULL, RTLD_NOW), "eglGetDisplay");
    CHECK(get_display(0) && dlsym(RTLD_NEXT, "eglGetDisplay") && !dlclose(global));
    CHECK(!open_beside("libtransient.so", RTLD_NOW | RTLD_NOLOAD));
}

/* Functions from the global scope are all one libEGL's, though another is loaded between their first calls. */
BARE_CASE(one_guess)
{
    long (*get_context)(void) = dlsym(RTLD_DEFAULT, "eglGetCurrentContext"), (*get_display)(void) = dlsym(RTLD_DEFAULT, "eglGetCurrentDisplay");
    CHECK(open_beside("libtransient.so", RTLD_NOW) && get_context());
    CHECK(open_beside("course.so", RTLD_NOW) && get_display());
}

/* deepbind lazy|now LIBRARY FUNCTION */
BARE_CASE(deepbind)
{
    call(open_beside(arguments[1], RTLD_DEEPBIND | (strcmp(arguments[0], "now") ? RTLD_LAZY : RTLD_NOW)), arguments[2]);
}

/* As MuJoCo does, it takes the first GetProcAddress that the global scope has. Its arguments are opened before. */
BARE_CASE(first_gl)
{
    while (*arguments)
        CHECK(open_beside(*arguments++, RTLD_NOW | RTLD_GLOBAL));
    bool is_found = dlsym(RTLD_DEFAULT, "eglGetProcAddress");
    CHECK(is_found == !dlerror() && is_found == !!dlsym(dlopen(NULL, RTLD_NOW), "eglGetProcAddress"));
    printf("gl=%s\n", is_found ? "EGL" : dlsym(RTLD_DEFAULT, "OSMesaGetProcAddress") ? "OSMesa" : "none");
}

static long heap(void)
{
#if __GLIBC_PREREQ(2, 33)
    struct mallinfo2 info = mallinfo2();
#else
    struct mallinfo info = mallinfo();
#endif
    return info.uordblks + info.hblkhd;
}

/* among FUNCTION LIBRARY...: opens and calls each library, and says how the heap grew with each half of them. Then it
 * opens, calls and closes libEGL ten times, between two calls of getppid for strace to see. */
BARE_CASE(among)
{
    int count = 0;
    long marks[3] = {heap()};
    while (arguments[count + 1])
        count++;
    for (int i = 1; i <= count; i++) {
        call(dlopen(arguments[i], RTLD_NOW), arguments[0]);
        marks[i <= count / 2 ? 1 : 2] = heap();
    }
    long before = 0;
    for (int round = -3; round < 10; round++) {
        if (round == 0)
            before = (getppid(), heap());
        load_core();
        egl.GetCurrentContext();
        CHECK(!dlclose(library));
    }
    getppid();
    printf("first=%ld\tsecond=%ld\tleak=%ld\n", marks[1] - marks[0], marks[2] - marks[1], (heap() - before) / 10);
}
