/* watch PROGRAM [ARGUMENT...]: runs a program, and then prints a last line with the nodes of /dev/dri that were
 * opened meanwhile. The kernel says which. It is static, so that no preload is in it. */
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/inotify.h>
#include <sys/wait.h>
#include <unistd.h>

static void need(int holds, const char *what)
{
    if (!holds)
        perror(what), exit(125);
}

int main(int count, char **arguments)
{
    glob_t nodes = {0};
    int events = inotify_init1(IN_NONBLOCK | IN_CLOEXEC), status;
    need(events >= 0, "inotify");
    glob("/dev/dri/[cr]*", 0, NULL, &nodes);
    int watches[nodes.gl_pathc + 1];
    for (size_t i = 0; i < nodes.gl_pathc; i++)
        /* A node that is denied cannot be watched, nor opened. */
        watches[i] = inotify_add_watch(events, nodes.gl_pathv[i], IN_OPEN | IN_ONESHOT);

    pid_t child = fork();
    if (!child) {
        execvp(arguments[1], arguments + 1);
        need(0, arguments[1]);
    }
    need(waitpid(child, &status, 0) == child, "waitpid");

    printf("\nopened=");
    for (struct inotify_event event; read(events, &event, sizeof event) > 0;)
        for (size_t i = 0; i < nodes.gl_pathc; i++)
            if (watches[i] == event.wd && (event.mask & IN_OPEN))
                printf("%s ", nodes.gl_pathv[i]);
    printf("\n");
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
