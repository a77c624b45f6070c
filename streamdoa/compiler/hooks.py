"""Overrides of Numba's private methods. They halve the time to compile, and guard the cache.

Numba optimises each function with all that it calls, and makes machine code of it, and does both
again in each caller. A part is never called from Python, so once, in the kernel, is enough.
"""

import functools
import gc
import pickle
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
from llvmlite import ir
from numba.core.caching import IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.compiler_lock import global_compiler_lock
from numba.core.targetconfig import TargetConfig

# Without Numba's runtime there is no reference counting, and allocation fails to compile.
# Its rewrites serve array expressions, which kernels do not have.
KERNEL_OPTIONS: dict[str, Any] = {"_nrt": False, "no_rewrites": True, "no_cfunc_wrapper": True}


class _ForLinking(JITCodeLibrary):  # type: ignore[misc]
    def add_ir_module(self, module: Any) -> None:
        """Most loops make a few turns, so unrolling them would only add code and branches."""
        hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.runtime.disable")])
        loop = ir.MDValue(module, [], name=str(len(module.metadata)))
        loop.operands = loop, hint  # LLVM knows a loop's hints by their reference to themselves.
        for function in module.functions:
            for block in function.blocks:
                if isinstance(block.terminator, ir.Branch | ir.ConditionalBranch):
                    block.terminator.set_metadata("llvm.loop", loop)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        target = self.state.targetctx
        self.state.library = _ForLinking(target.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        compiled = super().compile_extra(function)
        key = [].clear  # Numba knows a function by its entry point, which must be a built-in.
        target.insert_user_function(key, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=key)


PART_OPTIONS = KERNEL_OPTIONS | {"pipeline_class": _PartCompiler, "no_cpython_wrapper": True}


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Numba's cache files, where damage or a full disk costs only a compilation.

    A power cut can leave zeros inside machine code that still unpickles, so code has a checksum.
    """

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        with suppress(OSError):
            super().save(key, (zlib.crc32(code), code))

    def load(self, key: Any) -> Any:
        try:
            if (saved := super().load(key)) is None:
                return None
            checksum, code = saved
            if zlib.crc32(code) == checksum:
                return pickle.loads(code)
        except Exception:  # Unpickling rubbish can raise anything.
            pass
        warnings.warn(
            f"a kernel in {self._cache_path} is damaged: compiling it again", stacklevel=1
        )
        return None

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}


def part(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(**PART_OPTIONS | options)(function)
    resolve, plain = dispatcher.get_call_template, numba.types.unliteral
    # Numba would compile a copy for each constant that a caller passes.
    dispatcher.get_call_template = lambda args, kwargs: resolve(tuple(map(plain, args)), kwargs)
    return dispatcher


def tune(kernel: Any) -> Any:
    if files := getattr(kernel._cache, "_cache_file", None):
        files.__class__ = _CheckedFiles
    kernel.compile = _compiling_quickly()(kernel.compile)
    return kernel


def probe(has_passed_before: bool) -> None:
    """Raises something if this Numba does not work as these overrides expect."""
    files = IndexDataCacheFile("", "", None)
    _ = JITCodeLibrary._optimize_final_module, JITCodeLibrary._finalize_final_module
    _ = files.save, files.load, files._dump, files._load_index, files._cache_path
    if _flag_values(flags := Flags()) != flags.values():
        raise RuntimeError("the compiler's flags are kept in another way")
    double = part(lambda value: 2 * value, forceinline=False)
    kernel = tune(numba.njit(**KERNEL_OPTIONS)(lambda value: double(value) + double(1)))
    if not has_passed_before and kernel(20) != 42:
        raise RuntimeError("a trial kernel gave a wrong result")


@functools.cache
def _default_flags(kind: Any) -> dict[str, Any]:
    return {name: option.default for name, option in kind.options.items()}


def _flag_values(flags: Any) -> dict[str, Any]:
    """As `TargetConfig.values`, which Numba calls to look up each operator, but quickly."""
    return _default_flags(flags.__class__) | dict(flags._values)


@contextmanager
def _compiling_quickly() -> Iterator[None]:
    """For our kernels alone, not for the program around them.

    Their vectors are explicit, so LLVM's costlier passes would only lengthen the first start. So
    would searching the compiler's millions of objects for garbage.
    """
    with global_compiler_lock:
        config, collects = numba.config, gc.isenabled()
        usual = config.OPT, config.LOOP_VECTORIZE, TargetConfig.values
        TargetConfig.values = _flag_values
        config.OPT, config.LOOP_VECTORIZE = type(config.OPT)(1), 0
        gc.disable()
        try:
            yield
        finally:
            config.OPT, config.LOOP_VECTORIZE, TargetConfig.values = usual
            if collects:
                gc.enable()
