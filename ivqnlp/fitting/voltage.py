"""From measured curves to a voltage surface."""

import warnings
from typing import Any, Literal

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.fitting.curves import Curve, by_rate, charge_per_point, checked_curves
from ivqnlp.model.derived_surfaces import CURRENT_MARGIN
from ivqnlp.model.surface import VoltageSurface
from ivqnlp.splines.fitting_surface import Samples, fit_surface

_BINS = 400
_STEEP = 10.0  # a slope, in mean voltages per capacity, at which a sample counts half
_PAPER_SAMPLES = 40
_POOR_FIT = 0.01  # of the voltage


@check.strict_keywords
def fit_voltage(
    curves: list[Curve], *, method: Literal["shaped", "paper"] = "shaped", smoothing: float | None = None
) -> VoltageSurface:
    """Fit a surface to constant-current curves at two or more currents.

    Args:
        method: "shaped" guarantees that voltage falls with discharge current and never falls with charge.
            "paper" is `scipy.interpolate.bisplrep` on 40 samples a rate (section 3.1), and guarantees
            nothing: a `DataWarning` says where it lacks that shape.
        smoothing: More gives a smoother surface. For "shaped" it scales the penalty on bending, and is 1 by
            default. For "paper" it is the sum of squared errors allowed, in V², and is 0.01 by default.
    """
    rates = by_rate(checked_curves(curves))
    check.choice("method", method, ("shaped", "paper"))
    if len(rates) < 2:
        raise InputError(
            f"Every curve is at {rates[0][0].current_a:.4g} A, so the resistance is unknown. Add a curve at "
            "another current, or build the cell with Cell.from_ocv."
        )
    if method == "paper":
        allowed = 0.01 if smoothing is None else check.number("smoothing", smoothing, above=0.0)
        return VoltageSurface.from_scipy(_paper_fit(rates, allowed))
    scale = 1.0 if smoothing is None else check.number("smoothing", smoothing, at_least=0.01, at_most=1000.0)
    surface = VoltageSurface.from_scipy(_shaped_fit(rates, scale))
    _warn_of_doubts(surface, rates)
    return surface


def rms_error_v(surface: VoltageSurface, curves: list[Curve], low_ah: float, high_ah: float) -> float:
    """The RMS error between two charges, or NaN with no point there. Each Ah of each curve counts alike."""
    squares = total = 0.0
    for curve in curves:
        weight = charge_per_point(curve) * ((curve.charge_ah >= low_ah) & (curve.charge_ah <= high_ah))
        squares += weight @ (surface(curve.charge_ah, curve.current_a) - curve.voltage_v) ** 2
        total += weight.sum()
    return float(np.sqrt(squares / total)) if total else np.nan


def charge_span(curves: list[Curve]) -> tuple[float, float]:
    return min(c.charge_ah[0] for c in curves), max(c.charge_ah[-1] for c in curves)


def _shaped_fit(rates: list[list[Curve]], smoothing: float) -> list[Any]:
    curves = [curve for rate in rates for curve in rate]
    empty_ah, full_ah = charge_span(curves)
    amps = max(abs(curve.current_a) for curve in curves)
    volts = float(np.mean([curve.voltage_v.mean() for curve in curves]))
    parts = []
    for rate in rates:
        x, value, weight = _binned(rate, empty_ah, full_ah)
        # An error in lining up makes a large error in voltage where a curve is steep.
        steepness = np.gradient(value / volts, x) / _STEEP if len(x) > 1 else 0.0
        y = np.full(len(x), _current(rate) / amps)
        parts.append((x, y, value / volts, weight / (1.0 + steepness**2)))
    samples = Samples(*map(np.concatenate, zip(*parts, strict=True)))
    span = CURRENT_MARGIN * min(samples.y.min(), -0.4), CURRENT_MARGIN * max(samples.y.max(), 0.4)
    x_knots, y_knots, coefficients = fit_surface(samples, span, _resistance(rates) * amps / volts, smoothing)
    return [empty_ah + x_knots * (full_ah - empty_ah), y_knots * amps, coefficients * volts, 3, 3]


