"""A dynamic programme over charge, which picks the basin that a local solver then polishes.

From each level of a grid it tries every level in reach, and also the powers at which optimal plans tend
to sit and which fall between levels: the limits of the cell and of the site, idle, and no grid exchange.
"""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import inline, inner, kernel
from ivqnlp._support.lanes import clip
from ivqnlp.errors import InputError
from ivqnlp.feasibility.dispatch import dispatch
from ivqnlp.physics.cell_step import step_between
from ivqnlp.physics.converter import dc_power_for
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.equations import end_value
from ivqnlp.program.index import Stages
from ivqnlp.program.moves import CHARGE, DISCHARGE, furthest
from ivqnlp.program.ranges import battery_power_range

_FEWEST_LEVELS, _MOST_LEVELS = 401, 2001
_LEVELS_PER_UNIT_POWER = 20
_MOST_STATES = 50_000_000  # steps times levels: 400 MB
_COST_SAMPLES = 129
_SPECIALS = 4
_STEPS_PER_SLICE = 32


class Grid(NamedTuple):
    lowest: float
    spacing: float
    penalty: float  # per unit of power beyond a limit; finite, so that values can be interpolated
    value: Floats  # [step edge, level]: the cost to go
    # The moves from each level, and in one more row from any SOC: the cell's furthest discharge,
    # the levels from `first` on, and its furthest charge.
    first: Ints
    moves: Ints
    soc: Floats
    power: Floats
    # The present step: its cost sampled over the site's range of power, and at the special powers.
    sampled: Floats
    special: Floats  # [(power, cost), n]; the first two bound the range


class Path(NamedTuple):
    soc: Floats  # at the end of each step
    slope: Floats  # of the cost to go, at the start of each step
    levels: int


def search_grid(scaled: ScaledSite, stages: Stages, deadline: float) -> Path | None:
    """The cheapest path that the grid knows, or None if time ran out."""
    grid = _new_grid(scaled, stages)
    steps, levels = len(grid.value) - 1, grid.value.shape[1]
    grid.value[-1] = [-end_value(stages, grid.lowest + grid.spacing * level) for level in range(levels)]
    for stop in range(steps, 0, -_STEPS_PER_SLICE):
        if perf_counter() > deadline:
            return None
        _sweep_back(scaled, stages, grid, max(stop - _STEPS_PER_SLICE, 0), stop)
    path = Path(np.empty(steps), np.empty(steps), levels)
    _follow(scaled, stages, grid, path.soc, path.slope)
    return path


def _new_grid(scaled: ScaledSite, stages: Stages) -> Grid:
    rate, start = stages.given[ix.RATE], stages.start_soc
    fastest_in, fastest_out = (
        1.01 * scaled.max_charge_current,
        1.01 * scaled.out_factor * scaled.max_discharge_current,
    )
    lowest = max(min(stages.lower[ix.SOC].min(), start), start - fastest_out * (1 / rate).sum())
    highest = min(max(stages.upper[ix.SOC].max(), start), start + fastest_in * (1 / rate).sum())
    wanted = (highest - lowest) * np.median(rate) * _LEVELS_PER_UNIT_POWER
    levels = int(np.clip(wanted, _FEWEST_LEVELS, _MOST_LEVELS))
    if levels * len(rate) > _MOST_STATES:
        raise InputError(
            f'search="global" covers at most {_MOST_STATES // levels:,} steps of this step_h, '
            f"not {len(rate):,}. Shorten the horizon or lengthen the steps."
        )
    spacing = float(highest - lowest) / (levels - 1)
    width = min(levels, int((fastest_in + fastest_out) / rate.min() / spacing) + 2) + 2
    dearest = max(np.abs(stages.cost).max(), np.abs(stages.given[ix.BUY :]).max(), 1.0)
    dearest += (abs(stages.end_slope) + abs(stages.end_curvature)) / rate.min()
    return Grid(
        float(lowest),
        spacing,
        10.0 * float(dearest),
        np.zeros((len(rate) + 1, levels)),
        np.zeros(levels + 1, dtype=np.int64),
        np.zeros(levels + 1, dtype=np.int64),
        np.zeros((levels + 1, width)),
        np.zeros((levels + 1, width)),
        np.zeros(_COST_SAMPLES),
        np.zeros((2, _SPECIALS)),
    )


@inline
def _between(values: Floats, position: float) -> float:
    n = int(clip(position, 0.0, len(values) - 2.0))
    return values[n] + (position - n) * (values[n + 1] - values[n])


