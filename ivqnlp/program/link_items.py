"""The links' rows and variables at a point of the program: their values, and where a solver starts them."""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline, inner
from ivqnlp._support.lanes import clip
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.terms import LinkRows, is_row
from ivqnlp.program import index as ix
from ivqnlp.program.index import Iterate
from ivqnlp.program.start import COLD_GAP, ROOM, slacks

# The slot of each quantity that a row can weigh.
SLOT_OF = (ix.SOC, ix.CONVERTER, ix.IMPORT, ix.EXPORT)
# Rows of an array of [field, item]. A row's VALUE is that of its slack variable, and a variable has no Y.
ITEM_FIELDS = VALUE, Y, Z_LOWER, Z_UPPER = range(4)


@inner
def row_value(rows: LinkRows, item: int, x: Floats, values: Floats) -> float:
    """`x` holds the steps' variables, and `values` those of the items."""
    total = 0.0
    for term in range(rows.items[item, t.FIRST_TERM], rows.items[item, t.STOP_TERM]):
        quantity, place = rows.terms[term, t.QUANTITY], rows.terms[term, t.PLACE]
        total += rows.weights[term] * (values[place] if quantity == t.OWN else x[SLOT_OF[quantity], place])
    return total


@inline
def _inside(rows: LinkRows, item: int, value: float, room: float) -> float:
    lower, upper = rows.bounds[item, t.LOWER], rows.bounds[item, t.UPPER]
    margin = min(room, 0.3 * (upper - lower))
    return clip(value, lower + margin, upper - margin)


@hot_kernel
def start_items(rows: LinkRows, point: Iterate, share: float, items: Floats) -> None:
    """Fill `items` to suit the steps of `point`, whose tracks hold `share` of an earlier solution.

    Each variable of a link eases some rows, so it starts just large enough to give them room. At a cold start
    its lower bound bears all of its cost.
    """
    values, room, gap = items[VALUE], (1.0 - share) * ROOM, (1.0 - share) * COLD_GAP
    for item in range(len(values)):
        values[item] = _inside(rows, item, 0.0, room)
    for item in range(len(values)):
        for term in range(rows.items[item, t.FIRST_TERM], rows.items[item, t.STOP_TERM]):
            own = rows.terms[term, t.PLACE]
            if rows.terms[term, t.QUANTITY] == t.OWN and not t.is_day(rows, item):
                value = row_value(rows, item, point.x, values)
                rise = (_inside(rows, item, value, room) - value) / rows.weights[term]
                values[own] = _inside(rows, own, values[own] + max(rise, 0.0), room)

    for item in range(len(values)):
        if is_row(rows, item):
            values[item] = _inside(rows, item, row_value(rows, item, point.x, values), room)
        track, step = rows.items[item, t.TRACK], rows.items[item, t.STEP]
        below, above = slacks(values[item], rows.bounds[item, t.LOWER], rows.bounds[item, t.UPPER])
        items[Y, item] = point.y[ix.ROWS + track, step]
        items[Z_LOWER, item] = gap / below + _if_near(point.z_lower[ix.SLOTS + track, step], below)
        items[Z_LOWER, item] += (1.0 - share) * rows.bounds[item, t.COST]
        items[Z_UPPER, item] = gap / above + _if_near(point.z_upper[ix.SLOTS + track, step], above)


@inline
def _if_near(old_multiplier: float, slack: float) -> float:
    """An old multiplier, cut down if its bound has moved away, to keep the start well centred."""
    return min(old_multiplier, COLD_GAP / slack)


@hot_kernel
def store_items(rows: LinkRows, items: Floats, point: Iterate) -> None:
    """Write the items into the tracks of `point`."""
    for item in range(items.shape[1]):
        track, step = rows.items[item, t.TRACK], rows.items[item, t.STEP]
        point.x[ix.SLOTS + track, step], point.y[ix.ROWS + track, step] = items[VALUE, item], items[Y, item]
        point.z_lower[ix.SLOTS + track, step] = items[Z_LOWER, item]
        point.z_upper[ix.SLOTS + track, step] = items[Z_UPPER, item]
