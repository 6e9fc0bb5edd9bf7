"""A long horizon without links, solved in overlapping windows. Only Python runs this.

One step length serves a whole solve, so the hardest hour of a year would set the pace for all of it. But a
battery forgets its past whenever it runs full or empty. So two windows soon agree to rounding where they
overlap, and joined there they are a KKT point of the whole. Where two do not, a longer window mends the
break.
"""

import math
from collections.abc import Iterator

import numpy as np

from ivqnlp._support.arrays import Flags, Floats
from ivqnlp.model.series import STEP_H
from ivqnlp.program import index as ix
from ivqnlp.program.index import Iterate, uses
from ivqnlp.program.program import Program, point_at
from ivqnlp.program.spans import cut_point, cut_program, paste_point
from ivqnlp.program.start import COLD, Guess
from ivqnlp.solvers.riccati import method
from ivqnlp.solvers.riccati.driver import OUT_OF_TIME, RiccatiResult, run_riccati

# Windows pay beyond so many steps. With one optimum they save no iterations, but they fit in the cache.
_LONG, _LONG_WITH_ONE_OPTIMUM = 1000, 10_000
# An overlap lasts as long as so many fills of the battery, unless that leaves too few windows.
_FILLS_PER_OVERLAP, _FEWEST_OVERLAPS, _SHORTEST_OVERLAP = 16, 48, 128
_OVERLAPS_PER_STRIDE = 4
_GROWTH = 8  # Each round has windows this many times as long as the one before.
_MENDING_SHARE = 0.999999  # Those start this near to what is there, which is right but for its breaks.
# At a window's end, the worth of charge changes by this many typical prices from empty to full.
_PULL = 100.0
_JOINT_PER_TOLERANCE = 0.01


def suits_windows(program: Program) -> bool:
    steps = program.series.shape[1]
    if steps <= _LONG or program.rows is not None:
        return False
    joints_will_fit = _FEWEST_OVERLAPS * _forgetting_steps(program) <= steps
    return uses(program.stages, ix.SEVERAL_OPTIMA) or (steps > _LONG_WITH_ONE_OPTIMUM and joints_will_fit)


def _forgetting_steps(program: Program) -> int:
    return round(_FILLS_PER_OVERLAP * program.stages.given[ix.RATE].mean())


def run_in_windows(program: Program, guess: Guess, tol: float, most: int, deadline: float) -> RiccatiResult:
    """`run_riccati` for a long horizon. The iterations that it counts are those of the mean step."""
    result = _mended_until_whole(program, guess, tol, most, deadline)
    if result.outcome in (method.CONVERGED, OUT_OF_TIME) or result.iterations >= most:
        return result
    # A window may have had a start from which there is no plan, which says nothing of the whole.
    wasted = result.iterations
    del result
    result = run_riccati(program, guess, tol, most - wasted, deadline)
    return result._replace(iterations=result.iterations + wasted)


def _mended_until_whole(
    program: Program, guess: Guess, tol: float, most: int, deadline: float
) -> RiccatiResult:
    steps, stages, share = program.series.shape[1], program.stages, guess.share
    overlap = max(min(_forgetting_steps(program), steps // _FEWEST_OVERLAPS), _SHORTEST_OVERLAP)
    point = point_at(program, guess)
    # This is true for each step that does not yet fit to the one before.
    is_break, work, residual = np.ones(steps, bool), 0, 0.0
    while is_break.any():
        for span in _spans(steps, overlap):
            if not is_break[span].any():
                continue
            window, old = _window(program, point, span), cut_point(point, span)
            start = Guess(old, window.series[STEP_H], stages.money, share, 0.0) if share else COLD
            length = span.stop - span.start
            allowed = min(most, (most * steps - work) // length)
            new, outcome, iterations, dual_residual = run_riccati(window, start, tol, allowed, deadline)
            work, residual = work + iterations * length, max(residual, dual_residual)
            if outcome != method.CONVERGED:
                return RiccatiResult(point, outcome, math.ceil(work / steps), dual_residual)
            fits = (_mismatch(window, old, new) <= _JOINT_PER_TOLERANCE * tol) & ~is_break[span]
            _splice(point, new, is_break, span, overlap, fits)
        share, overlap = _MENDING_SHARE, _GROWTH * overlap
    return RiccatiResult(point, method.CONVERGED, math.ceil(work / steps), residual)


def _spans(steps: int, overlap: int) -> Iterator[slice]:
    reach = steps - overlap
    count = max(round(reach / (_OVERLAPS_PER_STRIDE * overlap)), 1)
    return (slice(reach * n // count, reach * (n + 1) // count + overlap) for n in range(count))


def _window(program: Program, point: Iterate, span: slice) -> Program:
    """It starts where `point` has got to. Its end has the worth that `point` gives it, and is drawn there."""
    whole, stop, soc = program.stages, span.stop, point.x[ix.SOC]
    window = cut_program(program, span, soc[span.start - 1] if span.start else whole.start_soc)
    if stop == len(soc):
        return window
    rate, voltage = whole.given[ix.RATE, stop], point.x[ix.VOLTAGE, stop] if uses(whole, ix.VOLTAGE) else 1.0
    worth, curvature = -point.y[ix.CELL_BALANCE, stop] * rate * voltage, -_PULL * rate
    drawn = window.stages._replace(end_slope=worth - curvature * soc[stop - 1], end_curvature=curvature)
    return window._replace(stages=drawn)


def _mismatch(window: Program, old: Iterate, new: Iterate) -> Floats:
    """For each step, about the KKT residual of a point that changes from one to the other just before it."""
    powers, cell_rows = slice(ix.POWER_OUT, ix.POWER_IN + 1), slice(ix.DC_BALANCE)
    mismatch = abs(new.x[powers] - old.x[powers]).sum(axis=0)
    mismatch += abs(new.y[cell_rows] - old.y[cell_rows]).sum(axis=0)
    mismatch[1:] += abs(new.x[ix.SOC, :-1] - old.x[ix.SOC, :-1]) * window.stages.given[ix.RATE, 1:]
    return mismatch


def _splice(point: Iterate, new: Iterate, is_break: Flags, span: slice, overlap: int, fits: Flags) -> None:
    """Paste a window's solution between the outermost steps that fit.

    An end that has none becomes a break.
    """
    places, length = np.flatnonzero(fits), len(fits)
    early, late = places[places < overlap], places[places >= length - overlap]
    is_first, is_last = span.start == 0, span.stop == len(is_break)
    first = 0 if is_first or not len(early) else early[0]
    stop = length if is_last or not len(late) else late[-1]
    kept = slice(span.start + first, span.start + stop)
    paste_point(point, kept, cut_point(new, slice(first, stop)))
    is_break[kept] = False
    is_break[kept.start] = not (is_first or len(early))
    if not (is_last or len(late)):
        is_break[span.stop] = True
