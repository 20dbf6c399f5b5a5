//! The few libc calls that the library and the command share.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, OsStr, OsString, c_char};
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

unsafe extern "C" {
    fn secure_getenv(name: *const c_char) -> *const c_char;
}

/// A C string with the text up to the first NUL.
pub fn c_string(text: &[u8]) -> CString {
    CString::new(text.split(|&byte| byte == 0).next().unwrap_or_default()).unwrap_or_default()
}

/// Checks with `access` that this user could open a device node. `open` would wake a suspended GPU.
pub fn check_access(node: &Path) -> io::Result<()> {
    let path = c_string(node.as_os_str().as_bytes());
    // SAFETY: the path is terminated.
    match unsafe { libc::access(path.as_ptr(), libc::R_OK | libc::W_OK) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

pub fn may_open(node: &Path) -> bool {
    check_access(node).is_ok()
}

/// A small file of `/proc` or `/sys`, which need not be UTF-8. It is empty if it cannot be read.
pub fn read_text(path: impl AsRef<Path>) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

pub fn host_name() -> String {
    let mut name = [0u8; 256];
    // SAFETY: the length is less than the buffer's, so its last byte stays zero.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len() - 1) };
    c_string(&name).to_string_lossy().into_owned()
}

/// The inode of this process's pid namespace.
pub fn pid_namespace() -> Option<u64> {
    Some(fs::metadata("/proc/self/ns/pid").ok()?.ino())
}

/// Whether an `amdgpu` GPU is an APU, by `AMDGPU_IDS_FLAGS_FUSION`. This opens the DRM node, which wakes the GPU.
pub fn is_amd_apu(node: &Path) -> Option<bool> {
    /// `struct drm_amdgpu_info`
    #[repr(C)]
    struct Request {
        answer: u64,
        size: u32,
        query: u32,
        arguments: [u32; 4],
    }
    const DRM_IOCTL_AMDGPU_INFO: u32 = 0x4020_6445;
    const AMDGPU_INFO_DEV_INFO: u32 = 0x16;
    const IDS_FLAGS: usize = 17;
    const AMDGPU_IDS_FLAGS_FUSION: u64 = 1;

    let file = File::options().read(true).write(true).open(node).ok()?;
    // Room for `struct drm_amdgpu_info_device`, which grows at its end.
    let mut answer = [0u64; 128];
    let request = Request {
        answer: answer.as_mut_ptr() as u64,
        size: size_of_val(&answer) as u32,
        query: AMDGPU_INFO_DEV_INFO,
        arguments: [0; 4],
    };
    // SAFETY: the request has the kernel's layout, and points to as much room as it says.
    let result = unsafe { libc::ioctl(file.as_raw_fd(), DRM_IOCTL_AMDGPU_INFO as _, &request) };
    (result == 0).then(|| answer[IDS_FLAGS] & AMDGPU_IDS_FLAGS_FUSION != 0)
}

/// An untrimmed variable, from `secure_getenv`. It is always `None` in a setuid or capability-raised process.
pub fn raw_variable(name: &str) -> Option<OsString> {
    let name = c_string(name.as_bytes());
    // SAFETY: the name is terminated, and so is the result unless it is NULL.
    let value = unsafe { CStr::from_ptr(secure_getenv(name.as_ptr()).as_ref()?) };
    Some(OsStr::from_bytes(value.to_bytes()).into())
}

/// A variable without its surrounding spaces. `None` if that leaves nothing.
pub fn variable(name: &str) -> Option<OsString> {
    let value = raw_variable(name)?;
    let value = value.as_bytes().trim_ascii();
    (!value.is_empty()).then(|| OsStr::from_bytes(value).into())
}

pub fn text(name: &str) -> Option<String> {
    variable(name).map(|value| value.to_string_lossy().into_owned())
}
