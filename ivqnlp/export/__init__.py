"""The C library: our own kernels as machine code, behind a thin C interface."""
