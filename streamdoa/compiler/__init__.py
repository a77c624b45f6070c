"""Support for compiled kernels. It knows nothing of sensors or directions.

    jit.py      the decorators that make a function a kernel, or a part of one
    lanes.py    SIMD vectors; `tables.py` makes the arrays that they load from
    pinned.py   a whole workspace as one argument; `views.py` reads its arrays
    cache.py    where compiled kernels are kept, and which files they come from
    phasors.py  exp(2πj·x) in lanes; `logarithm.py`, `row_products.py` and `columns.py` are its like
    hooks.py    all that overrides Numba's private methods. Kernels compile without it too.

A kernel holds no GIL and cannot allocate, so its caller hands it scratch space.
"""


class KernelError(RuntimeError):
    """The kernels cannot run in this environment."""
