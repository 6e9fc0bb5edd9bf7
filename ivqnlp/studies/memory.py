"""How much memory a piece of work takes, Ipopt's own included, which Python's tracing does not see."""

import contextlib
import ctypes
import gc
import math
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

_SAMPLE_S = 0.001


def peak_bytes(work: Callable[[], Result]) -> tuple[float, Result]:
    """The most that the process's resident memory rose during `work`, and its result.

    Linux keeps the mark itself, and we reset it. Elsewhere psutil samples it, or without psutil it is NaN.
    """
    gc.collect()
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)  # or the work would reuse what earlier work freed, unseen
    try:
        Path("/proc/self/clear_refs").write_text("5")
        before = _high_water_mark()
    except OSError:
        return _sampled(work)
    result = work()
    return max(0.0, _high_water_mark() - before), result


def _high_water_mark() -> float:
    found = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return 1024.0 * int(found[1]) if found else math.nan


def _sampled(work: Callable[[], Result]) -> tuple[float, Result]:
    try:
        import psutil
    except ImportError:
        return math.nan, work()
    process, finished = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch() -> None:
        while not finished.wait(_SAMPLE_S):
            samples.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        result = work()
    finally:
        finished.set()
        watcher.join()
    return float(max(samples) - samples[0]), result
