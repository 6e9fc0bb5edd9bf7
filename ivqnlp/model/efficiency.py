"""From a datasheet's or a test's efficiency points to losses (eq. 40, with the power that it lacks)."""

import warnings
from typing import Any

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.splines.bspline import Spline
from ivqnlp.splines.fitting_loss import LossPoints

_MOST_LOAD = 1.5  # of the rating, so anything higher is in percent
_TOLERATED_ERROR = 0.01


def efficiency_points(prefix: str, load_fraction: Any, efficiency: Any) -> tuple[Floats, Floats]:
    """Loads and efficiencies as fractions. A point at zero load says nothing of the loss and is left out."""
    load_name, name = f"{prefix}load_fraction", f"{prefix}efficiency"
    load = np.atleast_1d(check.finite_floats(load_name, load_fraction))
    share = check.finite_floats(name, efficiency)
    if share.ndim == 0:
        share = np.full(load.shape, share)
    if len(load) != len(share):
        raise InputError(f"{load_name} has {len(load)} values and {name} {len(share)}. Give one for each.")
    loaded = load > 0.0
    check.require_all(load_name, load, load >= 0.0, "Loads are positive in both directions.")
    if not loaded.any():
        raise InputError(f"{load_name} needs at least one load above zero.")
    check.require_all(
        load_name, load, load <= 100 * _MOST_LOAD, "Give AC power as a fraction of rated_kw, or in percent."
    )
    percent = np.median(share[loaded]) > 2.0
    lowest, highest = (1.0, 100.0) if percent else (0.0, 1.0)
    check.require_all(
        name,
        share,
        ~loaded | ((share > lowest) & (share <= highest)),
        "Give all efficiencies as fractions above 0 and up to 1, or all in percent.",
    )
    return load[loaded] / (100.0 if load.max() > _MOST_LOAD else 1.0), share[loaded] / highest


def loss_points(
    discharging: tuple[Floats, Floats], charging: tuple[Floats, Floats] | None, has_standby: bool
) -> LossPoints:
    """Signed AC power and loss. Without points for charging, it is as efficient as discharging."""
    sides = [discharging, charging or discharging]
    for index, (load, share) in enumerate(sides):
        if np.ptp(load) == 0.0 and not has_standby:
            sides[index] = np.array([0.1, 0.5, 1.0]), np.full(3, share.mean())
    (out_load, out), (in_load, into) = sides
    return LossPoints(
        np.r_[out_load, -in_load],
        np.r_[out_load * (1.0 / out - 1.0), in_load * (1.0 - into)],
        np.r_[np.ones(len(out)), np.full(len(into), float(charging is not None))],
    )


def warn_of_doubts(spline: Spline, points: LossPoints) -> None:
    """Warn if the fit misses the points by more than their scatter explains, or reaches far beyond them."""
    power, loss = (values[points.measured > 0] for values in points[:2])
    given, fitted = _efficiency(power, loss), _efficiency(power, spline(power))
    levels, group, repeats = np.unique(power.round(2), return_inverse=True, return_counts=True)
    error = np.bincount(group, fitted - given) / repeats
    scatter = np.sqrt(np.bincount(group, (fitted - given - error[group]) ** 2) / repeats)
    excess = (abs(error) - scatter) * np.minimum(abs(levels) / 0.2, 1.0)
    if excess.max() > _TOLERATED_ERROR:
        worst = excess.argmax()
        warnings.warn(
            f"The fitted efficiency is {100 * error[worst]:+.1f} points from the one given at "
            f"{100 * abs(levels[worst]):.0f} % load{', charging' if levels[worst] < 0 else ''}. The loss "
            "must be smooth and grow with load from the standby draw: check that point and standby_kw.",
            DataWarning,
            stacklevel=4,
        )
    for side, name in ((power[power > 0], "load_fraction"), (-power[power < 0], "charge_load_fraction")):
        if len(side) and side.max() < 0.5:
            warnings.warn(
                f"{name} reaches only {100 * side.max():.3g} % of rated_kw, so the loss above that is "
                "extrapolated. Loads are fractions of rated_kw or percent, not kW.",
                DataWarning,
                stacklevel=4,
            )


def _efficiency(power: Floats, loss: Floats) -> Floats:
    return np.where(power > 0.0, abs(power) / (abs(power) + loss), 1.0 + loss / power)
