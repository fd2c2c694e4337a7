"""A hash of all that a kernel's machine code is made from.

It follows the objects in memory, not the source files, so it holds even if the package is upgraded under
a running process. An edit compiles again only the kernels that can reach the edited function or constant.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types


def fingerprint(kernel: Any, *settings: object) -> str:
    """Return a hash of a compiled function, of what it names, however indirectly, and of the settings.

    Other packages' functions count by name, so their versions belong in the settings. An object of an
    unknown kind counts by its `repr`; if that holds an address, the kernel is compiled in every process.
    """
    parts = _Description({"obppp_plugins", _package(kernel.__module__)}).of((kernel, settings))
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()


class _Description:
    """Turns objects into text, following the code of these packages."""

    def __init__(self, packages: set[str]) -> None:
        self._packages = packages
        self._numbers: dict[Any, int] = {}

    def of(self, value: Any) -> Iterator[str]:
        yield type(value).__name__
        if isinstance(value, tuple | list):
            yield repr((len(value), getattr(value, "_fields", None)))
            for item in value:
                yield from self.of(item)
        elif isinstance(value, dict):
            yield from self.of(list(value.items()))
        elif isinstance(value, set | frozenset):
            yield repr(sorted(map(repr, value)))
        elif isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape, value.strides, value.tobytes()))
        elif isinstance(value, types.BaseTuple):
            yield from self.of((value.name, getattr(value, "fields", None), getattr(value, "types", None)))
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, CodeType):
            yield repr((value.co_code, value.co_exceptiontable, value.co_names, value.co_argcount))
            yield from self.of(value.co_consts)
        elif isinstance(value, FunctionType | type):
            yield from self._definition(value)
        elif hasattr(value, "__wrapped__"):  # a compiled function or an intrinsic
            yield from self.of((getattr(value, "targetoptions", None), value.__wrapped__))
            yield from self._overloads(value)
        else:
            yield repr(value)

    def _definition(self, value: FunctionType | type) -> Iterator[str]:
        yield f"{value.__module__}.{value.__qualname__}"
        if value in self._numbers:
            yield str(self._numbers[value])
        elif _package(value.__module__) in self._packages:
            self._numbers[value] = len(self._numbers)
            yield from self._class(value) if isinstance(value, type) else self._function(value)

    def _class(self, value: type) -> Iterator[str]:
        members = [each for each in vars(value).items() if each[0] != "__firstlineno__"]
        plain = [each for each in members if isinstance(each[1], FunctionType | int | float)]
        yield from self.of((getattr(value, "_fields", None), getattr(value, "_field_defaults", None), plain))

    def _function(self, function: FunctionType) -> Iterator[str]:
        code = function.__code__
        constants = tuple(None if each is function.__doc__ else each for each in code.co_consts)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        arguments = code.co_varnames[: code.co_argcount], function.__defaults__, function.__kwdefaults__
        yield from self.of((code.replace(co_consts=constants), cells, arguments, self._named_by(function)))

    def _named_by(self, function: FunctionType) -> list[Any]:
        """Return the globals that a function names, and the attributes that it names of our modules."""
        names = list(_names(function.__code__))
        scopes, found = [function.__globals__], []
        for scope in scopes:
            for value in (scope[name] for name in names if name in scope):
                found.append(value)
                is_ours = isinstance(value, ModuleType) and _package(value.__name__) in self._packages
                if is_ours and not any(vars(value) is each for each in scopes):
                    scopes.append(vars(value))
        return found

    def _overloads(self, compiled: Any) -> Iterator[str]:
        """A plain function that compiled code calls stands for an `overload`, which is defined beside it."""
        for callee in self._named_by(compiled.py_func) if hasattr(compiled, "py_func") else ():
            if isinstance(callee, FunctionType) and _package(callee.__module__) in self._packages:
                functions = [each for each in callee.__globals__.values() if isinstance(each, FunctionType)]
                yield from self.of([each for each in functions if each.__module__ == callee.__module__])


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]
