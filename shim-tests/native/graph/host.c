/* Opens and closes libraries. Each argument is a step: `open ID FLAGS` or `close N`, which undoes the Nth open.
 * Before the first step and after each, it says what is loaded, and has all of that make its calls. */
#include <stdlib.h>

#include "graph.h"

#define MOST 16
struct library libraries[MOST];

static void report(void)
{
    printf("loaded");
    for (int id = 0; id < MOST; id++)
        if (libraries[id].is_loaded)
            printf(" %d", id);
    puts("");
    for (int id = 0; id < MOST; id++) {
        if (libraries[id].tail_call)
            printf("%d tail api %d\n", id, libraries[id].tail_call());
        if (libraries[id].probe)
            libraries[id].probe();
    }
    puts("done");
    fflush(stdout);
}

int main(int count, char **steps)
{
    void *handles[MOST];
    int opened = 0, number, flags;
    for (report(); *++steps; report()) {
        if (sscanf(*steps, "open %d %d", &number, &flags) == 2) {
            char name[32];
            sprintf(name, "lib%d.so", number);
            void *handle = handles[opened++] = dlopen(name, flags);
            if (!handle)
                return 1;
            int (*found)(void) = dlsym(handle, "eglQueryAPI");
            if (found)
                printf("%d handle api %d\n", number, found());
        } else if (sscanf(*steps, "close %d", &number) != 1 || dlclose(handles[number])) {
            return 1;
        }
    }
}
