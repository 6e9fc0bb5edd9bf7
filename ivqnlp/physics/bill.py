"""The bill for a grid exchange, and the clock intervals that meters and markets use."""

from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import inline, kernel
from ivqnlp.errors import InputError
from ivqnlp.model.forecast import Forecast, series_table
from ivqnlp.model.series import BUY_PRICE, SELL_PRICE, STEP_H
from ivqnlp.model.site import DemandCharge, Site

_SAME_TIME_H = 1e-6  # summed step lengths carry rounding


class MeterWeights(NamedTuple):
    """A sparse matrix that turns power per step into mean power per meter interval."""

    interval: Ints
    step: Ints
    weight: Floats


@inline
def energy_cost(series: Floats, k: int, net_import_kw: float) -> float:
    """What step k of a forecast's table costs: the net flow at the price of its direction."""
    return series[STEP_H, k] * net_import_kw * series[BUY_PRICE if net_import_kw > 0.0 else SELL_PRICE, k]


@kernel
def _energy_bill(series: Floats, net_import_kw: Floats) -> float:
    total = 0.0
    for k in range(len(net_import_kw)):
        total += energy_cost(series, k, net_import_kw[k])
    return total


def bill(site: Site, forecast: Forecast, net_import_kw: Floats) -> float:
    """Energy and demand charges for a net import in each step."""
    energy = _energy_bill(series_table(forecast), np.array(net_import_kw, dtype=float))
    return energy + demand_cost(site.demand_charge, forecast, np.maximum(net_import_kw, 0.0))


def demand_cost(charge: DemandCharge | None, forecast: Forecast, import_kw: Floats) -> float:
    """The charge for raising the peak above what was already reached."""
    if charge is None:
        return 0.0
    return charge.price_per_kw * max(0.0, peak_kw(charge, forecast, import_kw) - charge.peak_so_far_kw)


def peak_kw(charge: DemandCharge, forecast: Forecast, import_kw: Floats) -> float:
    """The highest mean import of any meter interval."""
    meter = meter_weights(forecast, charge.interval_h)
    return float(np.bincount(meter.interval, meter.weight * import_kw[meter.step]).max())


def meter_weights(forecast: Forecast, interval_h: float) -> MeterWeights:
    """Weights by overlap. An interval that the horizon cuts is averaged over the part inside it."""
    edges = _clock_edges_h(forecast)
    # Only the ticks next to a step edge matter: those deep inside a long step repeat its own value.
    ticks = np.unique(np.floor(edges / interval_h + 1e-9)[:, None] + (0.0, 1.0)) * interval_h
    cuts = np.union1d(edges, ticks[(ticks > edges[0]) & (ticks < edges[-1])])
    width, middle = np.diff(cuts), (cuts[1:] + cuts[:-1]) / 2
    real = width > min(_SAME_TIME_H, forecast.step_h.min() / 4)
    width, middle = width[real], middle[real]
    interval = np.unique(np.searchsorted(ticks, middle), return_inverse=True)[1]
    step = np.searchsorted(edges, middle) - 1
    return MeterWeights(interval, step, width / np.bincount(interval, width)[interval])


def trading_blocks(forecast: Forecast, block_h: float) -> Ints:
    """The block of each step, counted from 0. Whole blocks that one step covers count as one."""
    passed, slack = _clock_edges_h(forecast) / block_h, _SAME_TIME_H / block_h
    on_boundary = np.abs(passed - np.round(passed)) < slack
    on_boundary[[0, -1]] = True
    spans = np.floor(passed[1:] - slack) > np.floor(passed[:-1] + slack)
    # Such a step would chain the blocks on both sides to one exchange.
    straddles = spans & ~(on_boundary[:-1] & on_boundary[1:])
    if straddles.any():
        raise InputError(
            f"Step {np.argmax(straddles)} runs across the end of a trading block of {block_h:g} h. Make "
            "every block end with a step: change the forecast's start or step_h, or shorten its first step."
        )
    return np.r_[0, np.cumsum(on_boundary[1:-1])]


def _clock_edges_h(forecast: Forecast) -> Floats:
    """Step edges in hours since the midnight before the start."""
    start = forecast.start
    first = (
        0.0
        if start is None
        else start.hour + start.minute / 60 + (start.second + start.microsecond / 1e6) / 3600
    )
    return first + np.r_[0.0, np.cumsum(forecast.step_h)]
