"""From the links' rows to a `Border`, and its items back."""

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import hot_kernel, inline, inner, portable
from ivqnlp._support.lanes import WIDTH
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.terms import LinkRows, is_row
from ivqnlp.program import link_items
from ivqnlp.program.index import Iterate, Stages, uses
from ivqnlp.program.link_items import SLOT_OF, start_items, store_items
from ivqnlp.program.start import COLD_GAP, slacks
from ivqnlp.solvers.riccati import workspace as w
from ivqnlp.solvers.riccati.border import arrays as b
from ivqnlp.solvers.riccati.border.arrays import Border, Terms
from ivqnlp.solvers.riccati.border.covariance import COVARIANCE
from ivqnlp.solvers.riccati.stage.fields import slot_fields
from ivqnlp.solvers.riccati.stage.response import RESPONSE_FIELDS
from ivqnlp.solvers.riccati.stage.transfer import centred, fillers, set_one, set_slot
from ivqnlp.solvers.riccati.tuning import TUNING

_ITEM_FIELDS, _OPERATION_COLUMNS = len(link_items.ITEM_FIELDS), len(b.OPERATION_COLUMNS)
# A step's operations go in this order: what it weighs, the step itself, and what follows it.
_WEIGHING, _CROSSING, _FOLLOWING, _PHASES = range(4)


@inline
def _flat_place(k: int, fields: int, first: int) -> int:
    return ((k >> 2) * fields + first) * WIDTH + (k & 3)


@inline
def _is_live(rows: LinkRows, stages: Stages, term: int) -> bool:
    """A slot that no step uses is 0 throughout, and has no place in the workspace."""
    quantity = rows.terms[term, t.QUANTITY]
    return quantity == t.OWN or uses(stages, SLOT_OF[quantity])


