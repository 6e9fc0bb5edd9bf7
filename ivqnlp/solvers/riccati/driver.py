"""Run the Riccati method in slices, between which Python can see the clock and Ctrl-C."""

from time import perf_counter
from typing import NamedTuple

from ivqnlp._jit import inline
from ivqnlp.nlp.layout import Iterate, Stages
from ivqnlp.nlp.plant import Plant
from ivqnlp.nlp.stages import new_iterate
from ivqnlp.solvers.riccati import method
from ivqnlp.solvers.riccati.workspace import DUAL_ERROR, ITERATIONS, Workspace, store
from ivqnlp.solvers.status import Status

_SECONDS_PER_STEP = 2e-7  # of an iteration, roughly; it only sizes the slices
_LONGEST_SLICE_S = 0.25


class RiccatiResult(NamedTuple):
    point: Iterate
    status: Status
    iterations: int
    dual_residual: float


@inline
def most_iterations(steps: int) -> int:
    return (
        400 + steps // 100
    )  # the longer the horizon, the more often one of its steps cuts the Newton step short


def solve_riccati(
    plant: Plant, stages: Stages, work: Workspace, tol: float, most: int, deadline: float
) -> RiccatiResult:
    """Find a local optimum from the point loaded in `work`. `deadline` is a reading of `perf_counter`."""
    steps = stages.lower.shape[1]
    status, done = Status.ITERATION_LIMIT, 0
    while done < most:
        remaining_s = deadline - perf_counter()
        if remaining_s <= 0.0:
            status = Status.TIME_LIMIT
            break
        budget = 1 + int(min(0.5 * remaining_s, _LONGEST_SLICE_S) / (_SECONDS_PER_STEP * steps))
        outcome = method.iterate(plant, stages, work, tol, min(budget, most - done))
        done = int(work.progress[ITERATIONS])
        if outcome != method.PAUSED:
            status = Status.SOLVED if outcome == method.CONVERGED else Status.FAILED
            break
    state, dual_residual = work.state, float(work.progress[DUAL_ERROR])
    del work  # frees the scratch memory before the point takes its share
    point = new_iterate(steps)
    store(stages, state, point)
    return RiccatiResult(point, status, done, dual_residual)
