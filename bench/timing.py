"""Timing and tables for the benchmarks."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

Result = TypeVar("Result")


def timed(call: Callable[[], Result]) -> tuple[float, Result]:
    started = time.perf_counter()
    result = call()
    return time.perf_counter() - started, result


def best_of(
    call: Callable[[], Result], *, budget_s: float = 1.0, at_least: int = 3, at_most: int = 1000
) -> tuple[float, Result]:
    """The shortest wall time of repeated calls, after one untimed call, and that call's result."""
    call()
    best = timed(call)
    stop = time.perf_counter() + budget_s
    for done in range(1, at_most):
        if done >= at_least and time.perf_counter() > stop:
            break
        best = min(best, timed(call), key=lambda run: run[0])
    return best


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
