"""The dynamic programme: the cost to go back through the steps, and the cheapest path forward."""

import functools
import math
from typing import NamedTuple

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import hot_kernel, inline, inner
from ivqnlp._support.lanes import (
    WIDTH,
    Lanes,
    clip,
    interpolate,
    lane,
    lanes,
    larger,
    read,
    smaller,
    splat,
    write,
)
from ivqnlp.feasibility.dispatch import PATH_POWER, PATH_SOC
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.equations import end_value
from ivqnlp.program.index import Stages
from ivqnlp.program.ranges import battery_power_range
from ivqnlp.program.tolerances import CERTAIN
from ivqnlp.solvers.grid.cell_table import CellTable, energy_at, soc_at
from ivqnlp.solvers.grid.menu import COSTS, ENTRY_COUNT, FIRST, POWERS, SAMPLE_COUNT, write_menu
from ivqnlp.solvers.grid.moves import (
    Moves,
    Pacing,
    clipped,
    end_at,
    end_at_either,
    end_limits,
    keep_moves,
    kept_moves,
    moves_from,
    start_limit,
)

# Rows of `Grid.edges`. A SOFT_FLOOR is a SOC that may be missed at a price.
LOWEST, HIGHEST, SOFT_FLOOR, EDGE_ROWS = range(4)
PATH_SLOPE = PATH_POWER + 1  # This further row of a path is the slope of the cost to go at each step's end.
_SETTLED = 1e-6  # An end of the range that is this near to its bound counts as on it.
_ROUNDING, _RULED_OUT = 1e-9, 1e15
_LEAST_SHARE_OF_KEPT = 0.7
_LEVELS_PER_SAMPLE = 2.4  # Closer samples found no better plans, as the polish moves between them.
_LEVELS_PER_SAMPLE_WITH_GAPS = 1.5  # The polish cannot cross the gap below a least power.
_FEWEST_SAMPLES_PER_POWER = 4.0  # However short the step, the menu samples a unit of power so often.

# The converter on, off, and on in the other direction. Without a least power, the first has both directions.
Choices = tuple[Stages, Stages, Stages]
_ON, _OFF, _ON_REVERSED = range(3)


class Grid(NamedTuple):
    """The levels of each edge are evenly spaced between its own lowest and highest energy."""

    cell: CellTable
    levels: int
    choices: int
    penalty: float  # A unit of energy beyond a limit costs this. It is finite, so that values interpolate.
    shortfall_cost: float
    edges: Floats  # [row, edge]
    values: Floats  # [edge of the present segment, level]. Each row ends with a spare, for `interpolate`.
    menus: Floats  # [step of the present segment, choice, POWERS or COSTS, entry]
    moves: Floats  # [block of levels, field, lane], for the present step.


class Ahead(NamedTuple):
    """Where to read the cost to go at a step's end."""

    first: int
    lowest: float
    per_energy: float
    last_level: float
    penalty: float  # This is per unit of power over the step.


@inline
def _pacing(scaled: ScaledSite, stages: Stages, k: int) -> Pacing:
    rate, leak = stages.given[ix.RATE, k], stages.given[ix.LEAK, k]
    return Pacing(rate, (rate - leak) / (rate + leak), scaled.out_factor, scaled.in_factor)


@inner
def _power_range(scaled: ScaledSite, choices: Choices, count: int, k: int) -> tuple[float, float]:
    least, most = math.inf, -math.inf
    for choice in range(count):
        low, high = battery_power_range(scaled, choices[choice], k, True)
        least, most = min(least, low), max(most, high)
    return least, most


