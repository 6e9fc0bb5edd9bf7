"""What every link is given, and the rows that it writes."""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import inline, inner
from ivqnlp.physics.links.clock import Clock
from ivqnlp.physics.scaled_site import FAR

# The links that can be broken, by the name and the unit that the user knows. They are the rows of an excess.
HARD_LINKS = {"trading_block_h": "kW", "ramp_kw_per_min": "kW", "max_cycles_per_day": "cycles"}
BLOCKS, RAMP, CYCLES = range(len(HARD_LINKS))

# Entries of `Links.memory`, which holds NaN for what is not known.
BLOCK_KW, LAST_KW, LAST_HELD_H, CYCLES_TODAY, FIRST_METER = range(5)
# From FIRST_METER on, each demand charge has these.
METER_ENTRIES = PEAK_KW, DRAWN_KWH = range(2)
PER_METER = len(METER_ENTRIES)

# Columns of `Links.charges`. WEEKDAYS has a bit for each day, from Monday.
CHARGE_COLUMNS = PRICE_PER_KW, INTERVAL_H, FROM_HOUR, TO_HOUR, WEEKDAYS, MONTHLY = range(6)


class Links(NamedTuple):
    """The links of one horizon. A limit that is not set is infinite, and a length or a price is 0."""

    clock: Clock
    memory: Floats
    charges: Floats
    block_h: float
    ramp_kw_per_min: float
    max_cycles_per_day: float
    self_discharge_per_h: float
    shortfall_price: float
    excess_price: float  # Above 0, every link may be broken at this price per kWh. So may the SOC's ceilings.


class Course(NamedTuple):
    """What a plan or a replay does in each step. The SOC has one more value, as it lies on the edges."""

    import_kw: Floats
    export_kw: Floats
    converter_kw: Floats
    soc: Floats


class Leeway(NamedTuple):
    """What the first step may do in place of what a course has it do."""

    least_import_kw: float  # An export is a negative import.
    most_import_kw: float
    least_converter_kw: float
    most_converter_kw: float
    most_soc_change: float


class Setting(NamedTuple):
    """What the rows need to know of the program that they join."""

    start_soc: float
    least_end_soc: float
    power_kw: float  # Powers in the rows are in this unit, and costs in that of `money`.
    energy_kwh: float
    money: float
    most_import: float


# What a row can weigh: four quantities of a step, and OWN for a variable of the link's own.
END_SOC, CONVERTER, IMPORT, EXPORT, OWN = range(5)

# Columns of `LinkRows.bounds`, of `LinkRows.items`, and of `LinkRows.terms`.
BOUND_COLUMNS = LOWER, UPPER, COST = range(3)
ITEM_COLUMNS = TRACK, STEP, FIRST_TERM, STOP_TERM = range(4)
TERM_COLUMNS = QUANTITY, PLACE = range(2)
# A track is one kind of item through time. A warm start matches old and new items by track and step.
# A track holds one item a step, so a day that lies within the last step of the day before has its own.
BLOCK_TRACK, RAMP_TRACK, DISCHARGE_TRACK, MOVE_TRACK, DAY_TRACK, INNER_DAY_TRACK = range(6)
FLOOR_TRACK, CEILING_TRACK, SHORTFALL_TRACK, OVER_TRACK, UNDER_TRACK, FIRST_METER_TRACK = range(6, 12)


class LinkRows(NamedTuple):
    """A list of bounded items. One with terms is a row, their weighted sum; one without is a variable.

    The arrays may be too short: then items and terms are only counted, which tells how long they must be.
    """

    counts: Ints  # So many items, and so many terms, have been added.
    bounds: Floats
    items: Ints
    terms: Ints  # PLACE is a step, or for OWN the item of that variable.
    weights: Floats


@inline
def track_count(meters: int) -> int:
    return FIRST_METER_TRACK + 2 * meters


@inner
def add_item(rows: LinkRows, track: int, step: int, lower: float, upper: float, cost: float) -> int:
    """Add a variable, or begin a row whose terms follow. `step` is the last one that the item bears on."""
    item = rows.counts[0]
    rows.counts[0] += 1
    if item < len(rows.items):
        rows.bounds[item, LOWER], rows.bounds[item, UPPER], rows.bounds[item, COST] = lower, upper, cost
        rows.items[item, TRACK], rows.items[item, STEP] = track, step
        rows.items[item, FIRST_TERM] = rows.items[item, STOP_TERM] = rows.counts[1]
    return item


@inner
def add_term(rows: LinkRows, quantity: int, place: int, weight: float) -> None:
    """Add a term to the last item."""
    term = rows.counts[1]
    rows.counts[1] += 1
    if term < len(rows.terms):
        rows.terms[term, QUANTITY], rows.terms[term, PLACE], rows.weights[term] = quantity, place, weight
        rows.items[rows.counts[0] - 1, STOP_TERM] = term + 1


@inner
def add_limit(rows: LinkRows, track: int, step: int, lower: float, upper: float, excess_cost: float) -> None:
    """Begin a row that must hold, or that may be broken if `excess_cost` is above 0.

    The variables for the excess over `upper`, and then under `lower`, are the items just before the row.
    """
    over = under = -1
    if excess_cost > 0.0:
        over = add_item(rows, OVER_TRACK, step, 0.0, FAR, excess_cost)
        if lower > -FAR:
            under = add_item(rows, UNDER_TRACK, step, 0.0, FAR, excess_cost)
    add_item(rows, track, step, lower, upper, 0.0)
    if over >= 0:
        add_term(rows, OWN, over, -1.0)
    if under >= 0:
        add_term(rows, OWN, under, 1.0)


@inline
def excess_cost(links: Links, setting: Setting, hours: float) -> float:
    """What it costs to pass a link by one unit of power for so many hours."""
    return links.excess_price * setting.power_kw * hours / setting.money


@inline
def is_row(rows: LinkRows, item: int) -> bool:
    return rows.items[item, STOP_TERM] > rows.items[item, FIRST_TERM]


@inline
def is_day(rows: LinkRows, item: int) -> bool:
    """Whether an item is the row that caps the cycles of a day."""
    return DAY_TRACK <= rows.items[item, TRACK] <= INNER_DAY_TRACK


@inline
def last_step_by(course: Course, clock: Clock, at_h: float) -> int:
    """The step that was running just before a time, or -1 if the course does not cover that time."""
    for k in range(len(course.import_kw)):
        if clock.edges_h[k + 1] > at_h * (1.0 - 1e-9):
            return k
    return -1
