/* A parent that forks workers, as a vector environment does. */
#include <signal.h>
#include <sys/prctl.h>

#include "client.h"

static pid_t workers[128];
static int count, user;
static bool has_helper;

/* Renders once the gate is closed, and then lives on. */
static _Noreturn void work(int gate, int done, pid_t parent)
{
    char byte;
    CHECK(!user || !setuid(user));
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    CHECK(!read(gate, &byte, 1));
    dprintf(1, "worker=%d\trenderer=%s\n", count, render(egl.GetDisplay(EGL_DEFAULT_DISPLAY), NULL));
    bool is_helper = has_helper && !fork();
    close(done);
    while (!is_helper || !kill(parent, 0))
        usleep(100000);
    _exit(0);
}

static void start(int how_many)
{
    int gate[2], done[2];
    char byte;
    pid_t parent = getpid();
    CHECK(!pipe(gate) && !pipe(done));
    for (; how_many--; count++) {
        if (!(workers[count] = fork())) {
            close(gate[1]);
            work(gate[0], done[1], parent);
        }
    }
    close(gate[1]);
    close(done[1]);
    CHECK(!read(done[0], &byte, 1));
}

/* Takes these steps in turn. Until `render`, the parent has only looked functions up.
 *
 *   render      the parent renders
 *   start=N     N workers start at the same instant, and each renders on the default display
 *   kill=N      worker N gets SIGKILL
 *   user=N      later workers run as this user
 *   helper      later workers each fork a child that outlives them
 *   wait        the parent prints a line, closes its output, and waits for a signal
 *   NAME=VALUE  sets a variable */
CASE(pool)
{
    int number;
    for (char **step = arguments; *step; step++) {
        if (!strcmp(*step, "render"))
            render(egl.GetDisplay(EGL_DEFAULT_DISPLAY), NULL);
        else if (!strcmp(*step, "wait"))
            dprintf(1, "waiting=%d\n", getpid()), close(1), pause();
        else if (!strcmp(*step, "helper"))
            has_helper = true;
        else if (sscanf(*step, "start=%d", &number))
            start(number);
        else if (sscanf(*step, "kill=%d", &number))
            CHECK(!kill(workers[number], SIGKILL) && waitpid(workers[number], NULL, 0) > 0);
        else if (!sscanf(*step, "user=%d", &user))
            CHECK(!putenv(*step));
    }
}
