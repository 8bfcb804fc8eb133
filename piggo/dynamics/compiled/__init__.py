"""Numba kernels. The PyG model is the definition; tests hold these to it."""
