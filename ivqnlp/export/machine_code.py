"""The kernels as object files. They are slow to make and the same for every site, so they are kept."""

import contextlib
import hashlib
import marshal
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.misc.appdirs import user_cache_dir

from ivqnlp._support.kernel_cache import write_whole
from ivqnlp._support.sources import source_digest
from ivqnlp.export.assembling import objects_of
from ivqnlp.export.targets import Target

_LOWERING = "ivqnlp.export.lowering"
_CONFIG: Any = numba.config
_SEAL_BYTES = hashlib.sha256().digest_size


def kernel_objects(target: Target, before_compiling: Callable[[], None] = lambda: None) -> list[bytes]:
    def build() -> bytes:
        before_compiling()
        return marshal.dumps(objects_of(_cached("kernels.bc", _bitcode), target))

    variant = hashlib.sha256(repr(target).encode()).hexdigest()[:8]
    return list(marshal.loads(_cached(f"kernels-{target.name}-{variant}.objects", build)))


def _cached(name: str, build: Callable[[], bytes]) -> bytes:
    """As in the kernel cache, a file that is stale, damaged or cannot be written only costs a compile."""
    sources = source_digest(_LOWERING)  # That module imports the kernels, and `assembling`.
    key = repr((name, sources, numba.__version__, llvmlite.__version__, np.__version__)).encode()
    home = hashlib.sha256(os.fsencode(Path(__file__).parent)).hexdigest()[:16]
    path = Path(_CONFIG.CACHE_DIR or user_cache_dir("numba", False), f"ivqnlp-{home}", name)
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if stored[:_SEAL_BYTES] == hashlib.sha256(key + stored[_SEAL_BYTES:]).digest():
            return stored[_SEAL_BYTES:]
    content = build()
    if sources is not None and sources == source_digest(_LOWERING):
        write_whole(path, hashlib.sha256(key + content).digest() + content)
    return content


def _bitcode() -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        # A setting for debugging must not reach the library, and a cached kernel has no source to translate.
        given = {
            name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "IVQNLP"))
        }
        environment = given | {
            "NUMBA_CACHE_DIR": folder,
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        path = Path(folder, "kernels.bc")
        command = [sys.executable, "-P", "-m", _LOWERING, str(path)]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        if done.returncode:
            cause = done.stderr or f"It ended with code {done.returncode}, as it does when memory runs out."
            raise RuntimeError(f"Numba {numba.__version__} could not translate the kernels:\n{cause}")
        return path.read_bytes()
