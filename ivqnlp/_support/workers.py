"""An executor of any kind, with what we need to know of it, and what is sent to it."""

import importlib
import os
import pickle
import uuid
from collections.abc import Callable
from concurrent import futures
from typing import Any, SupportsIndex

_WORKERS_IF_UNKNOWN = 32


class Parcel:
    """Dask would search a list, hash it, and unpickle it in its scheduler. This it only passes on."""

    def __init__(self, content: Any, sends_classes: bool = False, pickled: Any = None) -> None:
        self._content, self._sends_classes, self._pickled = content, sends_classes, pickled

    def open(self) -> Any:
        return pickle.loads(self._pickled) if self._content is None else self._content

    def reply(self, content: tuple[Any, ...]) -> tuple[Any, ...] | bytes:
        """What goes back to another process goes as bytes, which Dask neither copies nor searches."""
        return self._dumps(content, is_outbound=False) if self._content is None else content

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        """Dask asks several times. It sends a buffer as it is, where it would copy bytes at each hop."""
        if self._pickled is None:
            self._pickled = self._dumps(self._content, is_outbound=True)
        buffer = (pickle.PickleBuffer if int(protocol) >= 5 else bytes)(self._pickled)
        return Parcel, (None, self._sends_classes, buffer)

    def _dumps(self, content: Any, is_outbound: bool) -> bytes:
        """Cloudpickle is slower, so it gets only a class that the other process could not import."""
        try:
            pickled = pickle.dumps(content, pickle.HIGHEST_PROTOCOL)
            if not (self._sends_classes and is_outbound and b"__main__" in pickled):
                return pickled
        except (pickle.PicklingError, AttributeError):
            if not self._sends_classes:
                raise
        return bytes(importlib.import_module("cloudpickle").dumps(content, pickle.HIGHEST_PROTOCOL))

    def __dask_tokenize__(self) -> str:
        return uuid.uuid4().hex


def unpacked(reply: tuple[Any, ...] | bytes) -> Any:
    return reply if isinstance(reply, tuple) else pickle.loads(reply)


class CallingThread(futures.Executor):
    _max_workers = 1

    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> futures.Future[Any]:
        return _finished(function(*args, **keywords))


class Workers:
    """A process pool is broken for good once a process has died. Then a pool of our own stands in for it."""

    def __init__(self, executor: Any) -> None:
        self._given = self._executor = executor
        self._may_replace = True
        # These executors use cloudpickle, so their users count on sending classes of their own script.
        self.sends_classes = any(
            kind.__module__.partition(".")[0] in ("distributed", "loky") for kind in type(executor).__mro__
        )
        # `Executor` has no public way to tell its size. The standard library's keep it here, as do MPI's.
        self.count: int = getattr(executor, "_max_workers", None) or _dask_threads(executor)

    def submit(self, function: Callable[..., Any], *args: Any) -> futures.Future[Any]:
        try:
            try:
                return self._executor.submit(function, *args)
            except futures.BrokenExecutor:
                if not self._replace():
                    raise
                return self._executor.submit(function, *args)
        except Exception as error:  # Some executors refuse here what they cannot send.
            refused: futures.Future[Any] = futures.Future()
            refused.set_exception(error)
            return refused

    def close(self) -> None:
        if self._executor is not self._given:
            self._executor.shutdown(cancel_futures=True)

    def _replace(self) -> bool:
        if not (self._may_replace and isinstance(self._given, futures.ProcessPoolExecutor)):
            return False
        self.close()
        alike: Any = {
            name: getattr(self._given, f"_{name}") for name in ("mp_context", "initializer", "initargs")
        }
        self._executor = futures.ProcessPoolExecutor(self.count, **alike)
        # If its processes die with no work at all, then no further pool will do better.
        self._may_replace = self._executor.submit(int).exception() is None
        return self._may_replace


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _dask_threads(executor: Any) -> int:
    threads: dict[str, int] = getattr(getattr(executor, "_client", None), "nthreads", dict)()
    return sum(threads.values()) or _WORKERS_IF_UNKNOWN


def _finished(result: Any) -> futures.Future[Any]:
    future: futures.Future[Any] = futures.Future()
    future.set_result(result)
    return future
