"""The interior-point iteration."""

from ivqnlp._jit import kernel
from ivqnlp._typing import Floats
from ivqnlp.nlp import layout as at
from ivqnlp.nlp.equations import uses
from ivqnlp.nlp.layout import Iterate, Stages
from ivqnlp.nlp.plant import Plant
from ivqnlp.solvers.riccati import barrier, line_search, newton
from ivqnlp.solvers.riccati.residuals import linearise_at, optimality
from ivqnlp.solvers.riccati.workspace import DUAL_ERROR, ITERATIONS, MU, PRIMAL_ERROR, SETBACKS, Workspace

PAUSED, CONVERGED, STUCK = range(3)


@kernel
def iterate(
    plant: Plant, stages: Stages, point: Iterate, work: Workspace, tol: float, budget: int, T: Floats
) -> int:
    progress = work.progress
    x, y, z_lower, z_upper = point
    soc_unit = min(1.0, 1.0 / stages.given[at.RATE, -1])
    feasibility = linearise_at(plant, stages, x, y, work)
    mu = progress[MU]
    last = 0.0
    for _ in range(budget):
        errors = optimality(stages, point, work, soc_unit)
        scale = max(1.0, 0.1 * feasibility.largest_multiplier)
        progress[PRIMAL_ERROR] = feasibility.worst
        progress[DUAL_ERROR] = max(errors.stationarity / scale, errors.worst_gap)
        if max(feasibility.worst, progress[DUAL_ERROR]) <= tol:
            return CONVERGED

        if T[4] == 0:
            while (
                mu > 0.1 * tol
                and max(feasibility.worst, errors.stationarity / scale, errors.worst_gap - mu) <= T[5] * mu
            ):
                mu = max(0.1 * tol, min(T[6] * mu, mu ** T[7]))
                line_search.clear_filter(work)
        else:
            sigma = max(T[6] * min(1.0, errors.mean_gap ** (T[7] - 1)), T[9] * (1.0 - last) ** T[10])
            new = max(
                0.1 * tol,
                sigma * errors.mean_gap,
                max(feasibility.worst, T[11] * errors.stationarity / scale) ** T[12] / T[5],
            )
            if new < T[13] * mu or (new == 0.1 * tol and new < mu):
                mu = new
                line_search.clear_filter(work)
        progress[MU] = mu

        for j in range(at.SLOTS):
            if uses(stages, j):
                barrier.linearise(
                    j,
                    mu,
                    x,
                    stages.lower,
                    stages.upper,
                    z_lower,
                    z_upper,
                    work.gradient,
                    work.stiffness,
                    work.compliance,
                    work.direction,
                )
        corrected = newton.sweep_back(plant, stages, work, mu > T[8])
        newton.sweep_forward(plant, stages, work)
        direction = line_search.measure_direction(stages, point, work, mu)

        ylen = (
            direction.dual_length
            if T[14] == 0
            else (direction.length if T[14] == 1 else max(direction.length, direction.dual_length))
        )
        for row in range(at.ROWS):
            for k in range(y.shape[1]):
                y[row, k] += ylen * work.dual_direction[row, k]
        length = direction.length
        before = feasibility.total
        for n in range(12):
            change = line_search.try_step(stages, x, work, mu, direction, length)
            feasibility = linearise_at(plant, stages, work.trial, y, work)
            if line_search.accepts(work, before, feasibility.total, change, length * direction.barrier_slope):
                break
            if n == 11:
                progress[SETBACKS] += 1
                line_search.clear_filter(work)
            else:
                length *= 0.5
        if T[15]:
            print(
                int(progress[ITERATIONS]),
                mu,
                errors.mean_gap,
                errors.worst_gap,
                errors.stationarity,
                progress[PRIMAL_ERROR],
                direction.length,
                length,
                direction.dual_length,
                corrected,
            )
        if not feasibility.total < 1e30 or progress[SETBACKS] > 5 or feasibility.largest_multiplier > 1e12:
            return STUCK
        last = min(length, direction.dual_length)
        for j in range(at.SLOTS):
            if uses(stages, j):
                barrier.take_step(
                    j,
                    mu,
                    direction.dual_length,
                    x,
                    stages.lower,
                    stages.upper,
                    z_lower,
                    z_upper,
                    work.direction,
                    work.trial,
                )
        progress[ITERATIONS] += 1
    return PAUSED
