//! Mesa, old and new, and its drivers for real hardware.