@hot_kernel
def bound_edges(scaled: ScaledSite, choices: Choices, grid: Grid) -> None:
    """Narrow each edge to the energies that the start can reach, and from which the end can be reached."""
    stages, cell, edges = choices[0], grid.cell, grid.edges
    low = high = edges[LOWEST, 0] = edges[HIGHEST, 0] = energy_at(scaled, stages.start_soc)
    bounds, floor, ceiling = (math.nan, math.nan), 0.0, 0.0
    for k in range(edges.shape[1] - 1):
        if bounds != (stages.lower[ix.SOC, k], stages.upper[ix.SOC, k]):
            bounds = stages.lower[ix.SOC, k], stages.upper[ix.SOC, k]
            floor, ceiling = energy_at(scaled, bounds[0]), energy_at(scaled, bounds[1])
        least, most = _power_range(scaled, choices, grid.choices, k)
        # At the ends of its range, a battery that may rest stays there. That saves most of the work.
        if not (
            low == floor and high >= ceiling - _SETTLED and least <= 0.0 <= most and scaled.leak_per_h == 0.0
        ):
            moves = moves_from(
                cell,
                _pacing(scaled, stages, k),
                lanes(low, high, low, high),
                -1.0,
                2.0,
                max(-least, most, 1.0),
            )
            ends = end_at_either(moves, clipped(lanes(most, least, 0.0, 0.0), moves.least, moves.most))
            low, high = lane(ends, 0), lane(ends, 1)
        low = floor if low < floor + _SETTLED else min(low, ceiling)
        high = ceiling if high > ceiling - _SETTLED else max(high, low)
        edges[LOWEST, k + 1], edges[HIGHEST, k + 1] = low, high

    for k in range(edges.shape[1] - 2, 0, -1):
        low, high, step = edges[LOWEST, k + 1], edges[HIGHEST, k + 1], _pacing(scaled, stages, k)
        least, most = _power_range(scaled, choices, grid.choices, k)
        if low <= edges[LOWEST, k] * step.kept and high >= edges[HIGHEST, k] and least <= 0.0 <= most:
            continue
        ends = starts = lanes(low, high, low, high)
        most_out, _, most_in, _ = end_limits(cell, ends)
        for _ in range(3):
            moves = moves_from(cell, step, starts, -1.0, 2.0, max(-least, most, 1.0))
            taken = moves.rest - end_at_either(moves, lanes(least, most, 0.0, 0.0))
            taken = clipped(
                taken, larger(most_in, start_limit(cell, starts)) / step.rate, most_out / step.rate
            )
            starts = (ends + taken) / step.kept
        low = clip(lane(starts, 0), edges[LOWEST, k], edges[HIGHEST, k])
        edges[LOWEST, k], edges[HIGHEST, k] = low, clip(lane(starts, 1), low, edges[HIGHEST, k])


@inline
def _spacing(grid: Grid, edge: int) -> float:
    return (grid.edges[HIGHEST, edge] - grid.edges[LOWEST, edge]) / (grid.levels - 1)


@inline
def _ahead(grid: Grid, edge: int, row: int, rate: float) -> Ahead:
    per_energy = 1.0 / max(_spacing(grid, edge), 1e-12)
    return Ahead(
        row * grid.values.shape[1],
        grid.edges[LOWEST, edge],
        per_energy,
        grid.levels - 1.0,
        grid.penalty / rate,
    )


@inline
def _cost_to_go(grid: Grid, ahead: Ahead, end: Lanes) -> Lanes:
    position = clipped((end - ahead.lowest) * ahead.per_energy, 0.0, ahead.last_level)
    return interpolate(grid.values, ahead.first, position)


@inline
def _try_limit(grid: Grid, ahead: Ahead, moves: Moves, menu: int, wanted: Lanes) -> tuple[Lanes, Lanes]:
    """Go as near to a power as a menu allows, at the cost between its samples. Returns total and power.

    What the menu forces beyond the cell's limits pays the penalty, and moves no energy.
    """
    costs, last = (
        menu + COSTS * grid.menus.shape[3],
        read(grid.menus, menu + COSTS * grid.menus.shape[3]) - 1.0,
    )
    least, most = read(grid.menus, menu + FIRST), read(grid.menus, menu + FIRST + int(last))
    power = clipped(wanted, least, most)
    position = smaller((power - least) * (last / max(most - least, 1e-12)), max(last - 1e-9, 0.0))
    cost = interpolate(grid.menus, costs + FIRST, position)
    possible = clipped(power, moves.least, moves.most)
    cost += ahead.penalty * abs(power - possible)
    return cost + _cost_to_go(grid, ahead, end_at_either(moves, possible)), power


