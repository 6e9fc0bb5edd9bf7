"""Voltage surfaces that need no cycler: from an open-circuit curve, and from another surface by ageing."""

import warnings
from typing import Any

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.model.surface import VoltageSurface
from ivqnlp.model.temperature import Measured
from ivqnlp.splines.fitting_ocv import fit_ocv
from ivqnlp.splines.packed import PackedSpline, pack
from ivqnlp.splines.scaled_drop import at_rest, with_scaled_drop

_TOLERATED_ERROR = 0.002  # of the voltage
CURRENT_MARGIN = 1.25  # the safe scheme reads the surface a little beyond the current limits


def ocv_surface(
    soc: Any, ocv_v: Any, resistance_ohm: Any, capacity_ah: float, charge_a: float, discharge_a: float
) -> VoltageSurface:
    soc, ocv, ohm = _ocv_points(soc, ocv_v, resistance_ohm)
    if (ohm * discharge_a >= ocv).all():
        raise InputError(
            f"resistance_ohm is {ohm.min():g}, which leaves no voltage at max_discharge_current_a "
            f"({discharge_a:g}). Give it in ohms, not milliohms."
        )
    currents = CURRENT_MARGIN * np.array([-charge_a, discharge_a])
    knots, coefficients, error = fit_ocv(soc, ocv, ohm, currents)
    if error.max() > _TOLERATED_ERROR * ocv.mean():
        _warn(
            f"The surface is up to {1000 * error.max():.0f} mV from ocv_v and resistance_ohm, at SOC "
            f"{soc[error.argmax()]:.3g}: voltage must be smooth and never fall with charge, at any current."
        )
    if soc[0] > 0.01 or soc[-1] < 0.99:
        _warn(
            f"soc runs from {soc[0]:g} to {soc[-1]:g}, and the voltage beyond is extrapolated. Give points "
            "at 0 and 1, or keep the battery inside with min_soc and max_soc."
        )
    return VoltageSurface(pack([knots * capacity_ah, np.repeat(currents, 2)], coefficients, [3, 1]))


def aged_surface(voltage: VoltageSurface, capacity_factor: float, resistance_factor: float) -> VoltageSurface:
    """Stretch the charge axis, and scale the drop from the open-circuit voltage."""

    def aged(spline: PackedSpline) -> PackedSpline:
        charge_knots, current_knots = spline.knots
        coefficients = with_scaled_drop(spline, resistance_factor).coefficients
        return pack([charge_knots * capacity_factor, current_knots], coefficients, spline.degrees)

    series = tuple(Measured(celsius, aged(spline)) for celsius, spline in voltage._series)
    return VoltageSurface(series, voltage.temperature_c)


def mean_ocv(voltage: VoltageSurface, capacity_ah: float) -> float:
    from scipy.interpolate import BSpline

    spline = voltage.to_scipy()
    ocv = BSpline(spline.t[0], spline.c @ at_rest(voltage._spline), spline.k[0])
    return float(ocv.integrate(0.0, capacity_ah) / capacity_ah)


def _ocv_points(soc: Any, ocv_v: Any, resistance_ohm: Any) -> tuple[Floats, Floats, Floats]:
    """The checked points, sorted by SOC."""
    soc = np.atleast_1d(check.finite_floats("soc", soc))
    check.require_all("soc", soc, (soc >= 0.0) & (soc <= 1.0), "Give fractions from 0 to 1, not percent.")
    if len(soc) < 2:
        raise InputError("soc needs at least two points. For a flat curve, give [0, 1] and one ocv_v.")
    order = np.argsort(soc, kind="stable")
    distinct = np.r_[True, np.diff(soc[order]) > 0.0][np.argsort(order)]
    check.require_all("soc", soc, distinct, "It appears twice: give one voltage for each SOC.")
    ocv, ohm = check.finite_floats("ocv_v", ocv_v), check.finite_floats("resistance_ohm", resistance_ohm)
    check.require_all("ocv_v", ocv, ocv > 0.0, "It must be above 0.")
    check.require_all("resistance_ohm", ohm, ohm >= 0.0, "It must be at least 0.")
    for name, values in (("ocv_v", ocv), ("resistance_ohm", ohm)):
        if values.ndim and len(values) != len(soc):
            raise InputError(
                f"{name} has {len(values)} values and soc {len(soc)}. Give one, or one for each."
            )
    ocv, ohm = (np.broadcast_to(values, soc.shape)[order] for values in (ocv, ohm))
    if ocv[-1] < ocv[0]:
        raise InputError("ocv_v falls as soc rises. If these are depths of discharge, give 1 - depth.")
    return soc[order], ocv, ohm


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=5)
