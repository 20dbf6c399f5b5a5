//! The process that the shim is a guest in: its loader, environment, descriptors, threads and forks.
#![allow(unsafe_code)]

pub mod arch;
pub mod descriptor;
pub mod environ;
pub mod fork;
mod glibc;
mod handle_map;
pub mod line;
pub mod loader;
pub mod lock;
pub mod output;
pub mod settings;
pub mod sync;

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::panic::{AssertUnwindSafe, PanicHookInfo, catch_unwind, set_hook};
use std::path::{Path, PathBuf};
use std::ptr::null_mut;

// The unwinder is linked in. Loading libgcc_s for it would slow the start of every process.
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle")]
unsafe extern "C" {}

unsafe extern "C" {
    fn pthread_setcancelstate(state: c_int, previous: *mut c_int) -> c_int;
}

pub fn errno() -> c_int {
    // SAFETY: glibc gives each thread a valid `errno`.
    unsafe { *libc::__errno_location() }
}

pub fn set_errno(value: c_int) {
    // SAFETY: glibc gives each thread a valid `errno`.
    unsafe { *libc::__errno_location() = value }
}

/// Runs the shim's own code so that neither a panic nor a change of `errno` gets out. `pthread_cancel`
/// is put off until the end, since its forced unwinding would abort the process in Rust's frames.
///
/// Returns whether it ended without a panic. It is not inlined, so that its caller has no landing pad.
#[inline(never)]
pub fn contained(work: &mut dyn FnMut()) -> bool {
    const DISABLE: c_int = 1;
    static HOOK: sync::Once<()> = sync::Once::new();
    let (saved, mut cancel_state) = (errno(), 0);
    // SAFETY: the state is a valid one, and the pointer is to a local.
    unsafe { pthread_setcancelstate(DISABLE, &mut cancel_state) };
    // The library has its own copy of `std`, so this does not replace a Rust program's panic hook.
    let report = |panic: &PanicHookInfo<'_>| output::warn(format_args!("a bug: {panic}"));
    if !cfg!(test) {
        HOOK.get_or_announce(|| (), |()| set_hook(Box::new(report)));
    }
    let has_returned = catch_unwind(AssertUnwindSafe(work)).is_ok();
    // SAFETY: as above.
    unsafe { pthread_setcancelstate(cancel_state, &mut 0) };
    set_errno(saved);
    has_returned
}

/// Runs `work` on a new thread and waits for it. If no thread can be had, or it panics, its work is lost.
pub fn on_own_thread(mut work: &mut (dyn FnMut() + Send)) {
    extern "C" fn run(work: *mut c_void) -> *mut c_void {
        // SAFETY: it points to `on_own_thread`'s `work`, which lives until `pthread_join` returns.
        let work = unsafe { &mut *work.cast::<&mut (dyn FnMut() + Send)>() };
        drop(catch_unwind(AssertUnwindSafe(work)));
        null_mut()
    }
    let mut thread = 0;
    // SAFETY: `run` gets the type that it expects, and only a thread that was created is joined.
    unsafe {
        if libc::pthread_create(&mut thread, null_mut(), run, (&raw mut work).cast()) == 0 {
            libc::pthread_join(thread, null_mut());
        }
    }
}

pub fn thread_id() -> u32 {
    // SAFETY: `gettid` takes no arguments. glibc has had a wrapper only since 2.30.
    unsafe { libc::syscall(libc::SYS_gettid) as u32 }
}

pub fn user_id() -> u32 {
    // SAFETY: it takes no arguments and cannot fail.
    unsafe { libc::getuid() }
}

/// The word at an address that a program gave us, unless nothing is mapped there. Mesa and libglvnd
/// make the same `mincore` test before they dereference a native display.
pub fn peek(address: usize) -> Option<usize> {
    // SAFETY: `mincore` accepts any page, and writes a byte for it. The word is aligned, so it lies
    // within that page.
    unsafe {
        let size = libc::getauxval(libc::AT_PAGESZ) as usize;
        let (page, word) = (address / size * size, address as *const usize);
        let is_mapped = page != 0 && libc::mincore(page as *mut c_void, 1, &mut 0) == 0;
        (is_mapped && word.is_aligned()).then(|| word.read())
    }
}

/// The file that is mapped at an address. `dladdr` would wait for the loader's lock.
pub fn mapped_file(address: usize) -> Option<PathBuf> {
    let maps = std::fs::read("/proc/self/maps").ok()?;
    String::from_utf8_lossy(&maps).lines().find_map(|line| {
        let (start, end) = line.split(' ').next()?.split_once('-')?;
        let range = usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?;
        let path = &line[line.find('/')?..];
        range.contains(&address).then(|| path.into())
    })
}

/// An empty anonymous file, from `memfd_create`.
pub fn memory_file() -> io::Result<File> {
    // SAFETY: the name is terminated. glibc has had a wrapper only since 2.27.
    let fd = unsafe {
        libc::syscall(
            libc::SYS_memfd_create,
            c"egl-shim".as_ptr(),
            libc::MFD_CLOEXEC,
        )
    };
    if fd < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the descriptor is new, and ours alone.
    Ok(unsafe { File::from_raw_fd(fd as RawFd) })
}

/// Opens a DRM node for rendering only.
pub fn open_node(path: &Path) -> io::Result<File> {
    const DRM_IOCTL_DROP_MASTER: libc::Ioctl = libc::_IO(b'd' as u32, 0x1f);
    let node = File::options()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NOCTTY)
        .open(path)?;
    // The first process to open a primary node becomes DRM master, and would lock a compositor out.
    // SAFETY: the request takes no argument. It fails harmlessly where we are not the master.
    unsafe { libc::ioctl(node.as_raw_fd(), DRM_IOCTL_DROP_MASTER, 0) };
    Ok(node)
}

/// The status of a descriptor that may be the program's, or closed.
pub fn status(fd: RawFd) -> Option<libc::stat64> {
    let mut status = MaybeUninit::uninit();
    // SAFETY: `fstat64` accepts any number, and fills the buffer when it succeeds.
    unsafe { (libc::fstat64(fd, status.as_mut_ptr()) == 0).then(|| status.assume_init()) }
}

/// The device number of the character device that `fd` is open on.
pub fn device_number(fd: RawFd) -> Option<u64> {
    status(fd)
        .filter(|status| status.st_mode & libc::S_IFMT == libc::S_IFCHR)
        .map(|status| status.st_rdev)
}
