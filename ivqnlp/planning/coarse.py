"""A program on longer steps, whose plan is the guess for one on very short steps."""

import numpy as np

from ivqnlp.model.series import STEP_H
from ivqnlp.planning.local import guess_from, point_on_path
from ivqnlp.program import index as ix
from ivqnlp.program.index import Iterate
from ivqnlp.program.program import Program, new_program
from ivqnlp.program.solution import Solution
from ivqnlp.program.start import Guess
from ivqnlp.solvers.riccati.windows import K

# Where filling the battery takes many more steps than this, a step moves too little for the grid to see.
_STEPS_PER_FILL = 400
_FEWEST_MERGED = 3


def steps_to_merge(program: Program) -> int:
    """1 for a program whose own steps suit the search."""
    merged = round(program.stages.given[ix.RATE].min() / _STEPS_PER_FILL)
    return merged if merged >= _FEWEST_MERGED and not program.recovery_steps else 1


def coarsened(program: Program, merged: int) -> Program:
    series = program.series
    firsts = np.arange(0, series.shape[1], merged)
    step_h = np.add.reduceat(series[STEP_H], firsts)
    means = np.add.reduceat(series * series[STEP_H], firsts, axis=1) / step_h
    means[STEP_H] = step_h
    return new_program(program.scaled, means, program.request, None, program.way_back, program.modes)


def refined(coarse: Solution, program: Program, merged: int) -> Guess:
    """Each short step holds the power of the long one that it is part of."""
    steps, found = program.series.shape[1], coarse.point
    source = np.arange(steps) // merged
    edges_h = np.r_[0.0, coarse.program.series[STEP_H].cumsum()]
    soc = np.interp(
        program.series[STEP_H].cumsum(), edges_h, np.r_[program.stages.start_soc, found.x[ix.SOC]]
    )
    power = (found.x[ix.POWER_OUT] - found.x[ix.POWER_IN])[source]
    x = point_on_path(program, np.array([soc, power])).x
    return guess_from(program, Iterate(x, *(rows.take(source, axis=1) for rows in found[1:])), K["c2f"])
