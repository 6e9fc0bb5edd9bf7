"""Run the Riccati method in slices, between which Python can see the clock and Ctrl-C."""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from ivqnlp.nlp.layout import Iterate, Stages
from ivqnlp.nlp.plant import Plant
from ivqnlp.solvers.riccati import method
from ivqnlp.solvers.riccati.workspace import DUAL_ERROR, ITERATIONS, MU, new_workspace
from ivqnlp.solvers.status import Status

_SECONDS_PER_STEP = 3e-7  # of an iteration, roughly; it only sizes the slices
_LONGEST_SLICE_S = 0.05
T = np.array([0.1, 0.1, 0.2, 0.02, 0, 10, 0.2, 1.5, 1e9, 1, 2, 1, 1, 0.5, 0, 0.0])


class RiccatiResult(NamedTuple):
    status: Status
    iterations: int
    dual_residual: float


def solve_riccati(
    plant: Plant, stages: Stages, point: Iterate, tol: float, most_iterations: int, deadline: float
) -> RiccatiResult:
    """Move `point` to a local optimum. `deadline` is a reading of `perf_counter`."""
    steps = point.x.shape[1]
    work = new_workspace(steps)
    work.progress[MU] = 0.1
    status, done = Status.ITERATION_LIMIT, 0
    while done < most_iterations:
        remaining_s = deadline - perf_counter()
        if remaining_s <= 0.0:
            status = Status.TIME_LIMIT
            break
        budget = 1 + int(min(0.5 * remaining_s, _LONGEST_SLICE_S) / (_SECONDS_PER_STEP * steps))
        outcome = method.iterate(plant, stages, point, work, tol, min(budget, most_iterations - done), T)
        done = int(work.progress[ITERATIONS])
        if outcome != method.PAUSED:
            status = Status.SOLVED if outcome == method.CONVERGED else Status.FAILED
            break
    return RiccatiResult(status, done, float(work.progress[DUAL_ERROR]))
