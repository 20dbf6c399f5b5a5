/* Threads, forks, exits and descriptors. */
#include <malloc.h>
#include <signal.h>
#include <sys/resource.h>

#include "client.h"

CASE(spec_workers_render_after_the_parent_has_listed)
{
    EGLDeviceEXT device = device_at(0);
    CHECK(device_has(device, "EGL_MESA_device_hash"));
    for (int worker = 0; worker < 2; worker++) {
        pid_t child = fork();
        if (!child) {
            alarm(120);
            render(device_display(device), NULL);
            _exit(0);
        }
        wait_for(child);
    }
}

static void start_threads(pthread_t *threads, int count, void *(*work)(void *))
{
    for (long i = 0; i < count; i++)
        CHECK(!pthread_create(&threads[i], NULL, work, (void *)i));
}

static void join_threads(pthread_t *threads, int count)
{
    for (int i = 0; i < count; i++)
        CHECK(!pthread_join(threads[i], NULL));
}

static pthread_barrier_t start;
static _Atomic bool is_over;

static void cycle(long which)
{
    EGLDeviceEXT devices[MOST_DEVICES], device = devices[which % list_devices(devices)];
    EGLDisplay display = device_display(device);
    EGLAttrib found;
    CHECK(device_has(device, "EGL_MESA_device_hash"));
    WORKS(egl.Initialize(display, NULL, NULL));
    /* Another thread may have terminated it. */
    bool answers = egl.QueryDisplayAttribEXT(display, EGL_DEVICE_EXT, &found);
    LEAVES(answers ? EGL_SUCCESS : EGL_NOT_INITIALIZED, !answers || found == (EGLAttrib)device);
    FAILS(EGL_BAD_DEVICE_EXT, egl.QueryDeviceStringEXT(JUNK, EGL_EXTENSIONS));
    WORKS(egl.Terminate(display));
}

static void *racer(void *which)
{
    pthread_barrier_wait(&start);
    do
        cycle((long)which);
    while (!is_over);
    return NULL;
}

/* Sixteen threads make the process's first EGL calls, while this one forks N children that make theirs. */
BARE_CASE(race)
{
    pthread_t threads[16];
#define X(name, _) CHECK(egl.name = dlsym(RTLD_DEFAULT, "egl" #name));
    EGL_CORE(X) EGL_EXTENSION_FUNCTIONS(X)
#undef X
    pthread_barrier_init(&start, NULL, 17);
    start_threads(threads, 16, racer);
    pthread_barrier_wait(&start);
    for (int i = 0; i < atoi(arguments[0]); i++) {
        pid_t child = fork();
        if (!child) {
            alarm(60);
            cycle(i);
            _exit(0);
        }
        wait_for(child);
    }
    is_over = true;
    join_threads(threads, 16);
}

static void list_in_handler(void) { device_at(0); }

/* Its handlers are older than the shim's, so they run while the shim holds its lock. */
BARE_CASE(fork_handlers)
{
    pthread_atfork(list_in_handler, list_in_handler, list_in_handler);
    alarm(60);
    load_egl();
    pid_t child = fork();
    if (!child)
        _exit(0);
    wait_for(child);
}

static void render_late(void) { printf("late=%s\n", render(device_display(device_at(0)), NULL)); }
static void render_in_destructor(void *unused) { render_late(); }

static void *set_key(void *unused)
{
    static pthread_key_t key;
    FAILS(EGL_BAD_PARAMETER, egl.QueryDevicesEXT(0, NULL, NULL));
    CHECK(!pthread_key_create(&key, render_in_destructor) && !pthread_setspecific(key, &key));
    return NULL;
}

/* With an argument, `atexit` is given its handler before EGL is first used, so that it runs last of all. */
BARE_CASE(late_calls)
{
    pthread_t thread;
    if (*arguments)
        atexit(render_late);
    load_egl();
    start_threads(&thread, 1, set_key);
    join_threads(&thread, 1);
    if (!*arguments)
        atexit(render_late);
}

static long heap_in_use(void)
{
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
    return mallinfo().uordblks + mallinfo().hblkhd;
}

