"""Keeping compiled kernels on disk, so that no state of the files can change a value or raise.

Numba's own cache numbers its code files and lists them in an index, so a failed or concurrent write can
leave a signature pointing at another one's code. Here there is no index. A file is named after all that
its code depends on, and starts with a checksum over that name and its content. Any other file is a miss.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import secrets
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature
from numba.misc.appdirs import user_cache_dir

from obppp_plugins._kernels.fingerprint import fingerprint
from obppp_plugins._runtime.progress import announce_compiling

_CHECKSUM_BYTES = 32
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "USING_SVML")


def cache_folders() -> list[Path]:
    """Return where kernels are looked for. They are stored in the first of these that can be written."""
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        return [Path(chosen, "obppp")]
    return [Path(__file__).parent / "__pycache__", Path(user_cache_dir("numba", False), "obppp")]


class KernelCache(NullCache):
    """The cache of one kernel, which Numba's dispatcher asks before it compiles and tells afterwards."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled code for a signature, or `None`."""
        target_context.refresh()
        for path in self.paths(sig):
            with suppress(Exception):
                content = path.read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == _checksum(path, code):
                    return CompileResult._rebuild(target_context, *pickle.loads(code))
        announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store the compiled code for a signature, if the disk allows."""
        if cres.lifted or cres.library.has_dynamic_globals:  # it holds addresses of this process
            return
        for path in self.paths(sig):
            with suppress(Exception):
                code = dumps(cres._reduce())
                _write(path, _checksum(path, code) + code)
                return

    def paths(self, signature: Any) -> list[Path]:
        """Return the files that may hold the code for a signature."""
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
        key = fingerprint(self._dispatcher, normalize_signature(signature), tools, processor, settings)
        return [folder / f"{self._dispatcher.__name__}-{key[:32]}.nbc" for folder in cache_folders()]


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _write(path: Path, content: bytes) -> None:
    """Put a file in place whole, or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        temporary.write_bytes(content)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
