"""Many independent cases at once."""

import inspect
import os
import threading
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.model.forecast import Forecast
from ivqnlp.planning.plan import Plan
from ivqnlp.planning.solving import solve

_ARGUMENTS = tuple(inspect.signature(solve).parameters)
_REQUIRED = _ARGUMENTS[:3]
_WORTH_A_THREAD = 40  # steps; a shorter solve is mostly Python, and threads only fight over the GIL


def solve_many(
    cases: Iterable[Any], *, executor: Executor | None = None, **options: Any
) -> list[Plan | Exception]:
    """Solve each case; one that fails gives its exception in place of a plan, and disturbs no other.

    Args:
        cases: Each a dict of the arguments of `solve`, or a `Case`.
        executor: Any `concurrent.futures` executor, such as Dask's `client.get_executor()`. It is left
            running. By default there is one thread for each core.
        options: Arguments of `solve` for every case that does not set them. The default solver here is
            "riccati", because Ipopt holds the GIL.

    Returns:
        The results, in the order of the cases.
    """
    check.reject_unknown("solve_many", options, _ARGUMENTS)
    if isinstance(cases, Mapping | str) or not isinstance(cases, Iterable):
        raise InputError("cases must be a list of dicts of the arguments of solve, or of Case objects.")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor is {executor!r}. Give a concurrent.futures executor, or None for threads."
        )
    shared = {"solver": "riccati", **options}
    if executor is None:
        return _in_threads(list(cases), shared)

    futures: list[Future[Plan | Exception]] = []
    try:
        futures.extend(_submit(executor, case, shared) for case in cases)
        return [_outcome(future) for future in futures]
    finally:
        for future in futures:
            future.cancel()  # after Ctrl-C


def _solve_one(case: Any, shared: Mapping[str, Any]) -> Plan | Exception:
    try:
        if not isinstance(case, Mapping):
            if not all(hasattr(case, name) for name in (*_REQUIRED, "end")):
                raise InputError(
                    f"The case is a {type(case).__name__}. Give a dict of the arguments of solve."
                )
            case = {name: getattr(case, name) for name in (*_REQUIRED, "end")} | getattr(case, "options", {})
        arguments = {**shared, **case}
        for name in _REQUIRED:
            if name not in arguments:
                raise InputError(f"The case has no {name}. Add it to the case, or pass it to solve_many.")
        return solve(**arguments)
    except Exception as error:
        return error


def _submit(executor: Executor, case: Any, shared: Mapping[str, Any]) -> Future[Plan | Exception]:
    try:
        return executor.submit(_solve_one, case, shared)
    except Exception as error:  # some executors refuse here what they cannot send
        refused: Future[Plan | Exception] = Future()
        refused.set_result(error)
        return refused


def _outcome(future: Future[Plan | Exception]) -> Plan | Exception:
    try:
        return future.result()
    except Exception as error:  # the worker died, or the case could not be sent
        return error


def _steps(case: Any) -> int:
    forecast = case.get("forecast") if isinstance(case, Mapping) else getattr(case, "forecast", None)
    return len(forecast) if isinstance(forecast, Forecast) else _WORTH_A_THREAD


def _in_threads(cases: list[Any], shared: Mapping[str, Any]) -> list[Plan | Exception]:
    """Each thread takes the next case itself: a future for each would cost a good part of a solve."""
    results: list[Any] = [None] * len(cases)
    waiting, lock, stop = iter(range(len(cases))), threading.Lock(), threading.Event()

    def work() -> None:
        while not stop.is_set():
            with lock:
                index = next(waiting, None)
            if index is None:
                return
            results[index] = _solve_one(cases[index], shared)

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if sum(map(_steps, cases)) < _WORTH_A_THREAD * len(cases):
        return [_solve_one(case, shared) for case in cases]
    with ThreadPoolExecutor(cores) as pool:
        try:
            for worker in [pool.submit(work) for _ in range(min(cores, len(cases)))]:
                worker.result()
        finally:
            stop.set()
    return results
