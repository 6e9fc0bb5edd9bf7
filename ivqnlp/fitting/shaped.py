"""Curves as the weighted samples of the shape-constrained fit."""

from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support.arrays import Flags, Floats
from ivqnlp.errors import InputError
from ivqnlp.fitting.curves import Curve, by_rate, charge_per_point, charge_span, mean_current, mean_voltage
from ivqnlp.model.derived_surfaces import CURRENT_MARGIN
from ivqnlp.splines.fitting_surface import Samples, fit_surface, surface_knots

_BINS = 400
_STEEP = 10.0  # a slope, in mean voltages per capacity, at which a sample counts half
_TAIL_WEIGHT = 0.3  # All tails together weigh as much as this share of a whole curve.
# A fast discharge heats the cell, and near empty may outlast a slower one. No surface of the right shape
# meets both, and a plan cannot count on that heat, so the slower one prevails.
_CROSSING_WEIGHT = 0.3
_CUT_OFF_WEIGHT = 0.03  # The end of a discharge that is outlasted weighs this share of a whole curve.


class _Scale(NamedTuple):
    """What turns charge, current and voltage into the fit's x, y and value."""

    empty_ah: float
    full_ah: float
    amps: float
    volts: float

    def x(self, charge_ah: Any) -> Any:
        return (charge_ah - self.empty_ah) / (self.full_ah - self.empty_ah)


def shaped_fits(groups: list[list[Curve]], smoothing: float) -> list[list[Any]]:
    """A spline for each group of curves, as `bisplrep` would give it, on knots that can be blended."""
    curves = [curve for group in groups for curve in group]
    amps = max(abs(curve.current_a) for curve in curves)
    y = np.array([mean_current(rate) for group in groups for rate in by_rate(group)]) / amps
    y_span = CURRENT_MARGIN * min(y.min(), -0.4), CURRENT_MARGIN * max(y.max(), 0.4)
    x_knots, y_knots = surface_knots(y, y_span)
    splines = []
    for group in groups:
        empty_ah, full_ah = charge_span(group)
        full_ah = max([full_ah, *(curve.tail.charge_ah[-1] for curve in group if curve.tail)])
        scale = _Scale(empty_ah, full_ah, amps, float(np.mean([curve.voltage_v.mean() for curve in group])))
        charge_knots = empty_ah + x_knots * (full_ah - empty_ah)
        rates = by_rate(group)
        parts = [*(_rate_samples(rate, group, scale) for rate in rates), *_tail_samples(group, scale)]
        samples = Samples(*map(np.concatenate, zip(*parts, strict=True)))
        slope = _resistance(rates) * scale.amps / scale.volts
        coefficients = fit_surface(samples, x_knots, y_knots, slope, smoothing)
        splines.append([charge_knots, y_knots * scale.amps, coefficients * scale.volts, 3, 3])
    return splines


def _rate_samples(rate: list[Curve], group: list[Curve], scale: _Scale) -> Samples:
    """Repeats share one weight."""
    x = scale.x(np.concatenate([curve.charge_ah for curve in rate]))
    weight = np.concatenate([charge_per_point(curve.charge_ah) for curve in rate])
    share = np.ptp(x) / weight.sum()
    weight[(x < 0.5) & _is_above_slower(rate, group)] *= _CROSSING_WEIGHT
    weight, x, voltage_v = _binned(weight, x, np.concatenate([curve.voltage_v for curve in rate]))
    value = voltage_v / scale.volts
    # An error in lining up makes a large error in voltage where a curve is steep.
    steepness = np.gradient(value, x) / _STEEP if len(x) > 1 else 0.0
    y = np.full(len(x), mean_current(rate) / scale.amps)
    weight = share * weight / (1.0 + steepness**2)
    if _is_outlasted(rate, group):
        weight[0] += _CUT_OFF_WEIGHT
    return Samples(x, y, value, weight)


def _is_above_slower(rate: list[Curve], group: list[Curve]) -> Flags:
    """The points at which a discharge lies above every repeat of some slower one."""
    charge_ah = np.concatenate([curve.charge_ah for curve in rate])
    lowest_v = np.full(len(charge_ah), np.inf)
    for other in by_rate(group):
        if 0.0 < mean_current(other) < mean_current(rate):
            highest_v = np.max([np.interp(charge_ah, c.charge_ah, c.voltage_v) for c in other], axis=0)
            lowest_v = np.minimum(lowest_v, highest_v)
    return np.concatenate([curve.voltage_v for curve in rate]) > lowest_v


def _is_outlasted(rate: list[Curve], group: list[Curve]) -> bool:
    """Whether a faster discharge still lies above this one where this one ends."""
    last = min(rate, key=lambda curve: curve.charge_ah[0])
    return mean_current(rate) > 0.0 and any(
        other.current_a > max(curve.current_a for curve in rate)
        and np.interp(last.charge_ah[0], other.charge_ah, other.voltage_v, left=0.0) > last.voltage_v[0]
        for other in group
    )


def _tail_samples(curves: list[Curve], scale: _Scale) -> list[Samples]:
    """Plans ride along the tails, so these weigh more than their little charge would give them."""
    tails = [curve.tail for curve in curves if curve.tail]
    parts = []
    for charge_ah, current_a, voltage_v in tails:
        weight, x, current_a, voltage_v = _binned(
            charge_per_point(charge_ah), scale.x(charge_ah), current_a, voltage_v
        )
        weight *= _TAIL_WEIGHT / len(tails) / weight.sum()
        parts.append(Samples(x, current_a / scale.amps, voltage_v / scale.volts, weight))
    return parts


def _binned(weight: Floats, x: Floats, *others: Floats) -> list[Floats]:
    """The total weight in each narrow bin of x, and the weighted means of x and the others there."""
    _, bins = np.unique((x * _BINS).astype(int), return_inverse=True)
    total = np.bincount(bins, weight).astype(float)
    return [total, *(np.bincount(bins, weight * values) / total for values in (x, *others))]


def _resistance(rates: list[list[Curve]]) -> float:
    """The typical fall of voltage with current, in ohms."""
    charge_ah = np.linspace(*charge_span([curve for rate in rates for curve in rate]), 101)
    currents = np.array([mean_current(rate) for rate in rates])
    slopes = [
        -np.polyfit(currents[known], volts[known], 1)[0]
        for volts in np.transpose([mean_voltage(rate, charge_ah) for rate in rates])
        if (known := np.isfinite(volts)).sum() > 1
    ]
    if not slopes:
        raise InputError("No two currents were measured at the same charge. Check align, or add curves.")
    if np.median(slopes) <= 1e-9 * abs(rates[0][0].voltage_v[0] / np.ptp(currents)):
        raise InputError(
            "The voltage does not fall as the discharge current rises. Discharge must be positive: check "
            "discharge_sign, and that the curves are of one cell and line up (align)."
        )
    return float(np.median(slopes))
