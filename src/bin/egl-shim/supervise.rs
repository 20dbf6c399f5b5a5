//! Runs the user's program as a child, and passes on the signals that it would have had under `exec`.
//!
//! The child starts in this process group, so the terminal treats it as before. Ctrl-Z stops both.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::mem::{ManuallyDrop, zeroed};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::ptr::{null, null_mut};

use libc::*;

use crate::system;

/// Blocks signals, so that `sigtimedwait` can take them and pass them on. No other thread may be running yet:
/// it would not have this signal mask.
pub struct Supervisor {
    blocked: sigset_t,
    callers_mask: sigset_t,
    /// The last signal that asked this process to end, other than Ctrl-C.
    termination: Option<c_int>,
}

impl Supervisor {
    pub fn new() -> Self {
        // SAFETY: all zeroes is an empty signal set, and every pointer is to a local.
        unsafe {
            let [mut blocked, mut callers_mask]: [sigset_t; 2] = zeroed();
            sigfillset(&mut blocked);
            for job_control in [SIGTSTP, SIGTTIN, SIGTTOU, SIGCONT] {
                sigdelset(&mut blocked, job_control);
            }
            sigprocmask(SIG_BLOCK, &blocked, &mut callers_mask);
            Self {
                blocked,
                callers_mask,
                termination: None,
            }
        }
    }

    /// Gives a child the caller's signal mask.
    pub fn unblock_in(&self, command: &mut Command) {
        let callers_mask = self.callers_mask;
        // SAFETY: `sigprocmask` is async-signal-safe.
        unsafe {
            command.pre_exec(move || {
                sigprocmask(SIG_SETMASK, &callers_mask, null_mut());
                Ok(())
            });
        }
    }

    /// The child dies with this process, by `PR_SET_PDEATHSIG`, since SIGKILL cannot be passed on.
    pub fn spawn(&self, mut command: Command) -> io::Result<Child> {
        self.unblock_in(&mut command);
        // SAFETY: it makes one system call, and does not allocate.
        unsafe {
            command.pre_exec(|| {
                system::die_with_parent();
                Ok(())
            });
        }
        command.spawn()
    }

    /// Passes signals on to the child until it has ended.
    pub fn wait(&mut self, mut child: Child) -> io::Result<ExitStatus> {
        let id = child.id() as pid_t;
        loop {
            if let Some(status) = child.try_wait()? {
                return Ok(status);
            }
            let Some(signal) = self.take_signal(None) else {
                continue;
            };
            // SAFETY: the child has not been reaped, so the id is its own.
            unsafe {
                match signal.si_signo {
                    SIGCHLD => {}
                    // The terminal sends these to our whole process group. Pass them on only to a child that has
                    // left the group, as `timeout` does.
                    number @ (SIGINT | SIGQUIT | SIGWINCH) if signal.si_code == SI_KERNEL => {
                        if getpgid(id) != getpgrp() {
                            killpg(getpgid(id), number);
                        }
                    }
                    number => _ = kill(id, number),
                }
            }
        }
    }

    fn take_signal(&mut self, timeout: Option<&timespec>) -> Option<siginfo_t> {
        let timeout = timeout.map_or(null(), std::ptr::from_ref);
        // SAFETY: all zeroes is a valid `siginfo_t`, and the timeout may be NULL.
        let signal = unsafe {
            let mut signal = zeroed();
            (sigtimedwait(&self.blocked, &mut signal, timeout) > 0).then_some(signal)?
        };
        if let number @ (SIGTERM | SIGHUP | SIGQUIT) = signal.si_signo {
            self.termination = Some(number);
        }
        Some(signal)
    }

    /// The signal by which this process has been asked to end. Other pending signals are dropped.
    pub fn termination(&mut self) -> Option<c_int> {
        // SAFETY: all zeroes is no time.
        let at_once = unsafe { zeroed() };
        while self.take_signal(Some(&at_once)).is_some() {}
        self.termination
    }
}

impl Drop for Supervisor {
    /// Restores the signal mask, and raises any SIGTERM, SIGHUP or SIGQUIT that was taken meanwhile.
    fn drop(&mut self) {
        let termination = self.termination();
        // SAFETY: the mask is the one that `sigprocmask` gave.
        unsafe {
            sigprocmask(SIG_SETMASK, &self.callers_mask, null_mut());
            if let Some(number) = termination {
                raise(number);
            }
        }
    }
}

/// Runs the program to its end, and keeps no descriptor meanwhile but standard error.
pub fn as_if_by_exec(command: Command) -> io::Result<ExitStatus> {
    // Never dropped, since `drop` would raise a SIGTERM here that the program may have chosen to survive.
    let mut supervisor = ManuallyDrop::new(Supervisor::new());
    let child = supervisor.spawn(command)?;
    // Give up standard input and output, so that a pipe's other end sees EOF or EPIPE when the program closes them.
    if let Ok(null) = File::options().read(true).write(true).open("/dev/null") {
        for stream in [STDIN_FILENO, STDOUT_FILENO] {
            // SAFETY: nothing in this process uses them from here on.
            unsafe { dup2(null.as_raw_fd(), stream) };
        }
    }
    // SAFETY: this process owns no descriptor but the standard ones. Before Linux 5.9 the call fails.
    unsafe { syscall(SYS_close_range, 3, c_uint::MAX, 0) };
    supervisor.wait(child)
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