@inner
def _list_moves(scaled: ScaledSite, stages: Stages, grid: Grid, k: int, s: float, row: int) -> None:
    top = grid.lowest + grid.spacing * (grid.value.shape[1] - 1)
    emptiest = clip(furthest(scaled, stages, k, s, DISCHARGE, math.inf)[0], grid.lowest, top)
    fullest = clip(furthest(scaled, stages, k, s, CHARGE, -math.inf)[0], emptiest, top)
    first = math.ceil((emptiest - grid.lowest) / grid.spacing)
    count = int((fullest - grid.lowest) / grid.spacing) - first + 3
    grid.first[row], grid.moves[row] = first, count
    for n in range(count):
        e = clip(grid.lowest + grid.spacing * (first + n - 1), emptiest, fullest)
        grid.soc[row, n] = e
        grid.power[row, n] = step_between(scaled, stages.given[ix.RATE, k], s, e)[0]


@inner
def _price_step(scaled: ScaledSite, stages: Stages, grid: Grid, k: int) -> None:
    least, most = battery_power_range(scaled, stages, k, True)
    least, most = (
        clip(least, scaled.min_power, scaled.max_power),
        clip(most, scaled.min_power, scaled.max_power),
    )
    no_exchange = (
        dc_power_for(scaled.loss, stages.given[ix.AC_DEMAND, k]).value - stages.given[ix.DC_SOURCE, k]
    )
    for n, power in enumerate((least, most, 0.0, no_exchange)):
        grid.special[0, n] = clip(power, least, most)
        grid.special[1, n] = dispatch(scaled, stages, k, grid.special[0, n]).cost
    for n in range(_COST_SAMPLES):
        grid.sampled[n] = dispatch(scaled, stages, k, least + (most - least) * n / (_COST_SAMPLES - 1)).cost


@inner
def _best_move(grid: Grid, k: int, row: int) -> tuple[float, float]:
    """The least cost from here on, and the SOC that it moves to."""
    ahead, power, soc = grid.value[k + 1], grid.power[row], grid.soc[row]
    least, most, last = grid.special[0, 0], grid.special[0, 1], grid.moves[row] - 1
    per_power = (_COST_SAMPLES - 1) / max(most - least, 1e-12)
    best, choice = math.inf, soc[0]
    level = grid.first[row] - 1
    for n in range(1, last):
        if least <= power[n] <= most:
            total = _between(grid.sampled, (power[n] - least) * per_power) + ahead[level + n]
            if total < best:
                best, choice = total, soc[n]

    for n in (0, last):
        allowed = clip(power[n], least, most)
        total = _between(grid.sampled, (allowed - least) * per_power) + grid.penalty * abs(power[n] - allowed)
        total += _between(ahead, (soc[n] - grid.lowest) / grid.spacing)
        if total < best:
            best, choice = total, soc[n]

    for n in range(_SPECIALS):
        wanted = grid.special[0, n]
        if power[last] < wanted < power[0]:
            above, below = 0, last
            while below - above > 1:
                middle = (above + below) // 2
                above, below = (middle, below) if power[middle] > wanted else (above, middle)
            e = soc[above] + (soc[below] - soc[above]) * (power[above] - wanted) / (
                power[above] - power[below]
            )
            total = grid.special[1, n] + _between(ahead, (e - grid.lowest) / grid.spacing)
            if total < best:
                best, choice = total, e
    return best, choice


@inline
def _same_moves(stages: Stages, k: int) -> bool:
    """Whether the cell can do in step k just what it can in the next."""
    same_length = abs(stages.given[ix.RATE, k] / stages.given[ix.RATE, k + 1] - 1.0) < 1e-9
    same_floor = stages.lower[ix.VOLTAGE, k] == stages.lower[ix.VOLTAGE, k + 1]
    return same_length and same_floor and stages.upper[ix.VOLTAGE, k] == stages.upper[ix.VOLTAGE, k + 1]


@kernel
def _sweep_back(scaled: ScaledSite, stages: Stages, grid: Grid, first: int, stop: int) -> None:
    last = len(grid.value) - 2
    for k in range(stop - 1, first - 1, -1):
        _price_step(scaled, stages, grid, k)
        for level in range(grid.value.shape[1]):
            s = grid.lowest + grid.spacing * level
            outside = abs(s - clip(s, stages.lower[ix.SOC, k], stages.upper[ix.SOC, k]))
            grid.value[k + 1, level] += grid.penalty * stages.given[ix.RATE, k] * outside
            if k == last or not _same_moves(stages, k):
                _list_moves(scaled, stages, grid, k, s, level)
        for level in range(grid.value.shape[1]):
            grid.value[k, level] = _best_move(grid, k, level)[0]


@kernel
def _follow(scaled: ScaledSite, stages: Stages, grid: Grid, soc: Floats, slope: Floats) -> None:
    s, row = stages.start_soc, grid.value.shape[1]
    for k in range(len(soc)):
        _price_step(scaled, stages, grid, k)
        _list_moves(scaled, stages, grid, k, s, row)
        position = (s - grid.lowest) / grid.spacing
        rise = _between(grid.value[k], position + 0.5) - _between(grid.value[k], position - 0.5)
        slope[k] = rise / grid.spacing
        soc[k] = s = _best_move(grid, k, row)[1]