@hot_kernel
def load_border(rows: LinkRows, stages: Stages, state: Floats, point: Iterate, share: float) -> Border:
    """`share` says how much of `point` is an earlier solution."""
    start = np.empty((_ITEM_FIELDS, len(rows.items)))
    start_items(rows, point, share, start)
    items = np.zeros((-(-len(rows.items) // WIDTH), b.ITEM_FIELDS, WIDTH))
    _load_items(rows, start, (1.0 - share) * COLD_GAP, items)

    own = live = 0
    for term in range(len(rows.terms)):
        own += rows.terms[term, t.QUANTITY] == t.OWN
        live += _is_live(rows, stages, term)
    row, place, weight, costs = (
        np.empty(live, np.intp),
        np.empty(live, np.intp),
        np.empty(live),
        np.empty(live - own),
    )
    of_steps, of_items = (
        Terms(row[own:], place[own:], weight[own:]),
        Terms(row[:own], place[:own], weight[:own]),
    )
    _list_terms(rows, stages, state.shape[1], of_steps, of_items, costs)

    operations, weights, registers = _schedule(rows, stages)
    chunks, response = -(-registers // WIDTH), np.zeros((len(state), RESPONSE_FIELDS, WIDTH))
    record = np.empty((point.x.shape[1] + len(rows.items), chunks, WIDTH))
    filtered = np.empty((COVARIANCE + registers, chunks, WIDTH))
    return Border(items, of_steps, of_items, costs, operations, weights, response, filtered, record)


@inner
def _load_items(rows: LinkRows, start: Floats, gap: float, items: Floats) -> None:
    for item in range(WIDTH * len(items)):
        if item >= len(rows.items):
            set_slot(items, item, 0, centred(0.0, TUNING.loose_slack, gap))
            continue
        lower, upper, value = (
            rows.bounds[item, t.LOWER],
            rows.bounds[item, t.UPPER],
            start[link_items.VALUE, item],
        )
        below, above = slacks(value, lower, upper)
        fields = (value, below, above, start[link_items.Z_LOWER, item], start[link_items.Z_UPPER, item], 0.0)
        set_slot(items, item, 0, centred(lower, TUNING.pinned_slack, gap) if lower == upper else fields)
        set_one(items, item, b.OWN_COST, rows.bounds[item, t.COST])
        if is_row(rows, item):
            set_one(items, item, b.IS_ROW, 1.0)
            set_one(items, item, b.Y, start[link_items.Y, item])


@inner
def _list_terms(
    rows: LinkRows, stages: Stages, fields: int, of_steps: Terms, of_items: Terms, costs: Floats
) -> None:
    steps = own = 0
    for item in range(len(rows.items)):
        row = _flat_place(item, b.ITEM_FIELDS, 0)
        for term in range(rows.items[item, t.FIRST_TERM], rows.items[item, t.STOP_TERM]):
            quantity, place = rows.terms[term, t.QUANTITY], rows.terms[term, t.PLACE]
            if quantity == t.OWN:
                of_items.row[own], of_items.weight[own] = row, rows.weights[term]
                of_items.place[own] = _flat_place(place, b.ITEM_FIELDS, 0)
                own += 1
            elif _is_live(rows, stages, term):
                first = slot_fields(stages, SLOT_OF[quantity])
                of_steps.row[steps], of_steps.weight[steps] = row, rows.weights[term]
                of_steps.place[steps] = _flat_place(place + fillers(stages), fields, first)
                costs[steps] = stages.cost[SLOT_OF[quantity], place]
                steps += 1


@inline
def _step_of_term(rows: LinkRows, item: int, term: int) -> int:
    """A variable of a link joins a row as early as the row's other terms allow: one that lasts joins last."""
    place = rows.terms[term, t.PLACE]
    if rows.terms[term, t.QUANTITY] != t.OWN:
        return place
    return rows.items[place if rows.items[item, t.TRACK] == t.DAY_TRACK else item, t.STEP]


@portable
def _schedule(rows: LinkRows, stages: Stages) -> tuple[Ints, Floats, int]:
    """The filter's operations in order of time, their weights, and how many registers they need."""
    steps, count = stages.lower.shape[1], len(rows.items)
    # A counting sort by step and phase puts the events in order. Each is a term, a row's end or a step.
    starts, uses_left = np.zeros(_PHASES * steps + 1, np.intp), np.zeros(count, np.intp)
    events = np.empty((len(rows.terms) + count + steps, 2), np.intp)
    for writing in (False, True):
        for k in range(steps):
            _file(starts, events, _PHASES * k + _CROSSING, -1, k, writing)
        for item in range(count):
            for term in range(rows.items[item, t.FIRST_TERM], rows.items[item, t.STOP_TERM]):
                is_own = rows.terms[term, t.QUANTITY] == t.OWN
                if _is_live(rows, stages, term):
                    phase = _PHASES * _step_of_term(rows, item, term) + (_FOLLOWING if is_own else _WEIGHING)
                    _file(starts, events, phase, item, term, writing)
                if is_own and writing:
                    uses_left[rows.terms[term, t.PLACE]] += 1
            if is_row(rows, item):
                _file(starts, events, _PHASES * rows.items[item, t.STEP] + _FOLLOWING, item, -1, writing)
        for n in range(0 if writing else _PHASES * steps):
            starts[n + 1] += starts[n]

    operations = np.empty((len(events) + 2 * count, _OPERATION_COLUMNS), np.intp)
    weights, held, taken = np.zeros(len(operations)), np.zeros(count, np.intp), np.zeros(count + 2, np.intp)
    length, registers = _list_operations(
        rows, fillers(stages), events[: starts[-1]], uses_left, held, taken, operations, weights
    )
    return operations[:length], weights[:length], registers


@inline
def _file(starts: Ints, events: Ints, phase: int, item: int, detail: int, writing: bool) -> None:
    """Count an event of a phase, or on the second pass write it in its place."""
    if writing:
        events[starts[phase], 0], events[starts[phase], 1] = item, detail
    starts[phase + (not writing)] += 1


@inline
def _register(item: int, held: Ints, taken: Ints) -> int:
    """The register that holds an item, which gets the first free one if it has none."""
    if held[item] == 0:
        free = 1
        while taken[free]:
            free += 1
        held[item], taken[free] = free, 1
    return held[item]


@inline
def _emit(operations: Ints, n: int, kind: int, register: int, operand: int) -> int:
    operations[n, b.KIND], operations[n, b.REGISTER], operations[n, b.OPERAND] = kind, register, operand
    return n + 1


@inner
def _list_operations(
    rows: LinkRows,
    filler: int,
    events: Ints,
    uses_left: Ints,
    held: Ints,
    taken: Ints,
    operations: Ints,
    weights: Floats,
) -> tuple[int, int]:
    n = highest = 0
    for event in range(len(events)):
        item, detail = events[event, 0], events[event, 1]
        if item < 0:
            n = _emit(operations, n, b.CROSS, 0, detail + filler)
            continue
        register = _register(item, held, taken)
        highest = max(highest, register)
        if detail < 0:
            n, taken[register] = (
                _emit(operations, n, b.OBSERVE, register, _flat_place(item, b.ITEM_FIELDS, 0)),
                0,
            )
            continue
        quantity, place = rows.terms[detail, t.QUANTITY], rows.terms[detail, t.PLACE]
        if quantity != t.OWN:
            weights[n] = rows.weights[detail]
            n = _emit(operations, n, b.WEIGH, register, (place + filler) << 2 | quantity)
            continue
        if held[place] == 0:
            n = _emit(
                operations, n, b.BIRTH, _register(place, held, taken), _flat_place(place, b.ITEM_FIELDS, 0)
            )
        weights[n], highest = rows.weights[detail], max(highest, held[place])
        n = _emit(operations, n, b.ADD, register, held[place])
        uses_left[place] -= 1
        if uses_left[place] == 0:
            n, taken[held[place]] = _emit(operations, n, b.FORGET, held[place], 0), 0
    return n, highest + 1


@hot_kernel
def store_border(rows: LinkRows, items: Floats, point: Iterate) -> None:
    found = np.empty((_ITEM_FIELDS, len(rows.items)))
    for item in range(len(rows.items)):
        is_fixed = rows.bounds[item, t.LOWER] == rows.bounds[item, t.UPPER]
        for n, field in enumerate((w.X, b.Y, w.Z_LOWER, w.Z_UPPER)):
            found[n, item] = (
                0.0 if is_fixed and n >= link_items.Z_LOWER else items[item >> 2, field, item & 3]
            )
    store_items(rows, found, point)
