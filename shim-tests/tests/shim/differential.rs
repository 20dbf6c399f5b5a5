//! Each client on each driver, without the shim and with it.

mod doubles;
