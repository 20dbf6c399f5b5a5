//! The shim's own error from a thread's last call, kept until `eglGetError` reads it or another call replaces it.
//!
//! The shim does not see calls to extensions that it has never heard of. So with each error of its own
//! it also plants an error in the driver (`Driver::plant_error`). If the planted error is gone at
//! `eglGetError`, a later call has reached the driver, and the driver's answer stands.
//! If that call fails with the planted code itself (`EGL_BAD_CONFIG`, or `EGL_BAD_DISPLAY` with no display
//! initialised), `eglGetError` gives the shim's earlier error.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use common::egl::Token;

use super::sets::SETS;

#[derive(Clone, Copy)]
pub struct Unread {
    pub code: Token,
    pub planted: Token,
}

thread_local! {
    /// By `Wrapper::number`: each libEGL has an error of its own.
    static UNREAD: [Cell<Option<Unread>>; SETS] = const { [const { Cell::new(None) }; SETS] };
}

/// The number of unread errors in all threads. While it is zero, a call can skip the TLS access.
static COUNT: AtomicUsize = AtomicUsize::new(0);

#[inline(always)]
pub fn is_any() -> bool {
    COUNT.load(Relaxed) != 0
}

pub fn is_in_this_thread(wrapper: usize) -> bool {
    UNREAD.with(|unread| unread[wrapper].get().is_some())
}

pub fn leave(wrapper: usize, code: Token, planted: Token) {
    let earlier = UNREAD.with(|unread| unread[wrapper].replace(Some(Unread { code, planted })));
    if earlier.is_none() {
        COUNT.fetch_add(1, Relaxed);
    }
}

pub fn take(wrapper: usize) -> Option<Unread> {
    let error = UNREAD.with(|unread| unread[wrapper].take())?;
    COUNT.fetch_sub(1, Relaxed);
    Some(error)
}
