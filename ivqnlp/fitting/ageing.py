"""The factors of ageing that a log shows, and how sure they are."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.fitting.ageing_model import CAPACITY, HIGHEST, LOWEST, RESISTANCE, AgeingModel, Fit
from ivqnlp.fitting.usage import FEWEST_SAMPLES, MOST_WINDOWS, Record, Usage, usage_of
from ivqnlp.model.cell import Cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A factor is withheld if its standard uncertainty is a larger share of it than this.
_MOST_UNCERTAIN = {CAPACITY: 0.05, RESISTANCE: 0.25}
_WORST_ERROR = 0.025  # of the nominal voltage, as RMS; beyond it, the log is not one of this cell
_RIVAL_CAPACITY = 1.25  # The fit is repeated with the capacity this many times larger and smaller.
_NEAR_EMPTY = 1.15  # A discharge to this many times the lower voltage limit has passed the knee.
_ERROR_KNOTS = np.linspace(0.0, 1.0, 11)  # The surface's errors are independent at SOCs this far apart.
_DROP_ERROR = 0.1  # the share by which the new cell's drop may be off at each of those SOCs


class Trace(NamedTuple):
    """The samples that were fitted, for one cell, with discharge positive."""

    hours: Floats
    current_a: Floats
    soc: Floats
    measured_v: Floats
    fitted_v: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Ageing:
    """What `fit_ageing` found. A factor that the log cannot tell is None, and `notes` says why.

    Attributes:
        capacity_factor, resistance_factor: As `Cell.aged` takes them, relative to the cell that was given.
        capacity_uncertainty, resistance_uncertainty: One standard deviation of each factor.
        rms_error_v: How far the fitted voltage of one cell is from the log.
        cell: The given cell, aged by the factors that are known.
    """

    capacity_factor: float | None
    capacity_uncertainty: float | None
    resistance_factor: float | None
    resistance_uncertainty: float | None
    rms_error_v: float
    notes: tuple[str, ...]
    cell: Cell = field(repr=False)
    _trace: Trace = field(repr=False)

    def plot(self) -> "Figure":
        """The logged and the fitted voltage, their difference, the current and the SOC."""
        from ivqnlp.plotting.ageing import plot_ageing

        return plot_ageing(self, self._trace)


def in_words(ageing: Ageing) -> list[tuple[str, str]]:
    """The name of each factor, and its value or that it has none."""
    factors = {
        "Capacity": (ageing.capacity_factor, ageing.capacity_uncertainty),
        "Resistance": (ageing.resistance_factor, ageing.resistance_uncertainty),
    }
    return [
        (
            name,
            "cannot be told from this log"
            if factor is None
            else f"{factor:.3f} ± {spread:.3f} of the cell's",
        )
        for name, (factor, spread) in factors.items()
    ]


def estimate_ageing(cell: Cell, records: list[Record], sign_is_known: bool) -> Ageing:
    """Fit the records of one cell. If `sign_is_known`, discharge is positive in them."""
    usage, windows = usage_of(records)
    if usage is None:
        raise InputError(
            f"The log has no {FEWEST_SAMPLES} samples within a day, in order of time and without a gap. Give "
            "a longer log, or check time_column and time_unit."
        )
    model, fit = _best_fit(cell, [usage] if sign_is_known else [usage, usage.reversed()])
    soc = model.soc(fit.unknowns)
    factors, shares = np.exp(fit.unknowns[:2]), _relative_uncertainty(model, fit)
    known = shares <= list(_MOST_UNCERTAIN.values())
    notes = []
    if windows > MOST_WINDOWS:
        notes.append(f"Of {windows} days or parts of the log, the {MOST_WINDOWS} deepest were fitted.")

    at_bound = np.minimum(fit.unknowns[:2] - LOWEST[:2], HIGHEST[:2] - fit.unknowns[:2]) < 0.01
    if fit.rms_v > _WORST_ERROR * cell.nominal_voltage_v or (at_bound & known).any():
        known[:] = False
        notes.append(
            f"The log cannot tell either factor: no ageing of this cell explains it (at best to "
            f"{1000 * fit.rms_v:.0f} mV RMS). Check the cell, the pack's size, the units and the sign."
        )
    else:
        known[CAPACITY] = known[CAPACITY] and not _has_rival(model, fit)
        if not known[CAPACITY]:
            swing = max(np.ptp(usage.drawn_ah[usage.window == each]) for each in range(model.windows))
            notes.append(
                f"The log cannot tell the capacity: its deepest cycle moves {swing / cell.capacity_ah:.0%} "
                "of the cell's charge, and other capacities explain its voltage as well. Log a cycle from "
                "a rest at full to nearly empty."
            )
        elif not _reaches_empty(model):
            notes.append(
                "The log has no discharge to the lower voltage limit. An old cell's voltage falls early "
                "there, so the capacity that it delivers may be lower than this by more than the uncertainty."
            )
        if not known[RESISTANCE]:
            notes.append(
                "The log cannot tell the resistance: the drop under load is too small, or too steady, to "
                "tell from an error in the cell's curve. Log higher currents, with changes or rests."
            )

    found = [float(factor) if sure else None for factor, sure in zip(factors, known, strict=True)]
    used = model.usage
    return Ageing(
        capacity_factor=found[CAPACITY],
        capacity_uncertainty=found[CAPACITY] and float(factors[CAPACITY] * shares[CAPACITY]),
        resistance_factor=found[RESISTANCE],
        resistance_uncertainty=found[RESISTANCE] and float(factors[RESISTANCE] * shares[RESISTANCE]),
        rms_error_v=fit.rms_v,
        notes=tuple(notes),
        cell=cell.aged(capacity_factor=found[CAPACITY] or 1.0, resistance_factor=found[RESISTANCE] or 1.0),
        _trace=Trace(used.log_h, used.current_a, soc, used.voltage_v, used.voltage_v + fit.error_v),
    )


def _best_fit(cell: Cell, readings: list[Usage]) -> tuple[AgeingModel, Fit]:
    models = [AgeingModel(cell, usage) for usage in readings]
    fits = [(model, model.refined(model.searched())) for model in models]
    return min(fits, key=lambda each: each[1].rms_v)


def _relative_uncertainty(model: AgeingModel, fit: Fit) -> Floats:
    """The standard deviations of the two factors, as shares of them.

    Noise averages out over a long log, but the surface's own error comes back in every cycle. So this
    follows three such errors through the fit: one of the voltage at rest, one that changes sign with the
    current, as hysteresis does, and one in proportion to the drop. Each is a bump at every knot of SOC, and a
    tilt over the whole range.
    """
    by_volt, by_belief = (moves[:2] for moves in model.sensitivity(fit.unknowns))
    soc, felt_a = model.soc(fit.unknowns), model.felt_a(fit.unknowns)
    drop_v = np.exp(fit.unknowns[RESISTANCE]) * model.rest_and_drop_v(soc, felt_a)[1]
    shapes, error_v = np.vstack([_near_knots(soc), 2.0 * soc - 1.0]), _smooth_error_v(model, fit)
    errors_v = np.vstack(
        [shapes * size for size in (error_v, error_v * np.sign(felt_a), _DROP_ERROR * drop_v)]
    )
    # A sparse log has samples that were picked more than once, and these share their noise.
    repeats = len(soc) / len(np.unique(model.usage.log_h))
    moves = by_volt @ errors_v.T, by_volt * fit.rms_v * np.sqrt(repeats), by_belief
    return np.linalg.norm(np.hstack(moves), axis=1)


def _near_knots(soc: Floats) -> Floats:
    """[knot, sample]: 1 at a knot's own SOC, falling to 0 at its neighbours'."""
    return np.array([np.interp(soc, _ERROR_KNOTS, peak) for peak in np.eye(len(_ERROR_KNOTS))])


def _smooth_error_v(model: AgeingModel, fit: Fit) -> float:
    """The surface's own error: the usual one, and the part of the misfit that is smooth in SOC."""
    near_knot = _near_knots(model.soc(fit.unknowns))
    shapes = np.vstack([near_knot, near_knot * np.sign(model.felt_a(fit.unknowns))]).T
    smooth_v = shapes @ np.linalg.lstsq(shapes, fit.error_v, rcond=None)[0]
    return float(np.sqrt(np.mean(smooth_v**2) + model.usual_error_v**2))


def _reaches_empty(model: AgeingModel) -> bool:
    discharging_v = model.usage.voltage_v[model.usage.current_a > 0.0]
    return bool((discharging_v < _NEAR_EMPTY * model.cell.min_voltage_v).any())


def _has_rival(model: AgeingModel, fit: Fit) -> bool:
    """Whether a quite different capacity fits nearly as well, which the slopes at the fit cannot show."""
    for ratio in (1.0 / _RIVAL_CAPACITY, _RIVAL_CAPACITY):
        start = model.searched(np.exp(fit.unknowns[CAPACITY : CAPACITY + 1]) * ratio)
        rival = model.refined(start, hold_capacity=True)
        if rival.rms_v**2 < fit.rms_v**2 + _smooth_error_v(model, fit) ** 2 / 2:
            return True
    return False
