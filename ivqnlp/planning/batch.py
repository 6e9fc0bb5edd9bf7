"""Many independent cases at once."""

import contextlib
import functools
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping, Sized
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar, overload

from ivqnlp._support import validation as check
from ivqnlp._support.chunks import Chunks, Job
from ivqnlp._support.workers import CallingThread, core_count
from ivqnlp.errors import InputError
from ivqnlp.model.forecast import Forecast
from ivqnlp.planning.plain_case import plain_plan
from ivqnlp.planning.plan import Plan
from ivqnlp.planning.plan_record import plan_from, record_of
from ivqnlp.planning.solving import solve

Kept = TypeVar("Kept")
Progress = Callable[[int, int | None], object]

_ARGUMENTS = tuple(inspect.signature(solve).parameters)
_REQUIRED = _ARGUMENTS[:3]
_WORTH_A_THREAD = 40  # A solve of fewer steps is mostly Python, and threads would only fight over the GIL.
_SAMPLE = 32  # So many of the first cases say whether threads are worth it.


@overload
def solve_many(
    cases: Iterable[Any],
    *,
    executor: Executor | None = ...,
    progress: Progress | None = ...,
    keep: None = ...,
    **options: Any,
) -> list[Plan | Exception]: ...
@overload
def solve_many(
    cases: Iterable[Any],
    *,
    executor: Executor | None = ...,
    progress: Progress | None = ...,
    keep: Callable[[Plan], Kept],
    **options: Any,
) -> list[Kept | Exception]: ...
def solve_many(
    cases: Iterable[Any],
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
    keep: Callable[[Plan], Any] | None = None,
    **options: Any,
) -> list[Any]:
    """Solve each case; one that fails gives its exception in place of a plan, and disturbs no other.

    That holds even for a case that kills its worker, or that cannot be sent to one.

    Args:
        cases: Each a dict of the arguments of `solve`, or a `Case`. A generator is read in the calling
            thread, and only as far as the workers need.
        executor: Any `concurrent.futures` executor, such as Dask's `client.get_executor()`. It is left
            running. By default there is one thread for each core.
        progress: Called in the calling thread after each chunk, with the numbers of finished and of all
            cases. For a generator the second is None.
        keep: Called in the worker with each plan. What it returns is kept in place of the plan.
        options: Arguments of `solve` for every case that does not set them. The default solver here is
            "riccati", because Ipopt holds the GIL.

    Returns:
        The results, in the order of the cases.
    """
    check.reject_unknown("solve_many", options, (*_ARGUMENTS, "executor", "progress", "keep"))
    if isinstance(cases, Mapping | str) or not isinstance(cases, Iterable):
        raise InputError("cases must be a list of dicts of the arguments of solve, or of Case objects.")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor is {executor!r}. Give a concurrent.futures executor, or None for threads."
        )
    for name, function in (("progress", progress), ("keep", keep)):
        if function is not None and not callable(function):
            raise InputError(f"{name} is {function!r}. Give a function.")

    shared, total = {"solver": "riccati", **options}, len(cases) if isinstance(cases, Sized) else None
    jobs = map(functools.partial(_job, shared), itertools.count(), cases)
    sample = list(itertools.islice(jobs, _SAMPLE))
    results: list[Any] = []
    finished = 0
    with contextlib.ExitStack() as stack:
        if executor is None:
            is_short = sum(job.weight for job in sample) < _WORTH_A_THREAD * len(sample)
            executor = CallingThread() if is_short else stack.enter_context(ThreadPoolExecutor(core_count()))
        chunks = Chunks(
            functools.partial(_solve_one, record_of if keep is None else keep),
            itertools.chain(sample, jobs),
            total,
            executor,
        )
        for chunk, outcomes in stack.enter_context(contextlib.closing(chunks)):
            results += [None] * (chunk[-1].place + 1 - len(results))
            for job, outcome in zip(chunk, outcomes, strict=True):
                is_record = keep is None and not isinstance(outcome, Exception)
                results[job.place] = (
                    plan_from(outcome, job.argument["site"], job.argument["forecast"])
                    if is_record
                    else outcome
                )
            finished += len(chunk)
            if progress is not None:
                progress(finished, total)
    return results


def _job(shared: Mapping[str, Any], place: int, case: Any) -> Job:
    """Its argument is all the arguments of `solve`, or the error that says why the case has none."""
    if not isinstance(case, Mapping):
        if not all(hasattr(case, name) for name in (*_REQUIRED, "end")):
            message = f"The case is a {type(case).__name__}. Give a dict of the arguments of solve."
            return Job(place, _WORTH_A_THREAD, InputError(message))
        case = {name: getattr(case, name) for name in (*_REQUIRED, "end")} | getattr(case, "options", {})
    arguments = {**shared, **case}
    forecast = arguments.get("forecast")
    return Job(place, len(forecast) if isinstance(forecast, Forecast) else _WORTH_A_THREAD, arguments)


def _solve_one(keep: Callable[[Plan], Any], arguments: dict[str, Any] | InputError) -> Any:
    if isinstance(arguments, InputError):
        return arguments
    try:
        for name in _REQUIRED:
            if name not in arguments:
                raise InputError(f"The case has no {name}. Add it to the case, or pass it to solve_many.")
        return keep(plain_plan(arguments) or solve(**arguments))
    except Exception as error:
        return error
