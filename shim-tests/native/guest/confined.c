/* Programs that have few system calls or descriptors left. */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "guest.h"

/* sandboxed [not]: it starts its driver and loads a plug-in. From then on, any system call but write and exit kills it. */
BARE_CASE(sandboxed)
{
    load_core();
    course();
    int (*run)(void) = dlsym(open_beside("drawing.so", RTLD_LAZY), "run");
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_write, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_exit_group, 1, 0),
        BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    if (!*arguments)
        CHECK(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) && !prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter));
    _exit(run());
}

/* A library leaves the global scope, and then there is no descriptor with which to look at what is left. */
CASE(exhausted)
{
    EGLint count = 0;
    void *global = open_beside("runner.so", RTLD_NOW | RTLD_GLOBAL);
    CHECK(open_beside("osmesa.so", RTLD_NOW) && dlsym(library, "eglGetError") && !dlclose(global));
    CHECK(!setrlimit(RLIMIT_NOFILE, &(struct rlimit){32, 32}));
    while (dup(0) >= 0)
        ;
    CHECK(!egl.QueryDevicesEXT || egl.QueryDevicesEXT(0, NULL, &count));
}

/* Calls between two calls of getppid, for strace to see. */
CASE(repeating)
{
    egl.QueryString(EGL_NO_DISPLAY, EGL_VERSION);
    getppid();
    for (int i = 0; i < 100; i++)
        egl.QueryString(EGL_NO_DISPLAY, EGL_VERSION);
    getppid();
}
