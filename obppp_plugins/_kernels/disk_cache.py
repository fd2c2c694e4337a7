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
from functools import cache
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
    """Return where kernels are looked for. They are stored in each of these that can be written.

    The first serves every user of this installation, and the second every copy of the package that this
    user runs, such as a clone and what was installed from it.
    """
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        return [Path(chosen, "obppp")]
    return [Path(__file__).parent / "__pycache__", Path(user_cache_dir("numba", False), "obppp")]


class KernelCache(NullCache):
    """The cache of one kernel, which Numba's dispatcher asks before it compiles and tells afterwards.

    It raises nothing: whatever fails, on the disk or among Numba's private names, is a miss.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, *_: Any, **__: Any) -> Any:
        """Return the compiled code for a signature, or `None`."""
        for path in self.paths(sig):
            with suppress(Exception):
                code, context = _read(path), self._dispatcher.targetctx
                context.refresh()
                return CompileResult._rebuild(context, *pickle.loads(code))
        announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any, *_: Any, **__: Any) -> None:  # type: ignore[override]
        """Store the compiled code for a signature, where the disk allows."""
        with suppress(Exception):
            if not (cres.lifted or cres.library.has_dynamic_globals):  # those hold this process's addresses
                _write_to_all(self.paths(sig), dumps(cres._reduce()))

    def share(self, signature: Any) -> list[Path]:
        """Copy the stored code for a signature to the folders that lack it; return the files that hold it."""
        paths, held, code = self.paths(signature), [], b""
        for path in paths:
            with suppress(OSError, ValueError):
                code = _read(path)
                held.append(path)
        return held and held + _write_to_all([path for path in paths if path not in held], code)

    def paths(self, signature: Any) -> list[Path]:
        """Return the files that may hold the code for a signature; none if its key cannot be made."""
        with suppress(Exception):
            tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__, _pipeline_key()
            processor = self._dispatcher.targetctx.codegen().magic_tuple()
            settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
            key = fingerprint(self._dispatcher, normalize_signature(signature), tools, processor, settings)
            return [folder / f"{self._dispatcher.__name__}-{key[:32]}.nbc" for folder in cache_folders()]
        return []


@cache
def _pipeline_key() -> str:
    """Return a hash of our own part of the compiler, which no kernel names."""
    pipeline = sys.modules.get("obppp_plugins._kernels.pipeline")
    return fingerprint(pipeline.ShortLowering) if pipeline else ""


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes:
    content = path.read_bytes()
    if content[:_CHECKSUM_BYTES] != _checksum(path, content[_CHECKSUM_BYTES:]):
        raise ValueError(f"{path} is damaged.")
    return content[_CHECKSUM_BYTES:]


def _write_to_all(paths: list[Path], code: bytes) -> list[Path]:
    written = []
    for path in paths:
        with suppress(OSError):
            _write(path, _checksum(path, code) + code)
            written.append(path)
    return written


def _write(path: Path, content: bytes) -> None:
    """Put a file in place whole, or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        temporary.write_bytes(content)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
