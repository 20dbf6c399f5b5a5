//! Real programs on accelerated Mesa GPUs, in the emulated machine.
