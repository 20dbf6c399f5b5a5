//! The thread's error, which its last call decides, whoever served that call.
//!
//! The shim does not see calls to extensions that it has never heard of. So with each error of its own it
//! also plants one in the driver. If the planted one is gone when the program asks, a later call has
//! reached the driver, and the driver's answer stands.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use super::dispatch::{ATTENTION, Call};
use crate::egl::tokens::{BAD_CONFIG, NOT_INITIALIZED, SUCCESS};
use crate::egl::{Result, Token};

#[derive(Clone, Copy)]
pub struct Unread {
    pub code: Token,
    pub planted: Token,
}

thread_local!(static UNREAD: Cell<Option<Unread>> = const { Cell::new(None) });

pub fn leave(error: Unread) {
    if UNREAD.replace(Some(error)).is_none() {
        ATTENTION.fetch_add(1, Relaxed);
    }
}

pub fn is_unread() -> bool {
    UNREAD.get().is_some()
}

pub fn take() -> Option<Unread> {
    UNREAD
        .take()
        .inspect(|_| _ = ATTENTION.fetch_sub(1, Relaxed))
}

pub fn get(call: &Call<'_, Token>) -> Result<Token> {
    let drivers = call.forward().unwrap_or(SUCCESS);
    // Another thread may have terminated the display just as the error was planted on it.
    let is_planted =
        |planted: Token| planted == drivers || (planted, drivers) == (BAD_CONFIG, NOT_INITIALIZED);
    Ok(call
        .earlier
        .filter(|ours| is_planted(ours.planted))
        .map_or(drivers, |ours| ours.code))
}
