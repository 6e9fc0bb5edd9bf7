"""The preference among ties on a long horizon, piece by piece. A kernel takes the horizon whole.

A long horizon nearly always has a tie somewhere. Solving only the pieces that have one saves time and memory,
and a tie that is dear to break does not keep the others from being broken.
"""

import itertools
import math

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import in_kernels, portable
from ivqnlp.model.series import STEP_H
from ivqnlp.planning.engine import Engine, for_a_part, is_exhausted
from ivqnlp.planning.preference import allowance, may_prefer_another, preferred
from ivqnlp.planning.rounded_corner import rounding_gain
from ivqnlp.program import index as ix
from ivqnlp.program import outputs
from ivqnlp.program.options import HAIR
from ivqnlp.program.solution import Solution, appraise, appraise_into
from ivqnlp.program.spans import cut_point, cut_program, paste_point

_FILLS_PER_PIECE, _SHORTEST_PIECE = 32, 512
_FEWEST_PIECES = 3


@portable
def _mean_step_h(series: Floats) -> float:
    """NumPy and Numba would round `mean` apart."""
    return float(series[STEP_H].cumsum()[-1]) / series.shape[1]


@portable
def _all_at_once(engine: Engine, first: Solution, idle_objective: float) -> Solution:
    scaled, series = first.program.scaled, first.program.series
    return preferred(engine, first, idle_objective, allowance(scaled, series), _mean_step_h(series))


@in_kernels(lambda engine, first, idle_objective: _all_at_once(engine, first, idle_objective))
def tidied(engine: Engine, first: Solution, idle_objective: float) -> Solution:
    """The plan that is preferred to `first`. On a long horizon without links, this changes its arrays."""
    program, steps = first.program, first.program.series.shape[1]
    if steps < _FEWEST_PIECES * _SHORTEST_PIECE or program.rows is not None or program.recovery_steps:
        return _all_at_once(engine, first, idle_objective)
    spans = _spans(first)
    if len(spans) < _FEWEST_PIECES:
        return _all_at_once(engine, first, idle_objective)

    room, left = idle_objective - first.objective, allowance(program.scaled, program.series)
    mean_step_h, work, part = _mean_step_h(program.series), 0, for_a_part(engine)
    for span in spans:
        before, part.iterations = _piece(first, span), 0
        if before.ok and may_prefer_another(before) and not is_exhausted(part):
            # Half of what is left stays for the pieces to come.
            after = preferred(part, before, before.objective + room, 0.5 * left, mean_step_h)
            paste_point(first.point, span, after.point)
            dearer = after.objective - before.objective
            unreal_gain = rounding_gain(program.scaled, before.program.series, before.table)
            room, left = room - dearer, left - max(dearer - unreal_gain, 0.0)
            work += part.iterations * (span.stop - span.start)
    engine.iterations += math.ceil(work / steps)
    marginal_value = first.table[outputs.MARGINAL_VALUE].copy()
    tidy = appraise_into(first.table, program, first.point, first.dual_residual)
    tidy.table[outputs.MARGINAL_VALUE] = marginal_value
    return tidy


def _spans(solution: Solution) -> list[slice]:
    """Cut only where the battery discharges, as no tie spans that.

    Near half full, that SOC is easy to meet.
    """
    scaled, table, steps = solution.program.scaled, solution.table, solution.table.shape[1] - 1
    length = max(round(_FILLS_PER_PIECE * solution.program.stages.given[ix.RATE].mean()), _SHORTEST_PIECE)
    from_middle = abs(table[outputs.SOC] - 0.5 * (scaled.min_resting_soc + scaled.max_resting_soc))
    discharges = table[outputs.BATTERY_KW] > outputs.TRICKLE * scaled.power_kw
    drawback = np.where(discharges, from_middle, np.inf)
    earliest = range(length * 3 // 4, steps - length, length)
    best = (k + int(drawback[k : k + length // 2].argmin()) for k in earliest)
    return list(itertools.starmap(slice, itertools.pairwise([0, *(k for k in best if discharges[k]), steps])))


def _piece(solution: Solution, span: slice) -> Solution:
    """It must end where the plan is at that time, so that it fits in whatever else changes."""
    soc = solution.table[outputs.SOC]
    program = cut_program(solution.program, span, soc[span.start])
    if span.stop < len(soc) - 1:
        program.stages.lower[ix.SOC, -1], program.stages.upper[ix.SOC, -1] = (
            soc[span.stop] - HAIR,
            soc[span.stop],
        )
    return appraise(program, cut_point(solution.point, span), solution.dual_residual)
