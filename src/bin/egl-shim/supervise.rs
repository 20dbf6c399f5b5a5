//! Runs the program as a child, and behaves towards its caller as if it had been run by `exec`.
//!
//! The child starts in this process group, so the terminal treats it as before. Ctrl-Z stops both.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::mem::zeroed;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus};
use std::ptr::null_mut;

use libc::*;

use crate::system;

/// Passes signals on to the child until it has ended.
pub fn wait_for(mut command: Command) -> io::Result<ExitStatus> {
    // SAFETY: all zeroes is an empty signal set, every pointer is to a local, and there is no other
    // thread. `signal`, `sigprocmask` and `prctl` may be called between fork and exec.
    let waited_for = unsafe {
        let [mut waited_for, mut callers]: [sigset_t; 2] = zeroed();
        sigfillset(&mut waited_for);
        for job_control in [SIGTSTP, SIGTTIN, SIGTTOU, SIGCONT] {
            sigdelset(&mut waited_for, job_control);
        }
        sigprocmask(SIG_BLOCK, &waited_for, &mut callers);
        // The kernel would reap the child by itself if the caller ignores SIGCHLD.
        let on_child = signal(SIGCHLD, SIG_DFL);
        command.pre_exec(move || {
            // SIGKILL cannot be passed on.
            system::die_with_parent();
            signal(SIGCHLD, on_child);
            sigprocmask(SIG_SETMASK, &callers, null_mut());
            Ok(())
        });
        waited_for
    };
    let mut child = command.spawn()?;

    // Whoever is at the other end must see it when the program closes these.
    if let Ok(null) = File::options().read(true).write(true).open("/dev/null") {
        for stream in [STDIN_FILENO, STDOUT_FILENO] {
            // SAFETY: nothing in this process uses them from here on.
            unsafe { dup2(null.as_raw_fd(), stream) };
        }
    }
    // SAFETY: this process owns no descriptor but the standard ones. Before Linux 5.9 the call fails.
    unsafe { syscall(SYS_close_range, 3, c_uint::MAX, 0) };
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        // SAFETY: all zeroes is a valid `siginfo_t`, and the child has not been reaped, so the id is its own.
        unsafe {
            let (mut about, id): (siginfo_t, _) = (zeroed(), child.id() as pid_t);
            match sigwaitinfo(&waited_for, &mut about) {
                -1 | SIGCHLD => {}
                // The terminal sends these to this whole group. `timeout`, for one, leaves that.
                number @ (SIGINT | SIGQUIT | SIGWINCH) if about.si_code == SI_KERNEL => {
                    if getpgid(id) != getpgrp() {
                        killpg(getpgid(id), number);
                    }
                }
                number => _ = kill(id, number),
            }
        }
    }
}

/// Ends this process by the signal that ended the child, with no core dump beside the child's.
pub fn die_of(number: i32) -> ! {
    // SAFETY: all zeroes is an empty signal set, and the default action is always valid.
    unsafe {
        prctl(PR_SET_DUMPABLE, 0);
        signal(number, SIG_DFL);
        raise(number);
        let mut only: sigset_t = zeroed();
        sigaddset(&mut only, number);
        sigprocmask(SIG_UNBLOCK, &only, null_mut());
        _exit(128 + number)
    }
}
