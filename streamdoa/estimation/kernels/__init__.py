"""Numba kernels. They hold no GIL and cannot allocate: callers hand them their scratch space."""
