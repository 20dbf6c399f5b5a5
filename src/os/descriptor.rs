//! Descriptors that the shim keeps open, out of the program's way.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use super::sync::Shared;

/// Minimums for `F_DUPFD_CLOEXEC`. From 700 up, ours leave the program's descriptors the numbers that
/// they would have had. 3 is for a low `RLIMIT_NOFILE`.
const LOWEST_NUMBERS: [RawFd; 2] = [700, 3];

/// A descriptor, and the file that it was open on. The program may close it and reuse the number.
#[derive(Clone, Copy, PartialEq)]
pub struct Descriptor {
    pub(super) fd: RawFd,
    file: (u64, u64),
    pub(super) is_regular: bool,
}

impl Descriptor {
    pub(super) fn of(fd: RawFd) -> Option<Self> {
        let status = super::status(fd)?;
        let is_regular = status.st_mode & libc::S_IFMT == libc::S_IFREG;
        Some(Self {
            fd,
            file: (status.st_dev, status.st_ino),
            is_regular,
        })
    }

    pub(super) fn duplicate(self) -> io::Result<Self> {
        LOWEST_NUMBERS
            .into_iter()
            // SAFETY: this makes a new descriptor and touches no memory.
            .map(|lowest| unsafe { libc::fcntl(self.fd, libc::F_DUPFD_CLOEXEC, lowest) })
            .find(|&fd| fd >= 0)
            .map(|fd| Self { fd, ..self })
            .ok_or_else(io::Error::last_os_error)
    }

    pub fn is_intact(&self) -> bool {
        Self::of(self.fd) == Some(*self)
    }

    /// Closes a descriptor that the shim opened, unless the program has closed it already.
    pub fn close(self) {
        if self.is_intact() {
            // SAFETY: the descriptor is still the one that we opened.
            unsafe { libc::close(self.fd) };
        }
    }
}

static UNINHERITED: Shared<Vec<Descriptor>> = Shared::new(Vec::new());

/// Keeps a descriptor open in this process, and has forked children close it. Linux has no `O_CLOFORK`.
pub fn keep_from_children(fd: OwnedFd) -> io::Result<Descriptor> {
    let low = Descriptor::of(fd.as_raw_fd()).ok_or_else(io::Error::last_os_error)?;
    let kept = low.duplicate()?;
    UNINHERITED.with(|all| all.push(kept));
    Ok(kept)
}

pub(super) fn close_in_child() {
    UNINHERITED.read(|all| all.iter().for_each(|it| it.close()));
}
