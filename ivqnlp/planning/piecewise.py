"""The preference among ties on a long horizon, piece by piece. Only Python runs this.

A long horizon nearly always has a tie somewhere. Solving only the pieces that have one saves time and memory,
and a tie that is dear to break does not keep the others from being broken.
"""

import itertools
import math

import numpy as np

from ivqnlp._support.jit import in_kernels, portable
from ivqnlp.planning.engine import Engine, for_a_part
from ivqnlp.planning.preference import allowance, may_prefer_another, preferred
from ivqnlp.program import index as ix
from ivqnlp.program import outputs
from ivqnlp.program.solution import Solution, appraise, appraise_into
from ivqnlp.program.spans import cut_point, cut_program, paste_point

_FILLS_PER_PIECE, _SHORTEST_PIECE = 32, 512
_FEWEST_PIECES = 3


@portable
def _all_at_once(engine: Engine, first: Solution, idle_objective: float) -> Solution:
    if not may_prefer_another(first):
        return first
    return preferred(engine, first, idle_objective, allowance(first.program.scaled, first.program.series))


@in_kernels(lambda engine, first, idle_objective: _all_at_once(engine, first, idle_objective))
def tidied(engine: Engine, first: Solution, idle_objective: float) -> Solution:
    """The preferred plan. On a long horizon without links, this changes the arrays of `first`."""
    program, steps = first.program, first.program.series.shape[1]
    if steps < _FEWEST_PIECES * _SHORTEST_PIECE or program.rows is not None or program.recovery_steps:
        return _all_at_once(engine, first, idle_objective)
    pieces = int(steps / max(_FILLS_PER_PIECE * program.stages.given[ix.RATE].mean(), _SHORTEST_PIECE))
    if pieces < _FEWEST_PIECES or not may_prefer_another(first):
        return _all_at_once(engine, first, idle_objective)

    objective, left, work = first.objective, allowance(program.scaled, program.series), 0
    for span in itertools.starmap(slice, itertools.pairwise(_cuts(first, pieces))):
        before, part = _piece(first, span), for_a_part(engine)
        if not (before.ok and may_prefer_another(before)):
            continue
        # Half of what is left stays for the pieces to come.
        after = preferred(part, before, before.objective + (idle_objective - objective), 0.5 * left)
        paste_point(first.point, span, after.point)
        dearer, work = after.objective - before.objective, work + part.iterations * (span.stop - span.start)
        objective, left = objective + dearer, left - min(dearer, 0.5 * left)
    engine.iterations += math.ceil(work / steps)
    marginal_value = first.table[outputs.MARGINAL_VALUE].copy()
    tidy = appraise_into(first.table, program, first.point, first.dual_residual)
    tidy.table[outputs.MARGINAL_VALUE] = marginal_value
    return tidy


def _cuts(solution: Solution, pieces: int) -> list[int]:
    """Cut where a half-full battery discharges. No tie spans that, and its SOC can be met from both sides."""
    scaled, table = solution.program.scaled, solution.table
    steps, middle = table.shape[1] - 1, 0.5 * (scaled.min_resting_soc + scaled.max_resting_soc)
    discharges = table[outputs.BATTERY_KW] > outputs.TRICKLE * scaled.power_kw
    drawback, length = abs(table[outputs.SOC] - middle) + ~discharges, steps // pieces
    earliest = range(length * 3 // 4, length * (pieces - 1), length)
    return [0, *(k + int(np.argmin(drawback[k : k + length // 2])) for k in earliest), steps]


def _piece(solution: Solution, span: slice) -> Solution:
    """It must end where the plan is at that time, so that it fits in whatever else changes."""
    soc = solution.table[outputs.SOC]
    program = cut_program(solution.program, span, soc[span.start])
    if span.stop < len(soc) - 1:
        program.stages.lower[ix.SOC, -1] = program.stages.upper[ix.SOC, -1] = soc[span.stop]
    return appraise(program, cut_point(solution.point, span), solution.dual_residual)