@inline
def _try_entry(grid: Grid, ahead: Ahead, moves: Moves, entry: int) -> Lanes:
    """An entry beyond the cell's limits is ruled out, as the moves do not hold there."""
    power, cost = read(grid.menus, entry), read(grid.menus, entry + COSTS * grid.menus.shape[3])
    end = end_at(moves.rest, moves.out if power >= 0.0 else moves.into, splat(power))
    beyond = larger(larger(power - moves.most, moves.least - power), _ROUNDING) - _ROUNDING
    return cost + _RULED_OUT * beyond + _cost_to_go(grid, ahead, end)


@inline
def _menu_place(grid: Grid, row: int, choice: int) -> int:
    return (row * grid.choices + choice) * 2 * grid.menus.shape[3]


@inner
def _write_menus(scaled: ScaledSite, choices: Choices, grid: Grid, k: int, row: int) -> float:
    """Returns the largest power on any. A mode that cannot serve the step is dropped, unless none can."""
    levels = _LEVELS_PER_SAMPLE_WITH_GAPS if grid.choices > _ON_REVERSED else _LEVELS_PER_SAMPLE
    spacing = levels * max(_spacing(grid, k), _spacing(grid, k + 1)) * choices[0].given[ix.RATE, k]
    spacing, served, largest = clip(spacing, 1e-3, 1.0 / _FEWEST_SAMPLES_PER_POWER), False, 0.1
    for choice in range(grid.choices - 1, -1, -1):
        menu = grid.menus[row, choice]
        if write_menu(scaled, choices[choice], k, spacing, menu) <= CERTAIN or (choice == _ON and not served):
            served, largest = True, max(largest, -menu[POWERS, FIRST], menu[POWERS, int(menu[SAMPLE_COUNT])])
        else:
            menu[ENTRY_COUNT] = 0.0
    return largest


@inline
def _shortfall_cost(grid: Grid, edge: int, level: int) -> float:
    soc = soc_at(grid.cell, grid.edges[LOWEST, edge] + level * _spacing(grid, edge))
    return grid.shortfall_cost * max(grid.edges[SOFT_FLOOR, edge] - soc, 0.0)


@hot_kernel
def value_the_end(stages: Stages, grid: Grid, values: Floats) -> None:
    edge = grid.edges.shape[1] - 1
    for level in range(grid.levels):
        soc = soc_at(grid.cell, grid.edges[LOWEST, edge] + level * _spacing(grid, edge))
        values[level] = _shortfall_cost(grid, edge, level) - end_value(stages, soc)


