"""From measured curves to a voltage surface."""

import warnings
from typing import Any, Literal

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.fitting.curves import Curve, by_rate, charge_span, checked_curves, mean_current, mean_voltage
from ivqnlp.fitting.errors import rms_error_v
from ivqnlp.fitting.shaped import shaped_fits
from ivqnlp.fitting.temperatures import by_temperature, strays
from ivqnlp.model.surface import VoltageSurface, measured_surface, surface_at_temperature
from ivqnlp.model.temperature import ROOM_C

_PAPER_SAMPLES = 40
_POOR_FIT = 0.01  # of the voltage


@check.strict_keywords
def fit_voltage(
    curves: list[Curve], *, method: Literal["shaped", "paper"] = "shaped", smoothing: float | None = None
) -> VoltageSurface:
    """Fit a surface to constant-current curves at two or more currents, and to their tails.

    Curves at several temperatures give a surface for each, which `Cell.at` blends. The result stands for
    25 °C, or for the measured temperature nearest to it if all lie on one side.

    Args:
        method: "shaped" guarantees that voltage falls with discharge current and never falls with charge.
            "paper" is `scipy.interpolate.bisplrep` on 40 samples a rate (section 3.1), and guarantees
            nothing: a `DataWarning` says where it lacks that shape.
        smoothing: More gives a smoother surface. For "shaped" it scales the penalty on bending, and is 1 by
            default. For "paper" it is the sum of squared errors allowed, in V², and is 0.01 by default.
    """
    curves = checked_curves(curves)
    check.choice("method", method, ("shaped", "paper"))
    if len(by_rate(curves)) < 2:
        raise InputError(
            f"Every curve is at {curves[0].current_a:.4g} A, so the resistance is unknown. Add a curve at "
            "another current, or build the cell with Cell.from_ocv."
        )
    groups = by_temperature(curves)
    _warn_of_temperatures(groups)
    nearest_c = min(max(ROOM_C, min(groups)), max(groups))
    if method == "paper":
        if len(groups) > 1:
            raise InputError("The paper's method fits one temperature. Give its curves, or use the default.")
        allowed = 0.01 if smoothing is None else check.number("smoothing", smoothing, above=0.0)
        return measured_surface({nearest_c: _paper_fit(by_rate(curves), allowed)}, nearest_c)
    scale = 1.0 if smoothing is None else check.number("smoothing", smoothing, at_least=0.01, at_most=1000.0)
    splines = shaped_fits(list(groups.values()), scale)
    surface = measured_surface(dict(zip(groups, splines, strict=True)), nearest_c)
    for celsius, group in groups.items():
        where = f" at {celsius:g} °C" if len(groups) > 1 else ""
        _warn_of_doubts(surface_at_temperature(surface, celsius), by_rate(group), where)
    return surface


def _paper_fit(rates: list[list[Curve]], allowed: float) -> list[Any]:
    from scipy.interpolate import bisplrep

    charge = [np.linspace(*charge_span(rate), _PAPER_SAMPLES) for rate in rates]
    voltage = np.concatenate([mean_voltage(*pair) for pair in zip(rates, charge, strict=True)])
    current = np.repeat([mean_current(rate) for rate in rates], _PAPER_SAMPLES)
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


def _warn_of_temperatures(groups: dict[float, list[Curve]]) -> None:
    for celsius, group in groups.items():
        if others := strays(celsius, group):
            _warn(
                f"{len(others)} of the curves fitted as {celsius:g} °C were not measured there, such as "
                f"{others[0]} at {others[0].temperature_c:g} °C. Give two currents at each temperature, or "
                "set temperature_c."
            )
    empty_ah, full_ah = np.transpose([charge_span(group) for group in groups.values()])
    if np.ptp(empty_ah) > 0.02 * full_ah.max():
        _warn(
            f"At one temperature the curves start only at {empty_ah.max():.4g} Ah, and the voltage below is "
            "extrapolated. Count charge from the emptiest point at each temperature."
        )


def _warn_of_doubts(surface: VoltageSurface, rates: list[list[Curve]], where: str) -> None:
    low, high = mean_current(rates[0]), mean_current(rates[-1])
    doubts = []
    if low >= 0.0 or high <= 0.0:
        missing = "charging" if low >= 0.0 else "discharging"
        rest = "" if 0.0 in (low, high) else " and at rest"
        doubts.append(f"the voltage while {missing}{rest} is extrapolated, without hysteresis")
    if len(rates) == 2:
        doubts.append("two currents make it a straight line in current, which is extrapolated beyond them")
    if doubts:
        _warn(
            f"The curves{where} run from {low:.4g} to {high:.4g} A (discharge is positive): "
            f"{'; '.join(doubts)}."
        )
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
