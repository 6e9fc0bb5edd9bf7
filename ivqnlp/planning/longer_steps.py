"""A program on longer steps, whose plan is the guess for one on very short steps. Only Python runs this."""

import numpy as np

from ivqnlp.model.series import BUY_PRICE, SELL_PRICE, SERIES, STEP_H
from ivqnlp.planning.local import WARM_SHARE, guess_from, point_on_path
from ivqnlp.program import index as ix
from ivqnlp.program.index import Iterate
from ivqnlp.program.program import Program, new_program
from ivqnlp.program.solution import Solution
from ivqnlp.program.start import Guess

# Where a fill of the battery takes many more steps than this, a step moves too little for the grid to see.
_STEPS_PER_FILL = 400
_FEWEST_MERGED = 3
_MOST_BLURRED = 0.25  # A price may change within at most this share of the long steps.
_TIGHTEST: dict[str, np.ufunc] = {"lowest": np.minimum, "ceiling": np.minimum, "floor": np.maximum}


def steps_to_merge(program: Program) -> int:
    """This is 1 where the program's own steps suit the search, or longer ones would blur its prices."""
    merged = round(program.stages.given[ix.RATE].min() / _STEPS_PER_FILL)
    if merged < _FEWEST_MERGED or program.recovery_steps:
        return 1
    price_changes = np.diff(program.series[[BUY_PRICE, SELL_PRICE]]).any(axis=0)
    return merged if price_changes.mean() * merged <= _MOST_BLURRED else 1


def coarsened(program: Program, merged: int) -> Program:
    """Each long step has the tightest of its limits, and the mean of every other series."""
    series, step_h = program.series, program.series[STEP_H]
    firsts = np.arange(0, len(step_h), merged)
    long_h = np.add.reduceat(step_h, firsts)
    longer = np.add.reduceat(series * step_h, firsts, axis=1) / long_h
    longer[STEP_H] = long_h
    for row, kind in enumerate(SERIES[: len(series)]):
        if kind.resampling in _TIGHTEST:
            longer[row] = _TIGHTEST[kind.resampling].reduceat(series[row], firsts)
    return new_program(program.scaled, longer, program.request, None, program.way_back, program.modes)


def refined(coarse: Solution, program: Program, merged: int) -> Guess:
    """Each short step holds the power and the multipliers of the long one that it is part of."""
    source, x = np.arange(program.series.shape[1]) // merged, coarse.point.x
    edges_h, edge_socs = coarse.program.series[STEP_H].cumsum(), x[ix.SOC]
    soc = np.interp(
        program.series[STEP_H].cumsum(), np.r_[0.0, edges_h], np.r_[program.stages.start_soc, edge_socs]
    )
    on_path = point_on_path(program, np.array([soc, (x[ix.POWER_OUT] - x[ix.POWER_IN])[source]]))
    multipliers = (rows.take(source, axis=1) for rows in coarse.point[1:])
    return guess_from(program, Iterate(on_path.x, *multipliers), WARM_SHARE)
