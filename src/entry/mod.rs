//! A libEGL's own set of C functions, and what they do. Imports run down this list:
//!
//! 1. `functions`: the C functions, which `bind` hands out.
//! 2. `dispatch`: the path of every call that does not jump straight to the driver.
//! 3. `handlers`: what each call does.
//! 4. `call` and `call_trace`: what a handler is given, and how a call is shown.
//! 5. `sets`, `wrapper` and the rest: what is kept between calls.
#![allow(unsafe_code)]

mod call;
mod call_trace;
mod dispatch;
pub mod functions;
mod handlers;
pub mod other_apis;
pub mod sets;
mod statistics;
mod unread;
pub mod wrapper;
