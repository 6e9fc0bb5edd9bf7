"""What the cell can do in one step, from four energies at once."""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner
from ivqnlp._support.lanes import Lanes, gather, get, lane, lanes, larger, largest, put, smaller
from ivqnlp.solvers.grid import cell_table as c
from ivqnlp.solvers.grid.cell_table import NODES, CellTable

_NEWTON_STEPS = 4
_BRACKET_SHARE = 0.7
_STEEP = 1e12
_BEYOND = 1.2  # With its losses, the cell gives up to this many times the power at its terminals.

MOVE_FIELDS = 9  # `Moves` takes so many `Lanes`.


class Pacing(NamedTuple):
    """One step, as far as the cell is concerned."""

    rate: float
    kept: float  # Self-discharge leaves this share of the energy.
    out_factor: float
    in_factor: float


class Moves(NamedTuple):
    """A power p leads to rest - p·(out[0] + p·(out[1] + p·out[2])), or a negative one by `into`."""

    rest: Lanes
    out: tuple[Lanes, Lanes, Lanes]
    into: tuple[Lanes, Lanes, Lanes]
    least: Lanes  # The cell's limits, and the bounds on the step's end, allow the powers between these two.
    most: Lanes


@inline
def clipped(value: Lanes, lowest: Lanes, highest: Lanes) -> Lanes:
    return larger(smaller(value, highest), lowest)


@inline
def _look_up(table: CellTable, columns: Floats, energy: Lanes) -> tuple[tuple[Lanes, ...], Lanes]:
    """The columns at the node below each energy, and how far past that node it lies."""
    position = clipped(energy * table.nodes_per_energy, 0.0, NODES - 1.0)
    a, b, d, e = (
        int(lane(position, 0)),
        int(lane(position, 1)),
        int(lane(position, 2)),
        int(lane(position, 3)),
    )
    return gather(columns, (a, b, d, e)), position - lanes(float(a), float(b), float(d), float(e))


@inline
def end_limits(table: CellTable, energy: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The largest rates out and in with which a step may end at an energy, each with its slope."""
    row, past = _look_up(table, table.limits, energy)
    out_slope, in_slope, per = row[c.MOST_OUT_SLOPE], row[c.MOST_IN_SLOPE], table.nodes_per_energy
    return (
        row[c.MOST_OUT] + past * out_slope,
        larger(out_slope, 0.0) * per,
        row[c.MOST_IN] + past * in_slope,
        larger(in_slope, 0.0) * per,
    )


@inline
def start_limit(table: CellTable, energy: Lanes) -> Lanes:
    """The largest rate in with which a step may start at an energy."""
    return _look_up(table, table.states, energy)[0][c.MOST_IN_AT_START]


@inline
def end_at(rest: Lanes, terms: tuple[Lanes, Lanes, Lanes], power: Lanes) -> Lanes:
    return rest - power * (terms[0] + power * (terms[1] + power * terms[2]))


@inline
def end_at_either(moves: Moves, power: Lanes) -> Lanes:
    """`end_at` for powers of either sign."""
    return end_at(end_at(moves.rest, moves.out, larger(power, 0.0)), moves.into, smaller(power, 0.0))


@inline
def _power_for(terms: tuple[Lanes, Lanes, Lanes], taken: Lanes) -> Lanes:
    """The power that takes out so much energy, by Newton's method."""
    power = taken / terms[0]
    for _ in range(2):
        slope = terms[0] + power * (2.0 * terms[1] + 3.0 * power * terms[2])
        power += end_at(taken, terms, power) / larger(slope, 0.2 * terms[0])
    return power


@inline
def _closer(
    end: Lanes, bracket: tuple[Lanes, Lanes], lacking: Lanes, slope: Lanes
) -> tuple[Lanes, tuple[Lanes, Lanes]]:
    """A Newton step that stays well inside a bracket. Without one it can swing about a bend in the limit."""
    # Lanes cannot branch. So a steep line moves only that side of the bracket on which `end` lies.
    below = larger(end + _STEEP * smaller(lacking, 0.0), bracket[0])
    above = smaller(end + _STEEP * larger(lacking, 0.0), bracket[1])
    step = clipped(lacking / (1.0 + slope), _BRACKET_SHARE * (below - end), _BRACKET_SHARE * (above - end))
    return end + step, (below, above)


@inner
def moves_from(
    table: CellTable, step: Pacing, energy: Lanes, lowest: float, highest: float, top_power: float
) -> Moves:
    """`lowest` and `highest` bound the step's end. The site takes no more than the power `top_power`."""
    rest, per_rate = energy * step.kept, 1.0 / step.rate
    # The furthest discharge ends at the e with e + most_out(e) / rate = rest. A charge mirrors that.
    most_out, _, most_in, _ = end_limits(table, rest)
    low = larger(rest - most_out * per_rate, smaller(rest, table.emptiest))
    high = smaller(rest - most_in * per_rate, larger(rest, table.fullest))
    # Where the cell allows far more than the site takes, the first estimate is good enough.
    reach = top_power * per_rate
    spare = smaller(
        end_limits(table, rest - _BEYOND * reach)[0], -end_limits(table, rest + _BEYOND * reach)[2]
    )
    low_bracket, high_bracket = (low, rest), (rest, high)
    for _ in range(_NEWTON_STEPS if largest(-spare) > -_BEYOND * top_power else 0):
        limit, slope, _, _ = end_limits(table, low)
        low, low_bracket = _closer(low, low_bracket, rest - low - limit * per_rate, slope * per_rate)
        _, _, limit, slope = end_limits(table, high)
        high, high_bracket = _closer(high, high_bracket, rest - high - limit * per_rate, slope * per_rate)
    high = smaller(high, rest - start_limit(table, rest) * per_rate)

    # The loss is that half way along the longest move. A shorter one has little loss to get wrong.
    half_node = 0.5 / table.nodes_per_energy
    down = _look_up(table, table.losses, 0.5 * (rest + larger(low, rest - reach)) + half_node)[0]
    up = _look_up(table, table.losses, 0.5 * (rest + smaller(high, rest + reach)) + half_node)[0]
    none = 0.0 * rest
    out = none + step.out_factor * per_rate, down[c.OUT_FIRST] * per_rate, down[c.OUT_SECOND] * per_rate
    into = none + step.in_factor * per_rate, up[c.IN_FIRST] * per_rate, -up[c.IN_SECOND] * per_rate

    # Where the bounds lie beyond the cell's reach they win, so that a move always ends on the grid.
    far = 2.0 * reach
    most = clipped(rest - clipped(low, lowest, highest), -far, far)
    least = clipped(rest - clipped(high, lowest, highest), -far, far)
    least_power, most_power = _power_for(into, smaller(least, 0.0)), _power_for(out, larger(most, 0.0))
    if largest(larger(least, -most)) > 0.0:  # Only seldom is the battery not allowed to rest.
        least_power += _power_for(out, larger(least, 0.0))
        most_power += _power_for(into, smaller(most, 0.0))
    return Moves(rest, out, into, least_power, most_power)


@inline
def keep_moves(moves: Moves, kept: Floats, block: int) -> None:
    for n, value in enumerate((moves.rest,) + moves.out + moves.into + (moves.least, moves.most)):  # noqa: RUF005
        put(kept, block, n, value)


@inline
def kept_moves(kept: Floats, block: int) -> Moves:
    out = get(kept, block, 1), get(kept, block, 2), get(kept, block, 3)
    into = get(kept, block, 4), get(kept, block, 5), get(kept, block, 6)
    return Moves(get(kept, block, 0), out, into, get(kept, block, 7), get(kept, block, 8))
