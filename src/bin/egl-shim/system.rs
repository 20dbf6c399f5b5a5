//! Signals, children and the loader, where neither `std` nor `rustix` has a safe call.
#![allow(unsafe_code)]

use std::error::Error;
use std::ffi::{CStr, OsStr, c_char, c_void};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_LAZY, Symbol};
use rustix::process::{self, Signal, WaitOptions};

/// How a process ended, to follow its name: "ended with signal 11 (Segmentation fault)".
pub fn ending(status: ExitStatus) -> String {
    match status.signal() {
        Some(signal) => format!("ended with {}", signal_name(signal)),
        None => format!("exited with status {}", status.code().unwrap_or_default()),
    }
}

/// The signal that ended a process, if it is a crash such as SIGSEGV or SIGABRT, and not a kill from outside.
pub fn fault(status: ExitStatus) -> Option<i32> {
    use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};
    let faults = [SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT, SIGTRAP, SIGSYS];
    status.signal().filter(|signal| faults.contains(signal))
}

pub fn signal_name(signal: i32) -> String {
    // SAFETY: glibc returns a terminated string for any number.
    let name = unsafe { CStr::from_ptr(libc::strsignal(signal)) };
    format!("signal {signal} ({})", name.to_string_lossy())
}

/// While this lives, this process is a subreaper: processes whose parents end become its children.
pub struct Orphans(());

impl Orphans {
    pub fn adopt() -> Self {
        let _ = process::set_child_subreaper(Some(process::getpid()));
        Self(())
    }

    /// Signals each orphan once. When one ends, its children are adopted in turn, so this repeats for up to a second.
    pub fn end(&self, signal: i32) {
        let (own, mut told) = (std::process::id() as i32, Vec::new());
        let deadline = Instant::now() + Duration::from_secs(1);
        while self.are_running() && Instant::now() < deadline {
            let all = procfs::process::all_processes()
                .into_iter()
                .flatten()
                .flatten();
            for child in all.flat_map(|it| it.stat()).filter(|it| it.ppid == own) {
                if !told.contains(&child.pid) {
                    // SAFETY: the child has not been reaped, so the id is its own.
                    unsafe { libc::kill(child.pid, signal) };
                    told.push(child.pid);
                }
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// Whether any orphan is left, after reaping those that have ended. No other child may be running.
    pub fn are_running(&self) -> bool {
        loop {
            match process::wait(WaitOptions::NOHANG) {
                Ok(Some(_)) => {}
                result => return result.is_ok(),
            }
        }
    }
}

impl Drop for Orphans {
    fn drop(&mut self) {
        let _ = process::set_child_subreaper(None);
    }
}

/// `PR_SET_PDEATHSIG`: kills this process when its parent ends, so that a hung driver is not left behind.
pub fn die_with_parent() {
    let _ = process::set_parent_process_death_signal(Some(Signal::KILL));
}

/// The dispositions that the command needs, each with the one that it inherited. With `SIGCHLD` ignored, the
/// kernel would reap its children before it could wait for them.
static DISPOSITIONS: [(i32, libc::sighandler_t, AtomicUsize); 2] = [
    (libc::SIGPIPE, libc::SIG_IGN, AtomicUsize::new(0)),
    (libc::SIGCHLD, libc::SIG_DFL, AtomicUsize::new(0)),
];

/// Runs before Rust's runtime, which ignores `SIGPIPE` whatever it was.
#[used]
#[unsafe(link_section = ".init_array")]
static SET_DISPOSITIONS: extern "C" fn() = {
    extern "C" fn set() {
        for (signal, needed, inherited) in &DISPOSITIONS {
            // SAFETY: no handler is installed.
            inherited.store(unsafe { libc::signal(*signal, *needed) }, Relaxed);
        }
    }
    set
};

/// Gives the user's program the caller's dispositions. systemd, for one, starts services with `SIGPIPE` ignored.
pub fn pass_on_dispositions(command: &mut Command) {
    // SAFETY: `signal` is async-signal-safe, and an inherited disposition is never a handler.
    unsafe {
        command.pre_exec(|| {
            for (signal, _, inherited) in &DISPOSITIONS {
                libc::signal(*signal, inherited.load(Relaxed));
            }
            Ok(())
        });
    }
}

/// Restores `SIG_DFL`. Rust's stack overflow handler returns, which would let a driver carry on after `raise(SIGSEGV)`.
pub fn die_of_faults() {
    for signal in [libc::SIGSEGV, libc::SIGBUS] {
        // SAFETY: the default action is always valid.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
}

/// Leaves without running the driver's destructors.
pub fn exit_at_once() -> ! {
    // SAFETY: it is always allowed.
    unsafe { libc::_exit(0) }
}

/// Loads a library into the global scope, and returns its path. The error is the loader's.
pub fn load(library: impl AsRef<OsStr>) -> Result<PathBuf, String> {
    /// The start of glibc's `struct link_map`, which is what a handle points to.
    #[repr(C)]
    struct LinkMap {
        address: usize,
        name: *const c_char,
    }
    // SAFETY: running the library's constructors is what was asked for.
    let library = unsafe { Library::open(Some(library.as_ref()), RTLD_LAZY | RTLD_GLOBAL) }
        .map_err(|error| error.source().unwrap_or(&error).to_string())?;
    // SAFETY: the handle is never closed, and the loader's name for the library is terminated.
    let name = unsafe { CStr::from_ptr((*library.into_raw().cast::<LinkMap>()).name) };
    Ok(OsStr::from_bytes(name.to_bytes()).into())
}

/// `dlsym` in the global scope. NULL if the symbol is not there.
pub fn symbol(name: &CStr) -> *mut c_void {
    // SAFETY: only the address is taken.
    let symbol = unsafe { Library::this().get::<*mut c_void>(name) };
    symbol.map_or(std::ptr::null_mut(), Symbol::into_raw)
}

/// Whether the library is preloaded into this process.
pub fn has_shim() -> bool {
    !symbol(c"egl_shim_has_started").is_null()
}
