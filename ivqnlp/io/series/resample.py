"""Moving a series to other steps. Edges are whole microseconds, and the new ones lie within the old."""

from typing import NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import InputError
from ivqnlp.io import clock
from ivqnlp.model.forecast import MAX_STEPS, Forecast, series_in_use
from ivqnlp.model.series import SERIES


class _Pieces(NamedTuple):
    """The spans between all edges, old and new."""

    middle: Floats
    old: Ints
    new: Ints
    share: Floats  # of the new step

    def means(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.new, self.share * values), dtype=float)


def held(edges: Ints, values: Floats, new_edges: Ints) -> Floats:
    """The mean over each new step of values that hold for their whole interval."""
    pieces = _pieces(edges, new_edges)
    return pieces.means(values[pieces.old])


def lowest(edges: Ints, values: Floats, new_edges: Ints) -> Floats:
    """The least value within each new step, so that a limit holds throughout it."""
    pieces = _pieces(edges, new_edges)
    return np.minimum.reduceat(values[pieces.old], np.flatnonzero(np.diff(pieces.new, prepend=-1)))


def ceiling(edges: Ints, values: Floats, new_edges: Ints) -> Floats:
    """For an upper limit at each step's end: the least value within the step.

    A limit whose own interval ends inside a new step also binds that step's start, so that it holds between.
    """
    least = lowest(edges, values, new_edges)
    inside = (edges[1:] > new_edges[1]) & (edges[1:] < new_edges[-1]) & ~np.isin(edges[1:], new_edges)
    np.minimum.at(least, np.searchsorted(new_edges, edges[1:][inside]) - 2, values[inside])
    return least


def floor(edges: Ints, values: Floats, new_edges: Ints) -> Floats:
    """Like `ceiling`, for a lower limit."""
    return -ceiling(edges, -values, new_edges)


def interpolated(edges: Ints, values: Floats, new_edges: Ints) -> Floats:
    """The mean over each new step of a continuous, piecewise linear curve that keeps each interval's mean.

    At an edge the curve lies on the line between the neighbours' midpoints. At each midpoint it then takes
    the value that restores the mean. Positive values stay positive, and an interval of 0 stays 0.
    """
    if np.isin(new_edges, edges).all():
        return held(edges, values, new_edges)
    width, left, right = np.diff(edges), values[:-1], values[1:]
    between = (left * width[1:] + right * width[:-1]) / (width[:-1] + width[1:])
    # Above twice the smaller neighbour, an edge would push that neighbour's midpoint through 0.
    cap = np.where(left * right < 0, np.inf, 2 * np.minimum(abs(left), abs(right)))
    at_edge = np.r_[values[0], np.clip(between, -cap, cap), values[-1]]
    knots, heights = np.empty(2 * len(values) + 1), np.empty(2 * len(values) + 1)
    knots[::2], knots[1::2] = edges - edges[0], edges[:-1] - edges[0] + width / 2
    heights[::2], heights[1::2] = at_edge, 2 * values - (at_edge[:-1] + at_edge[1:]) / 2
    pieces = _pieces(knots, new_edges - edges[0])
    return pieces.means(np.interp(pieces.middle, knots, heights))


def even_edges(first: int, last: int, step_h: float) -> Ints:
    """Edges `step_h` apart. The last step is shorter if they do not fit."""
    step = max(round(min(step_h, (last - first) / clock.HOUR) * clock.HOUR), 1)
    if last - first > MAX_STEPS * step:
        raise InputError(
            f"The horizon has {(last - first) // step:,} steps; the limit is {MAX_STEPS:,}. Use longer steps."
        )
    rounding = step // 100  # a step written as 0.08333 h leaves a sliver, which joins the last step
    return np.r_[np.arange(first, last - rounding, step), last]


def resample_forecast(forecast: Forecast, step_h: float) -> Forecast:
    """The same horizon in other steps: prices held, load and PV interpolated, limits at their tightest."""
    edges = clock.step_edges(0, forecast.step_h)
    new_edges = even_edges(0, int(edges[-1]), check.number("step_h", step_h, above=0.0))
    given = series_in_use(forecast)
    series = {name: RULES[name](edges, given[name], new_edges) for name in RULES if name in given}
    return Forecast(np.diff(new_edges) / clock.HOUR, start=forecast.start, **series)


def subdivided(forecast: Forecast, edges: Ints, new_edges: Ints) -> dict[str, Floats]:
    """The forecast's series on steps that cut its own into parts. A limit on SOC stays at its own time."""
    given, ends_a_step = series_in_use(forecast), np.isin(new_edges[1:], edges)
    parts = {name: held(edges, given[name], new_edges) for name in RULES if name in given}
    for series in SERIES:
        if series.unit == "soc" and series.name in parts:
            parts[series.name][~ends_a_step] = series.default
    return parts


def _pieces(edges: Ints | Floats, new_edges: Ints) -> _Pieces:
    cuts = np.union1d(new_edges, edges[(edges > new_edges[0]) & (edges < new_edges[-1])])
    old, new = (np.searchsorted(marks, cuts[:-1], "right") - 1 for marks in (edges, new_edges))
    return _Pieces((cuts[:-1] + cuts[1:]) / 2, old, new, np.diff(cuts) / np.diff(new_edges)[new])


_BY_NAME = {rule.__name__: rule for rule in (held, interpolated, lowest, floor, ceiling)}
RULES = {series.name: _BY_NAME[series.resampling] for series in SERIES if series.unit != "h"}
