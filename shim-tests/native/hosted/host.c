/* `host deepbind|dlmopen LIBRARY ARGUMENT...` runs the client as a plugin, out of the global scope's reach. */
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

int main(int count, char **arguments)
{
    void *plugin = strcmp(arguments[1], "dlmopen") ? dlopen(arguments[2], RTLD_NOW | RTLD_DEEPBIND)
                                                   : dlmopen(LM_ID_NEWLM, arguments[2], RTLD_NOW);
    if (!plugin) {
        fprintf(stderr, "%s\n", dlerror());
        return 1;
    }
    int (*run)(int, char **) = dlsym(plugin, "main");
    return run(count - 2, arguments + 2);
}
