"""Compiled kernels on disk. A file that is stale, damaged or cannot be written only costs a compile.

Numba's own cache does not do that: it misses a change to a function in another file, and its index can
point to old code after a failed write. Here each kernel is one file, which begins with a seal over its
content and its sources. The seal is checked before anything is unpickled.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

from ivqnlp._support.sources import source_digest

_CONFIG: Any = numba.config
_SEAL_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """The cache of one function. `variant` tells apart builds of the same source."""

    def __init__(self, function: Callable[..., Any], variant: str) -> None:
        self._function, self._variant = function, variant

    def load_overload(self, signature: Any, context: Any) -> Any:
        sources = source_digest(self._function.__module__)
        if sources is None:
            return None
        # Numba's own cache loads all its implementations here, and SciPy. Only a compile needs those.
        rtsys.initialize(context)
        for path in self._paths(signature, context.codegen()):
            with contextlib.suppress(OSError):
                stored = path.read_bytes()
                seal, content = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
                if seal == _seal(sources, path, content):
                    return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        sources = source_digest(self._function.__module__)
        # Code that holds addresses of this process would crash another.
        if sources is None or result.library.has_dynamic_globals:
            return
        content = serialize.dumps(result._reduce())
        for path in self._paths(signature, result.codegen):
            if write_whole(path, _seal(sources, path, content) + content):
                return

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        """Where the kernel may be, in order of preference. Newer sources overwrite the same file."""
        build = (str(signature), codegen.magic_tuple(), self._variant, sys.implementation.cache_tag)
        name = f"{self._function.__module__}.{self._function.__name__}-{_short_hash(build)}.kernel"
        home = Path(self._function.__code__.co_filename).parent
        own_folder = f"ivqnlp-{_short_hash(home)}"
        if _CONFIG.CACHE_DIR:
            return [Path(_CONFIG.CACHE_DIR, own_folder, name)]
        return [home / "__pycache__" / name, Path(user_cache_dir("numba", False), own_folder, name)]


def _short_hash(value: object) -> str:
    return hashlib.sha256(str(value).encode(errors="replace")).hexdigest()[:16]


def _seal(sources: str, path: Path, content: bytes) -> bytes:
    tools = numba.__version__, llvmlite.__version__, np.__version__, _CONFIG.BOUNDSCHECK
    return hashlib.sha256(repr((sources, path.name, tools)).encode() + content).digest()


def write_whole(path: Path, content: bytes) -> bool:
    temporary = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(content)
        os.replace(temporary, path)
    except OSError:
        with contextlib.suppress(OSError):
            temporary.unlink()
        return False
    return True
