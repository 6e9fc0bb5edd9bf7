"""Run the dynamic programme in bounded memory, and in slices. Everything here also runs inside a kernel."""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import hot_kernel, in_kernels, portable, zeros
from ivqnlp._support.lanes import WIDTH, clip
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.solvers.grid import menu, sweep
from ivqnlp.solvers.grid.cell_table import CellTable
from ivqnlp.solvers.grid.moves import MOVE_FIELDS
from ivqnlp.solvers.grid.sweep import Choices, Grid

# A longer horizon is cut into segments that take this much memory, and all but the first are valued twice.
_SEGMENT_BYTES = 48_000_000
_FEWEST_SAMPLES = 17
# A slice has so many levels times menu entries: about 0.2 ms before a deadline, and 0.1 s without one.
_HURRIED_SLICE, _LONG_SLICE = 300_000, 150_000_000


class Effort(NamedTuple):
    levels: int
    penalty: float  # Passing a limit costs this many times the dearest thing that it could save.


# A mild penalty blurs the cost to go least. Only a path that no plan could follow calls for the harsh one.
QUICK, FINE, STRICT = Effort(128, 4.0), Effort(1024, 4.0), Effort(1024, 4000.0)


class Path(NamedTuple):
    """If time ran out, it is not `found`, and its arrays hold nothing of use."""

    found: bool
    steps: Floats  # It has the rows of a path in `dispatch`, and `sweep.PATH_SLOPE`.
    modes: Ints


@in_kernels(lambda deadline: False)
def is_past(deadline: float) -> bool:
    """A kernel has no clock, and so no deadline."""
    return perf_counter() > deadline


@portable
def search_grid(
    scaled: ScaledSite,
    choices: Choices,
    count: int,
    cell: CellTable,
    soft_floors: Floats,
    effort: Effort,
    deadline: float,
) -> Path:
    """The cheapest path that the grid knows, with the first `count` choices. `soft_floors` may be empty."""
    stages, steps = choices[0], choices[0].lower.shape[1]
    path = Path(False, zeros(sweep.PATH_SLOPE + 1, steps), np.empty(steps, np.intp))
    levels = effort.levels
    dearest, samples = _sizes(scaled, stages, levels)
    entries = menu.FIRST + samples + menu.KINKS
    length = min(steps, _SEGMENT_BYTES // (8 * (levels + 2 * count * entries)))
    shortfall_cost = scaled.rules.shortfall_price * scaled.energy_kwh / stages.money
    menus = zeros(length * count * 2, entries).reshape(length, count, 2, entries)
    edges, values = zeros(sweep.EDGE_ROWS, steps + 1), zeros(length + 1, levels + 1)
    if len(soft_floors):
        edges[sweep.SOFT_FLOOR, 1:] = soft_floors
    moves = np.empty((levels // WIDTH, MOVE_FIELDS, WIDTH))
    grid = Grid(cell, levels, count, effort.penalty * dearest, shortfall_cost, edges, values, menus, moves)
    sweep.bound_edges(scaled, choices, grid)

    segments = -(-steps // length)
    at_ends = zeros(segments, levels + 1)
    sweep.value_the_end(stages, grid, at_ends[-1])
    slice_steps = 1 + (_LONG_SLICE if deadline == math.inf else _HURRIED_SLICE) // (levels * entries * count)
    energy = edges[sweep.LOWEST, 0]
    # Go back through the segments to the first, and then forward again along the path.
    for turn in range(2 * segments - 1):
        segment = abs(segments - 1 - turn)
        origin, stop = segment * length, min((segment + 1) * length, steps)
        values[stop - origin] = at_ends[segment]
        for end in range(stop, origin, -slice_steps):
            if is_past(deadline):
                return path
            sweep.sweep_back(scaled, choices, grid, origin, max(end - slice_steps, origin), end)
        if turn < segments - 1:
            at_ends[segment - 1] = values[0]
        else:
            energy = sweep.follow(scaled, choices, grid, origin, stop, energy, path.steps, path.modes)
    return Path(True, path.steps, path.modes)


@hot_kernel
def _sizes(scaled: ScaledSite, stages: Stages, levels: int) -> tuple[float, int]:
    """The most that a unit of energy can be worth, and the most samples that a menu needs."""
    dearest, slowest = 1.0, math.inf
    for k in range(stages.lower.shape[1]):
        prices = max(abs(stages.given[ix.BUY, k]), abs(stages.given[ix.SELL, k]), stages.cost[ix.UNSERVED, k])
        # Prices are per unit of power over a step, so compare them per unit of energy.
        dearest = max(dearest, (prices + stages.cost[ix.POWER_OUT, k]) * stages.given[ix.RATE, k])
        slowest = min(slowest, stages.given[ix.RATE, k])
    dearest += abs(stages.end_slope) + abs(stages.end_curvature)
    dearest += scaled.rules.shortfall_price * scaled.energy_kwh / stages.money
    return dearest, int(clip(2.0 * levels / slowest, _FEWEST_SAMPLES, 0.5 * levels))
