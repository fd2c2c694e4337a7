"""Keeping compiled kernels on disk, so that no state of the files can change a value or raise.

Numba's own cache numbers its code files and lists them in an index, so a failed or concurrent write can
leave a signature pointing at another one's code. Here there is no index. A file is named after all that
its code depends on, and starts with a checksum over that name and its content. Any other file is a miss.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import re
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (obppp_plugins[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


class KernelCache(FunctionCache):
    """The cache of one kernel, which Numba's dispatcher asks before it compiles and tells afterwards.

    Raises:
        RuntimeError: if no folder is writable.
        OSError: if the package's source is not on disk.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        shared = numba.config.CACHE_DIR
        self._folder = Path(shared, "obppp") if shared else Path(self.cache_path)
        self._function = f"{function.__module__}.{function.__qualname__}"
        self._sources = source_digest(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled code for a signature, or `None`."""
        target_context.refresh()
        with suppress(Exception):
            path = self._path(sig, target_context.codegen())
            content = path.read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, code):
                return self._impl.rebuild(target_context, pickle.loads(code))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store the compiled code for a signature, if the disk allows."""
        with suppress(Exception):
            if not self._impl.check_cachable(data):
                return
            path, code = self._path(sig, data.codegen), dumps(self._impl.reduce(data))
            self._folder.mkdir(parents=True, exist_ok=True)
            temporary = path.with_name(f".{secrets.token_hex(8)}.tmp")
            try:
                temporary.write_bytes(_checksum(path, code) + code)
                os.replace(temporary, path)
            finally:
                temporary.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__, codegen.magic_tuple()
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        key = repr((self._function, self._sources, str(signature), tools, settings))
        return self._folder / f"{self._py_func.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.nbc"


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


@cache
def source_digest(module: str) -> str:
    """Return a hash of a module's source and of all that it imports from this package, however indirectly."""
    found, waiting = {module}, [module]
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting += new
    return hashlib.sha256(b"".join(_read(each)[0] for each in sorted(found))).hexdigest()


@cache
def _read(module: str) -> tuple[bytes, frozenset[str]]:
    """Return (a hash of a module's source, the package's modules that it imports with `from`)."""
    source = _file(module).read_bytes()
    imported = set()
    for origin, names in _IMPORT.findall(source):
        if _file(origin.decode()).exists():
            imported.add(origin.decode())
        else:  # a folder, so the names are modules
            imported.update(f"{origin.decode()}.{name.decode()}" for name in re.findall(rb"\w+", names))
    return hashlib.sha256(source).digest(), frozenset(each for each in imported if _file(each).exists())


def _file(module: str) -> Path:
    return _ROOT / f"{module.replace('.', '/')}.py"