/* N times: opens a display for device 0 on a platform, initialises it, and terminates it. */
CASE(cycles)
{
    long heap = 0, descriptors = 0;
    for (int i = -100; i < atoi(arguments[0]); i++) {
        if (i == 0)
            descriptors = open_descriptors(), heap = heap_in_use();
        EGLint list[] = {EGL_DEVICE_EXT, hash_of(device_at(0)), EGL_NONE};
        EGLDisplay display = egl.GetPlatformDisplayEXT(strtol(arguments[1], NULL, 16), NULL, list);
        WORKS(egl.Initialize(display, NULL, NULL));
        CHECK(device_of(display) == device_at(0));
        if (arguments[2])
            end(begin(display, NULL));
        WORKS(egl.Terminate(display));
    }
    heap = heap_in_use() - heap;
    printf("heap=%ld\tdescriptors=%ld\n", heap, open_descriptors() - descriptors);
}

BARE_CASE(descriptors_close_on_exec)
{
    bool was_open[1024];
    int opened = 0;
    for (int fd = 0; fd < 1024; fd++)
        was_open[fd] = fcntl(fd, F_GETFD) != -1;
    load_egl();
    EACH_DEVICE(device)
        render(device_display(device), NULL);
    for (int fd = 0; fd < 1024; fd++)
        if (!was_open[fd] && fcntl(fd, F_GETFD) != -1)
            opened++, CHECK(fcntl(fd, F_GETFD) == FD_CLOEXEC);
    printf("opened=%d\n", opened);
}

BARE_CASE(probes_leave_nothing_open)
{
    int descriptors = open_descriptors();
    load_egl();
    EACH_DEVICE(device)
        CHECK(device_has(device, "EGL_MESA_device_hash"));
    CHECK(open_descriptors() == descriptors);
}

/* Draws N frames, and then ends as the second argument says. */
CASE(frames)
{
    EGLDisplay display = device_display(device_at(0));
    WORKS(egl.Initialize(display, NULL, NULL));
    struct scene it = begin(display, NULL);
    for (int i = 0; i < atoi(arguments[0]); i++)
        draw(), WORKS(egl.SwapBuffers(display, it.surface));
    FAILS(EGL_BAD_DISPLAY, egl.SwapInterval(EGL_NO_DISPLAY, 1));
    const char *ending = arguments[1] ?: "";
    if (!strcmp(ending, "crash"))
        raise(SIGKILL);
    if (!strcmp(ending, "_exit"))
        _exit(0);
    if (!strcmp(ending, "fork")) {
        pid_t child = fork();
        if (!child) {
            egl.QueryAPI();
            return;
        }
        wait_for(child);
    }
    end(it);
}

static void chatter(void)
{
    for (int i = 0; i < 500; i++)
        hash_of(device_at(0));
}

static void *chatter_and_fork(void *unused)
{
    for (int i = 0; i < 2; i++) {
        pid_t child = fork();
        chatter();
        if (!child)
            _exit(0);
        wait_for(child);
    }
    return NULL;
}

/* Eight threads and their sixteen children ask for a hash 16,000 times in all. */
CASE(chatter)
{
    pthread_t threads[8];
    device_at(0);
    start_threads(threads, 8, chatter_and_fork);
    join_threads(threads, 8);
}

/* Closes every descriptor from N up, and gives each number to a file of its own. */
CASE(reuse_descriptors)
{
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    int file = open(arguments[1], O_WRONLY | O_CREAT, 0600);
    for (rlim_t fd = atoi(arguments[0]); fd < 900 && fd < limit.rlim_cur - 8; fd++)
        dup2(file, fd);
    FAILS(EGL_BAD_DISPLAY, egl.SwapInterval(EGL_NO_DISPLAY, 1));
}

/* Makes calls with standard error a closed pipe, or with a limit on the size of files. */
BARE_CASE(no_signals)
{
    int ends[2];
    sigset_t signals;
    signal(SIGPIPE, SIG_DFL);
    if (!strcmp(arguments[0], "pipe"))
        CHECK(!pipe(ends) && dup2(ends[1], 2) == 2 && !close(ends[0]));
    load_egl();
    if (!strcmp(arguments[0], "limit"))
        CHECK(!setrlimit(RLIMIT_FSIZE, &(struct rlimit){8000, 8000}));
    chatter();
    CHECK(!sigpending(&signals) && !sigismember(&signals, SIGPIPE) && !sigismember(&signals, SIGXFSZ));
    CHECK(!sigprocmask(SIG_BLOCK, NULL, &signals) && !sigismember(&signals, SIGPIPE));
    CHECK(signal(SIGPIPE, SIG_DFL) == SIG_DFL);
}
