//! How a call arrives, and which libEGL it is for.
//!
//! `exports` and `dlsym` are what the program finds. They lead to a wrapper's `functions`, which is
//! also what `eglGetProcAddress` hands out.

mod callers;
mod dlclose;
mod dlsym;
mod exports;
mod linked;
mod pages;
mod wrapping;
