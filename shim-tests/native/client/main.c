/* Finds EGL, and runs cases. */
#include "client.h"

struct egl egl;
void *library = RTLD_DEFAULT;

static struct test {
    const char *name;
    void (*run)(char **);
    bool loads_egl;
} cases[128];
static int case_count;

void add_case(const char *name, void (*run)(char **), bool loads_egl)
{
    cases[case_count++] = (struct test){name, run, loads_egl};
}

#ifdef LINKED
/* Weak, so that it starts on an EGL 1.4 driver with no shim. */
#define X(name, _) extern __typeof__(egl##name) egl##name __attribute__((weak));
EGL_1_5(X)
#undef X

void load_core(void)
{
#define X(name, _) egl.name = egl##name;
    EGL_CORE(X)
#undef X
}
#else
void load_core(void)
{
    library = dlopen(getenv("CLIENT_OPENS") ?: "libEGL.so.1", RTLD_NOW | (getenv("CLIENT_GLOBAL") ? RTLD_GLOBAL : 0));
    CHECK(library);
    egl.GetProcAddress = dlsym(library, "eglGetProcAddress");
#define X(name, _) egl.name = getenv("CLIENT_PROC") ? (void *)egl.GetProcAddress("egl" #name) : dlsym(library, "egl" #name);
    EGL_CORE(X)
#undef X
}
#endif

void *look_up(const char *name)
{
    void *address = egl.GetProcAddress(name);
    return address || strncmp(name, "gl", 2) ? address : dlsym(library, name);
}

void load_egl(void)
{
    load_core();
#define X(name, _) egl.name = LOOK_UP(egl##name);
    EGL_EXTENSION_FUNCTIONS(X)
#undef X
}

void fail(const char *file, int line, const char *what, int error)
{
    fflush(stdout);
    fprintf(stderr, "%s:%d: failed: %s (error %#x)\n", file, line, what, error);
    _exit(1);
}

void check_error(const char *file, int line, const char *what, bool holds, EGLint expected)
{
    EGLint error = egl.GetError();
    if (!holds || error != expected || egl.GetError() != EGL_SUCCESS)
        fail(file, line, what, error);
}

void wait_for(pid_t child)
{
    int status;
    CHECK(waitpid(child, &status, 0) == child);
    if (status)
        fail(__FILE__, __LINE__, "a child's status", status);
}

static int run(struct test *test, char **arguments)
{
    if (test->loads_egl)
        load_egl();
    test->run(arguments);
    return 0;
}

int main(int count, char **arguments)
{
    CHECK(count > 1);
    setvbuf(stdout, NULL, _IOLBF, 0);
    bool is_spec = !strcmp(arguments[1], "spec");
    for (struct test *test = cases; test < cases + case_count; test++) {
        if (!strcmp(test->name, arguments[1]))
            return run(test, arguments + 2);
        if (is_spec && !strncmp(test->name, "spec_", 5)) {
            puts(test->name);
            pid_t child = fork();
            if (!child)
                return run(test, arguments + 2);
            wait_for(child);
        }
    }
    CHECK(is_spec);
}
