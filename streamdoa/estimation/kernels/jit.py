"""How kernels are compiled."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types import unliteral

from streamdoa.estimation.checks import KernelError
from streamdoa.estimation.kernels.cache import CheckedFiles, cache_folder
from streamdoa.estimation.kernels.parts import PartCompiler

if numba.config.DISABLE_JIT:
    raise KernelError(
        "the kernels run only as compiled code, and NUMBA_DISABLE_JIT forbids that: unset it"
    )

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Not "nnan" or "ninf": kernels test for NaN and use infinity.
    "fastmath": {"contract", "nsz"},
    # Without Numba's runtime there is no reference counting, and allocation fails to compile.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_PART_OPTIONS = _OPTIONS | {"pipeline_class": PartCompiler, "no_cpython_wrapper": True}
INLINED_OPTIONS = _PART_OPTIONS | {"forceinline": True}


def step(function: Function) -> Function:
    """A part of a kernel, callable from compiled code only."""
    # Left unset, `forceinline` is inherited from the caller, and the code grows tenfold.
    return _part(function, forceinline=False)


def inlined(function: Function) -> Function:
    """A part so small or so hot that a call would cost more than its work."""
    return _part(function, forceinline=True)


def _part(function: Function, forceinline: bool) -> Function:
    dispatcher = numba.njit(forceinline=forceinline, **_PART_OPTIONS)(function)
    resolve = dispatcher.get_call_template
    # Numba would compile a copy for each constant that a caller passes.
    dispatcher.get_call_template = lambda args, kwargs: resolve(tuple(map(unliteral, args)), kwargs)
    return cast(Function, dispatcher)


def source_inlined(function: Function) -> Function:
    """A thin caller of large steps. Compiled alone, it would have LLVM optimise them once more."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """An entry point from Python, cached on disk where some folder is writable."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if folder := cache_folder():
        with _numba_setting("CACHE_DIR", str(folder)):
            dispatcher.enable_caching()
        dispatcher._cache._cache_file.__class__ = CheckedFiles
    # The vectors are explicit, so LLVM's costlier passes would only lengthen the first start.
    dispatcher.compile = _numba_setting("OPT", type(numba.config.OPT)(1))(dispatcher.compile)
    dispatcher.compile = _without_collection()(dispatcher.compile)
    dispatcher.compile = _numba_setting("LOOP_VECTORIZE", 0)(dispatcher.compile)
    return cast(Function, dispatcher)


@contextmanager
def _numba_setting(name: str, value: Any) -> Iterator[None]:
    """Change a global setting for our kernels alone, not for the program around them."""
    with global_compiler_lock:
        users_choice = getattr(numba.config, name)
        setattr(numba.config, name, value)
        try:
            yield
        finally:
            setattr(numba.config, name, users_choice)


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for garbage takes long."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
