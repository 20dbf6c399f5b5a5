//! Several libEGLs in one process, and several threads.
