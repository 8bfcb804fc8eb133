"""Stiffness and mass matrices, and meshes, as finite-element programs export them."""