def _binned(rate: list[Curve], empty_ah: float, full_ah: float) -> tuple[Floats, Floats, Floats]:
    """Position, voltage and weight of a rate's points, averaged in narrow bins. Repeats share one weight."""
    x = (np.concatenate([curve.charge_ah for curve in rate]) - empty_ah) / (full_ah - empty_ah)
    voltage = np.concatenate([curve.voltage_v for curve in rate])
    weight = np.concatenate([charge_per_point(curve) for curve in rate])
    _, bins = np.unique((x * _BINS).astype(int), return_inverse=True)
    total = np.bincount(bins, weight)
    share = total * np.ptp(x) / total.sum()
    return np.bincount(bins, weight * x) / total, np.bincount(bins, weight * voltage) / total, share


def _current(rate: list[Curve]) -> float:
    return float(np.mean([curve.current_a for curve in rate]))


def _mean_voltage(rate: list[Curve], charge_ah: Floats) -> Floats:
    """The mean over those repeats that reach each charge, and NaN where none does."""
    each = np.array([np.interp(charge_ah, c.charge_ah, c.voltage_v, np.nan, np.nan) for c in rate])
    with np.errstate(invalid="ignore"):
        return np.nansum(each, axis=0) / np.isfinite(each).sum(axis=0)


def _resistance(rates: list[list[Curve]]) -> float:
    """The typical fall of voltage with current, in ohms."""
    charge_ah = np.linspace(*charge_span([curve for rate in rates for curve in rate]), 101)
    currents = np.array([_current(rate) for rate in rates])
    slopes = [
        -np.polyfit(currents[known], volts[known], 1)[0]
        for volts in np.transpose([_mean_voltage(rate, charge_ah) for rate in rates])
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


def _paper_fit(rates: list[list[Curve]], allowed: float) -> list[Any]:
    from scipy.interpolate import bisplrep

    charge = [np.linspace(*charge_span(rate), _PAPER_SAMPLES) for rate in rates]
    voltage = np.concatenate([_mean_voltage(*pair) for pair in zip(rates, charge, strict=True)])
    current = np.repeat([_current(rate) for rate in rates], _PAPER_SAMPLES)
    known = np.isfinite(voltage)
    degree = min(3, len(rates) - 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its status is checked below
        spline, squares, status, _ = bisplrep(
            *(values[known] for values in (np.concatenate(charge), current, voltage)),
            ky=degree,
            s=allowed,
            nxest=2 * _PAPER_SAMPLES,
            nyest=2 * (len(rates) + degree + 1),
            full_output=True,
        )
    if status > 0 or squares > 1.01 * allowed:
        raise InputError(
            f"bisplrep gave up at a squared error of {squares:.3g} V², with smoothing {allowed:g}: "
            "raise smoothing, or use the default method."
        )
    return spline


def _warn_of_doubts(surface: VoltageSurface, rates: list[list[Curve]]) -> None:
    low, high = _current(rates[0]), _current(rates[-1])
    doubts = []
    if low >= 0.0 or high <= 0.0:
        missing = "charging" if low >= 0.0 else "discharging"
        rest = "" if 0.0 in (low, high) else " and at rest"
        doubts.append(f"the voltage while {missing}{rest} is extrapolated, without hysteresis")
    if len(rates) == 2:
        doubts.append("two currents make it a straight line in current, which is extrapolated beyond them")
    if doubts:
        _warn(f"The curves run from {low:.4g} to {high:.4g} A (discharge is positive): {'; '.join(doubts)}.")
    curves = [curve for rate in rates for curve in rate]
    middle = np.interp([0.1, 0.9], [0, 1], charge_span(curves))
    errors = np.nan_to_num([rms_error_v(surface, [curve], *middle) for curve in curves])
    worst = curves[errors.argmax()]
    if errors.max() > _POOR_FIT * worst.voltage_v.mean():
        _warn(
            f"The surface is {1000 * errors.max():.0f} mV RMS from {worst}. Check that the curves are of one "
            "cell at one temperature, and that they line up (align)."
        )


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=5)
