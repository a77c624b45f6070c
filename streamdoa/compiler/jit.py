"""The decorators that make a function a kernel, or a part of one.

They use `hooks.py` if it fits the Numba that is installed. Otherwise, or with STREAMDOA_PLAIN_NUMBA
set, they compile the ordinary way, which gives the same results and takes longer.
"""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from streamdoa.compiler import KernelError
from streamdoa.compiler.cache import cache_folder

if numba.config.DISABLE_JIT:
    raise KernelError(
        "the kernels run only as compiled code, and NUMBA_DISABLE_JIT forbids that: unset it"
    )

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_for(way: str) -> Path | None:
    return (folder := cache_folder()) and folder / f"numba-{numba.__version__}-{way}"


def _hooks_that_fit() -> Any:
    try:
        if os.environ.get("STREAMDOA_PLAIN_NUMBA"):
            raise RuntimeError("STREAMDOA_PLAIN_NUMBA is set")
        from streamdoa.compiler import hooks

        kept = _cache_for("hooks")
        hooks.probe(has_passed_before=kept is not None and kept.exists())
    except Exception as error:  # Private methods can fail in any way.
        notice = "Numba %s compiles the kernels the ordinary way, which is slower (%.200s)"
        logging.getLogger("streamdoa").warning(notice, numba.__version__, error)
        return None
    return hooks


_hooks = _hooks_that_fit()
# Not "nnan" or "ninf": kernels test for NaN and use infinity.
_MATHS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
_OPTIONS = _MATHS | (_hooks.KERNEL_OPTIONS if _hooks else {})
INLINED_OPTIONS = _MATHS | (_hooks.PART_OPTIONS if _hooks else {}) | {"forceinline": True}


def kernel(function: Function) -> Function:
    """An entry point from Python, cached on disk where some folder is writable."""
    folder, users_choice = _cache_for("hooks" if _hooks else "plain"), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_choice
    return cast(Function, _hooks.tune(dispatcher) if _hooks else dispatcher)


def step(function: Function) -> Function:
    """A part of a kernel, callable from compiled code only."""
    # Left unset, `forceinline` is inherited from the caller, and the code grows tenfold.
    return _part(function, forceinline=False, **_MATHS)


def inlined(function: Function) -> Function:
    """A part so small or so hot that a call would cost more than its work."""
    return _part(function, forceinline=True, **_MATHS)


def source_inlined(function: Function) -> Function:
    """A thin caller of large steps. Compiled alone, it would have LLVM optimise them once more."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def _part(function: Function, **options: Any) -> Function:
    part = _hooks.part(function, **options) if _hooks else register_jitable(**options)(function)
    return cast(Function, part)
