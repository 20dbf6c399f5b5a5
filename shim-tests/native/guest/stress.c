/* stress SEED SECONDS: threads load and close libraries, fork, cancel and call EGL at once. A constructor,
 * a callback of dl_iterate_phdr and the fork handlers each need a lock that is held around EGL calls.
 * A thread that makes no progress for a minute ends the program. */
#include <link.h>
#include <stdatomic.h>
#include <time.h>

#include "guest.h"

static pthread_mutex_t locks[2] = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER};
static atomic_bool is_over;
static __thread unsigned seed;

static void touch(int which) { pthread_mutex_lock(&locks[which]), pthread_mutex_unlock(&locks[which]); }
static void touch_first(void) { touch(0); }
static void lock_all(void) { pthread_mutex_lock(&locks[0]), pthread_mutex_lock(&locks[1]); }
static void unlock_all(void) { pthread_mutex_unlock(&locks[1]), pthread_mutex_unlock(&locks[0]); }
static void unlock(void *lock) { pthread_mutex_unlock(lock); }

static void under_a_lock(int (*work)(void))
{
    pthread_mutex_t *lock = &locks[rand_r(&seed) % 2];
    pthread_mutex_lock(lock);
    pthread_cleanup_push(unlock, lock);
    CHECK(!work());
    pthread_cleanup_pop(1);
}

static int draw_once(void) { return !course(); }
static void call(void) { under_a_lock(draw_once); }

static void load(void)
{
    static const char *names[] = {"waiting.so", "transient.so", "pointers.so", "user.so", "own.so"};
    void *plugin = open_beside(names[rand_r(&seed) % 5], rand_r(&seed) % 2 ? RTLD_NOW : RTLD_LAZY);
    CHECK(plugin);
    under_a_lock(dlsym(plugin, "stress"));
    CHECK(!dlclose(plugin));
}

static int in_callback(struct dl_phdr_info *info, size_t size, void *data)
{
    touch(1);
    return 0;
}
static void iterate(void) { dl_iterate_phdr(in_callback, NULL); }

static void fork_and_call(void)
{
    pid_t child = fork();
    if (!child) {
        alarm(30);
        _exit(draw_once());
    }
    wait_for(child);
}

static void *call_for_ever(void *unused)
{
    for (;; pthread_testcancel())
        call();
    return NULL;
}

static void cancel(void)
{
    pthread_t thread;
    CHECK(!pthread_create(&thread, NULL, call_for_ever, NULL));
    usleep(rand_r(&seed) % 500);
    CHECK(!pthread_cancel(thread) && !pthread_join(thread, NULL));
}

static struct worker {
    const char *name;
    void (*step)(void);
    pthread_t thread;
    unsigned seed;
    atomic_long steps;
} workers[] = {{.name = "call", call}, {.name = "call", call}, {.name = "load", load}, {.name = "load", load},
               {.name = "iterate", iterate}, {.name = "fork", fork_and_call}, {.name = "cancel", cancel}};
#define EACH_WORKER(it) for (struct worker *it = workers; it < workers + sizeof workers / sizeof *it; it++)

static void *work(void *argument)
{
    struct worker *worker = argument;
    for (seed = worker->seed; !is_over || !worker->steps; worker->steps++) {
        worker->step();
        usleep(rand_r(&seed) % 300);
    }
    return NULL;
}

BARE_CASE(stress)
{
    load_core();
    course();
    printf("devices=%d\n", occurrences(egl.QueryString(EGL_NO_DISPLAY, EGL_EXTENSIONS), "EGL_EXT_device_query"));
    /* glibc loads its unwinder at the first cancellation, which must not be under a lock of ours. */
    cancel();
    in_constructor = touch_first;
    pthread_atfork(lock_all, unlock_all, unlock_all);
    EACH_WORKER(it) {
        it->seed = 100 * atoi(arguments[0]) + (it - workers);
        CHECK(!pthread_create(&it->thread, NULL, work, it));
    }
    for (time_t end = time(NULL) + atoi(arguments[1]); time(NULL) < end;) {
        alarm(60);
        EACH_WORKER(it)
            for (long before = it->steps; it->steps == before;)
                usleep(10000);
    }
    is_over = true;
    EACH_WORKER(it) {
        pthread_join(it->thread, NULL);
        printf("worker=%s\tsteps=%ld\n", it->name, it->steps);
    }
}
