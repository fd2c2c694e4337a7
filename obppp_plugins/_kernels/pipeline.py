"""Numba's compiler without the work that kernels do not need, which is about half of it.

- A helper is only ever linked into kernels, so it gets no machine code and no last optimisation of its own.
- The type of an operator's result is looked up once for each combination of argument types.
- The passes for closures, `with` and literal loops are left out, and `lowering.py` writes shorter IR.
- The garbage collector rests, since it would walk through all that the frameworks have loaded, many times.

All of this rests on private names of Numba. If anything raises, the function is compiled in the plain way.
`benchmarks/planning.py --only compiling` measures the gain.
"""

from __future__ import annotations

import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any

from numba import types
from numba.core import codegen, compiler, compiler_machinery, typed_passes

from obppp_plugins._kernels.lowering import ShortLowering

_UNUSED_PASSES = {
    "inline_closure_likes", "with_lifting", "inline_inlinables", "find_literally", "literal_unroll",
    "LiteralPropagation",
}  # fmt: skip
_PLAIN_RESULTS = types.Number, types.Boolean, types.RangeType, types.NoneType
_signatures: dict[tuple[Any, ...], Any] = {}


class Pipeline:
    """For `pipeline_class=`. Numba makes one for each function that it compiles, and holds its lock."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        self._arguments, self._keywords = arguments, keywords

    def compile_extra(self, function: Any) -> Any:
        """Return Numba's result of compiling a function."""
        try:
            with _without_collections(), _remembering_operators():
                return _Compiler(*self._arguments, **self._keywords).compile_extra(function)
        except Exception as error:
            logging.getLogger("obppp").debug("Compiling %s in the plain way: %r", function.__name__, error)
        return compiler.Compiler(*self._arguments, **self._keywords).compile_extra(function)


class _Compiler(compiler.CompilerBase):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        if state.flags.no_cpython_wrapper:
            state.library = _LinkedLibrary(state.targetctx.codegen(), function.__qualname__)
            # A helper's entry point only serves as a key. It must be a built-in method, as each list has.
            state.targetctx = copy(state.targetctx)
            state.targetctx.get_executable = lambda *_: [].clear
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_LoweringPass if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
            if step.name() not in _UNUSED_PASSES
        ]
        manager.finalize()
        return [manager]


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.NativeLowering):
    _name = "obppp_lowering"
    lowering_class = ShortLowering


class _LinkedLibrary(codegen.JITCodeLibrary):
    """Code that stays IR until a kernel takes it in."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@contextmanager
def _remembering_operators() -> Iterator[None]:
    """Numba tries every overload of an operator at each use of it, several times over."""
    if "get_call_type" in vars(types.Function):  # a caller is being compiled
        yield
        return
    resolve = types.Function.get_call_type

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or getattr(function.typing_key, "__module__", None) not in ("_operator", "builtins"):
            return resolve(function, context, arguments, keywords)
        key = (function, context, *arguments)
        signature: Any = _signatures.get(key) or resolve(function, context, arguments, keywords)
        # Code that returns an array differs between kernels, which count references, and helpers.
        if isinstance(signature.return_type, _PLAIN_RESULTS):
            _signatures[key] = signature
        return signature

    types.Function.get_call_type = remembered  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        del types.Function.get_call_type


@contextmanager
def _without_collections() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
