//! Writes lines without disturbing the program: no `SIGPIPE` or `SIGXFSZ`, and never to a descriptor
//! that it has reused.

use std::fmt::{self, Write};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::mem::zeroed;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::ptr::null_mut;

use common::terminal;

use super::descriptor::Descriptor;
use super::line::Line;
use super::sync::Once;

impl Descriptor {
    /// Standard error, if it is still the file that it was when this was first called.
    pub fn standard_error() -> Option<Self> {
        static FIRST: Once<Option<Descriptor>> = Once::new();
        FIRST
            .get_or_init(|| Self::of(libc::STDERR_FILENO))
            .filter(Self::is_intact)
    }

    pub fn append_to(path: &Path) -> io::Result<Self> {
        // A FIFO with no reader must fail, not wait.
        let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
        let file = File::options()
            .append(true)
            .create(true)
            .custom_flags(flags)
            .open(path)?;
        Self::of(file.as_raw_fd())
            .ok_or_else(io::Error::last_os_error)?
            .duplicate()
    }

    /// Writes a line in one piece, as long as it is within `PIPE_BUF` and there is room.
    pub fn write(&self, line: &str) -> io::Result<()> {
        if self.is_regular && !has_file_size_limit() {
            self.write_all(line.as_bytes())
        } else {
            without_signals(|| self.write_all(line.as_bytes()))
        }
    }

    fn write_all(&self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            // SAFETY: the pointer and the length are those of a slice. glibc's `write` would only add a
            // cancellation point, and cancellation is disabled.
            let written =
                unsafe { libc::syscall(libc::SYS_write, self.fd, bytes.as_ptr(), bytes.len()) };
            match usize::try_from(written).map_err(|_| io::Error::last_os_error()) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(written) => bytes = &bytes[written..],
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    let mut wanted = libc::pollfd {
                        fd: self.fd,
                        events: libc::POLLOUT,
                        revents: 0,
                    };
                    // SAFETY: the array is one valid element.
                    unsafe { libc::poll(&mut wanted, 1, -1) };
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// Checked for each line, since a program may set `RLIMIT_FSIZE` at any time, and `SIGXFSZ` is fatal.
fn has_file_size_limit() -> bool {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the pointer is to a local.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    limit.rlim_cur != libc::RLIM_INFINITY
}

/// A failed write raises `SIGPIPE` or `SIGXFSZ` in its thread. This blocks both, and consumes the one that it caused.
fn without_signals(write: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    // SAFETY: all zeroes is an empty signal set, and every pointer is to a local or may be NULL.
    unsafe {
        let [mut raised, mut mask, mut pending]: [libc::sigset_t; 3] = zeroed();
        libc::sigaddset(&mut raised, libc::SIGPIPE);
        libc::sigaddset(&mut raised, libc::SIGXFSZ);
        libc::pthread_sigmask(libc::SIG_BLOCK, &raised, &mut mask);
        libc::sigpending(&mut pending);
        let result = write();
        for (error, signal) in [(libc::EPIPE, libc::SIGPIPE), (libc::EFBIG, libc::SIGXFSZ)] {
            let is_ours = result
                .as_ref()
                .is_err_and(|failure| failure.raw_os_error() == Some(error));
            if is_ours && libc::sigismember(&pending, signal) == 0 {
                let mut only: libc::sigset_t = zeroed();
                libc::sigaddset(&mut only, signal);
                libc::sigtimedwait(&only, null_mut(), &zeroed());
            }
        }
        libc::pthread_sigmask(libc::SIG_SETMASK, &mask, null_mut());
        result
    }
}

/// Prints one line on standard error, or if this process has none, on that of `egl-shim run`.
pub fn warn(message: fmt::Arguments<'_>) {
    let mut line = Line::new(false);
    line.push_escaped(|text| write!(text, "egl-shim: {message}"));
    line.text.push('\n');
    // There is nowhere left to report a failure.
    let own = Descriptor::standard_error();
    if let Some(output) = own {
        let _ = output.write(&line.text);
    }
    let null = || common::drm::device_number(Path::new("/dev/null"));
    let is_unheard = own.is_none_or(|it| {
        !it.is_regular && super::device_number(it.fd).is_some_and(|it| Some(it) == null())
    });
    if is_unheard && let Some(Ok(output)) = terminal::find().as_deref().map(Descriptor::append_to) {
        let _ = output.write(&line.text);
        output.close();
    }
}
