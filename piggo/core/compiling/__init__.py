"""Tools for compiling kernels with Numba."""
