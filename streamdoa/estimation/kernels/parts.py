"""Compile the parts of a kernel only as far as linking needs.

Numba optimises each function with all that it calls, and makes machine code of it, and does both
again in each caller. A part is never called from Python, so once, in the kernel, is enough.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _ForLinking(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class PartCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        target = self.state.targetctx
        self.state.library = _ForLinking(target.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        compiled = super().compile_extra(function)
        key = [].clear  # Numba knows a function by its entry point, which must be a built-in.
        target.insert_user_function(key, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=key)