@functools.partial(hot_kernel, nogil=True)
def sweep_back(scaled: ScaledSite, choices: Choices, grid: Grid, origin: int, first: int, stop: int) -> None:
    """Value the edges from `stop` - 1 down to `first`. The present segment begins at step `origin`."""
    edges, known = grid.edges, (math.nan, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for k in range(stop - 1, first - 1, -1):
        row, step = k - origin, _pacing(scaled, choices[0], k)
        ahead, top_power = (
            _ahead(grid, k + 1, row + 1, step.rate),
            _write_menus(scaled, choices, grid, k, row),
        )
        lowest, spacing, ends = (
            edges[LOWEST, k],
            _spacing(grid, k),
            (edges[LOWEST, k + 1], edges[HIGHEST, k + 1]),
        )
        # Most steps can keep the moves of the one after, even if those serve somewhat larger powers.
        top_power = known[0] if known[0] >= top_power > _LEAST_SHARE_OF_KEPT * known[0] else top_power
        wanted = top_power, step.rate, step.kept, lowest, spacing, ends[0], ends[1]
        if known != wanted:
            known = wanted
            for block in range(len(grid.moves)):
                energy = lowest + spacing * (float(WIDTH * block) + lanes(0.0, 1.0, 2.0, 3.0))
                keep_moves(
                    moves_from(grid.cell, step, energy, ends[0], ends[1], top_power), grid.moves, block
                )
        for block in range(len(grid.moves)):
            moves, level = kept_moves(grid.moves, block), WIDTH * block
            best = splat(math.inf)
            for choice in range(grid.choices):
                menu = _menu_place(grid, row, choice)
                entries = int(read(grid.menus, menu))
                for entry in range(menu + FIRST, menu + FIRST + entries):
                    best = smaller(_try_entry(grid, ahead, moves, entry), best)
                if entries > 0:
                    best = smaller(_try_limit(grid, ahead, moves, menu, moves.least)[0], best)
                if entries > 1:
                    best = smaller(_try_limit(grid, ahead, moves, menu, moves.most)[0], best)
            for n in range(WIDTH):
                write(grid.values, row * grid.values.shape[1] + level + n, lane(best, n))
        for level in range(grid.levels if edges[SOFT_FLOOR, k] > 0.0 else 0):
            grid.values[row, level] += _shortfall_cost(grid, k, level)


@hot_kernel
def follow(
    scaled: ScaledSite,
    choices: Choices,
    grid: Grid,
    first: int,
    stop: int,
    energy: float,
    path: Floats,
    modes: Ints,
) -> float:
    """Take the cheapest move in each step of the present segment. Returns the energy at its end."""
    edges = grid.edges
    for k in range(first, stop):
        row, step = k - first, _pacing(scaled, choices[0], k)
        least, most = _power_range(scaled, choices, grid.choices, k)
        ahead, top_power = _ahead(grid, k + 1, row + 1, step.rate), max(-least, most, 0.1)
        moves = moves_from(
            grid.cell, step, splat(energy), edges[LOWEST, k + 1], edges[HIGHEST, k + 1], top_power
        )
        best, power, chosen = math.inf, 0.0, 0
        # The last one tried wins a tie: that is a kink before a sample, and off before on.
        for choice in (_ON, _ON_REVERSED, _OFF):
            menu = _menu_place(grid, row, min(choice, grid.choices - 1))
            entries = int(read(grid.menus, menu)) if choice < grid.choices else 0
            if entries > 0:
                totals, powers = _try_limit(
                    grid, ahead, moves, menu, lanes(lane(moves.least, 0), lane(moves.most, 0), 0.0, 0.0)
                )
                for n in range(2):
                    if lane(totals, n) <= best:
                        best, power, chosen = lane(totals, n), lane(powers, n), choice
            for entry in range(menu + FIRST, menu + FIRST + entries):
                total = lane(_try_entry(grid, ahead, moves, entry), 0)
                if total <= best:
                    best, power, chosen = total, read(grid.menus, entry), choice

        end = end_at_either(moves, clipped(splat(power), moves.least, moves.most))
        energy = clip(lane(end, 0), edges[LOWEST, k + 1], edges[HIGHEST, k + 1])
        around = clipped(
            (energy - ahead.lowest) * ahead.per_energy + lanes(-1.0, 1.0, 0.0, 0.0), 0.0, ahead.last_level
        )
        values = interpolate(grid.values, ahead.first, around)
        path[PATH_SLOPE, k] = (
            (lane(values, 1) - lane(values, 0)) * ahead.per_energy / (lane(around, 1) - lane(around, 0))
        )
        path[PATH_SOC, k], path[PATH_POWER, k] = soc_at(grid.cell, energy), power
        modes[k] = int(choices[chosen].given[ix.MODE, k])
    return energy
