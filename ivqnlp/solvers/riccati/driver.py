"""Run the Riccati method: a short solve in one call, a long one in slices."""

import functools
from time import perf_counter
from typing import NamedTuple

from ivqnlp._support.jit import hot_kernel, inline
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program.index import Iterate, Stages
from ivqnlp.program.stages import new_iterate
from ivqnlp.program.start import Guess, start_from, typical_gap
from ivqnlp.solvers.riccati import method
from ivqnlp.solvers.riccati.workspace import DUAL_ERROR, ITERATIONS, load, store
from ivqnlp.solvers.status import Status

_SECONDS_PER_STEP = 2e-7  # of an iteration, roughly; it only sizes the slices
_LONGEST_SLICE_S = 0.5
_STATUS = {
    method.CONVERGED: Status.SOLVED,
    method.STUCK: Status.FAILED,
    method.PAUSED: Status.ITERATION_LIMIT,
}


class RiccatiResult(NamedTuple):
    point: Iterate
    status: Status
    iterations: int
    dual_residual: float


@inline
def most_iterations(steps: int) -> int:
    """The longer the horizon, the more often one of its steps cuts the Newton step short."""
    return 400 + steps // 100


def run_riccati(
    scaled: ScaledSite, stages: Stages, guess: Guess, tol: float, most: int, deadline: float
) -> RiccatiResult:
    """Find a local optimum in at `most` so many iterations. `deadline` is a reading of `perf_counter`."""
    steps = stages.lower.shape[1]
    if _slice_iterations(steps, deadline) < most:
        return in_slices(scaled, stages, guess, tol, most, deadline)
    point = new_iterate(steps)
    outcome, iterations, dual_residual = in_one_call(scaled, stages, guess, point, tol, most)
    return RiccatiResult(point, _STATUS[outcome], iterations, dual_residual)


@functools.partial(hot_kernel, nogil=True)
def in_one_call(
    scaled: ScaledSite, stages: Stages, guess: Guess, point: Iterate, tol: float, most: int
) -> tuple[int, int, float]:
    """Fill the empty `point`; return the method's outcome, its iterations and the dual residual."""
    start_from(scaled, stages, guess, point)
    work = load(scaled, stages, point, typical_gap(guess))
    outcome = method.iterate(scaled, stages, work, tol, most)
    store(stages, work.state, point)
    return outcome, int(work.progress[ITERATIONS]), work.progress[DUAL_ERROR]


def in_slices(
    scaled: ScaledSite, stages: Stages, guess: Guess, tol: float, most: int, deadline: float
) -> RiccatiResult:
    """Between slices Python can see the clock and Ctrl-C. Each large array is freed once it has served."""
    steps = stages.lower.shape[1]
    point = new_iterate(steps)
    start_from(scaled, stages, guess, point)
    work = load(scaled, stages, point, typical_gap(guess))
    del point
    outcome, done = method.PAUSED, 0
    while outcome == method.PAUSED and done < most and (budget := _slice_iterations(steps, deadline)):
        outcome = method.iterate(scaled, stages, work, tol, min(budget, most - done))
        done = int(work.progress[ITERATIONS])
    status = Status.TIME_LIMIT if outcome == method.PAUSED and done < most else _STATUS[outcome]
    state, dual_residual = work.state, float(work.progress[DUAL_ERROR])
    del work
    point = new_iterate(steps)
    store(stages, state, point)
    return RiccatiResult(point, status, done, dual_residual)


def _slice_iterations(steps: int, deadline: float) -> int:
    remaining_s = deadline - perf_counter()
    if remaining_s <= 0.0:
        return 0
    return 1 + int(min(0.5 * remaining_s, _LONGEST_SLICE_S) / (_SECONDS_PER_STEP * steps))
