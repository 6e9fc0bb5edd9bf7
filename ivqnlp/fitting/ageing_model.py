"""The voltage of an aged cell in use, and its least-squares fit to a log.

With s the SOC, f the new cell's surface over SOC and current, and c and r the two factors:

    s = s_start - (drawn_ah - offset_a * hours) / (c * capacity_ah)
    i = slow + prompt * (current - slow) + quick * (fast - slow) - offset_a
    v = f(s, 0) + r * (f(s, i) - f(s, 0))

`fast` and `slow` are the current through two first-order lags. The surface holds the drop after a long time
at one current, and a short pulse sees only a part of it. Without the lags, a drive cycle would make a healthy
cell's resistance look half as large.
"""

from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.fitting.usage import Usage
from ivqnlp.model.cell import Cell

# The unknowns, in order. The starting SOC of each window follows them.
CAPACITY, RESISTANCE, PROMPT, QUICK, OFFSET, STARTS = range(6)
# The factors are held as logarithms, and the offset of the current sensor in capacities an hour.
LOWEST = np.array([np.log(0.2), np.log(0.1), 0.0, 0.0, -0.05])
HIGHEST = np.array([np.log(2.0), np.log(20.0), 1.0, 1.0, 0.05])
# What is believed before the log is read, and how firmly. It settles the unknowns that a log does not show.
_EXPECTED = np.array([0.0, 0.0, 0.5, 0.25, 0.0])
_SPREAD = np.array([2.0, 2.0, 0.3, 0.3, 0.002])
# Errors of neighbouring samples go together, so a window counts as only this many independent ones.
_SAMPLES_A_WINDOW = 30
_USUAL_ERROR = 0.003  # of the nominal voltage
_SOC_MARGIN = 0.05  # A log may pass a little beyond the range over which the cell was measured.
# Under load, a lower SOC and a smaller drop look alike. A rest near full tells them apart, so the SOC that
# its voltage shows counts as a measurement of its own.
_RESTING = 0.03  # capacities an hour
_NEAR_FULL_SOC, _HYSTERESIS_V = 0.9, 0.03  # The voltage must be this far above that of this SOC.
_RELAXATION_V = 0.01  # After a charge, the voltage at rest sinks about this far below the surface.
_RESTED_SOC_ERROR = 0.005
_SEARCHED_CAPACITIES = np.geomspace(0.25, 1.8, 33)
_SEARCHED_STARTS = 41
_SEARCHED_SAMPLES = 4000
_NUDGE = 1e-5


class Fit(NamedTuple):
    unknowns: Floats
    error_v: Floats  # the model less the log

    @property
    def rms_v(self) -> float:
        return float(np.sqrt(np.mean(self.error_v**2)))


class AgeingModel:
    def __init__(self, cell: Cell, usage: Usage) -> None:
        self.cell, self.usage = cell, usage
        self.windows = int(usage.window[-1]) + 1
        self.usual_error_v = _USUAL_ERROR * cell.nominal_voltage_v
        self._weight = np.sqrt(_SAMPLES_A_WINDOW * self.windows / len(usage.window)) / self.usual_error_v
        self._rested, self._rested_soc = _rests_near_full(cell, usage)
        rested_in = usage.window[self._rested]
        self._rested_weight = 1.0 / (_RESTED_SOC_ERROR * np.sqrt(np.bincount(rested_in)[rested_in]))

    def soc(self, unknowns: Floats) -> Floats:
        drawn = self.usage.drawn_ah / self.cell.capacity_ah - unknowns[OFFSET] * self.usage.window_h
        return unknowns[STARTS + self.usage.window] - drawn / np.exp(unknowns[CAPACITY])

    def felt_a(self, unknowns: Floats) -> Floats:
        """The steady current that would give the drop which the cell has now."""
        fast_a, slow_a = self.usage.lagged_a
        early_a = unknowns[PROMPT] * (self.usage.current_a - slow_a) + unknowns[QUICK] * (fast_a - slow_a)
        return slow_a + early_a - unknowns[OFFSET] * self.cell.capacity_ah

    def rest_and_drop_v(self, soc: Floats, felt_a: Floats) -> tuple[Floats, Floats]:
        """Of the new cell."""
        rest_v = self.cell.voltage(soc * self.cell.capacity_ah, 0.0)
        return rest_v, rest_v - self.cell.voltage(soc * self.cell.capacity_ah, felt_a)

    def error_v(self, unknowns: Floats) -> Floats:
        rest_v, drop_v = self.rest_and_drop_v(self.soc(unknowns), self.felt_a(unknowns))
        return rest_v - np.exp(unknowns[RESISTANCE]) * drop_v - self.usage.voltage_v

    def residuals(self, unknowns: Floats) -> Floats:
        """Those of the voltages, of the rests near full, and of the beliefs, each over its usual size."""
        return np.r_[
            self._weight * self.error_v(unknowns),
            self._rested_weight * (self.soc(unknowns)[self._rested] - self._rested_soc),
            (unknowns[:STARTS] - _EXPECTED) / _SPREAD,
        ]

    def jacobian(self, unknowns: Floats) -> Floats:
        now = self.residuals(unknowns)
        slopes = np.zeros((len(now), len(unknowns)))
        place = np.minimum(np.arange(len(unknowns)), STARTS)
        for each in range(STARTS):
            slopes[:, each] = (self.residuals(unknowns + _NUDGE * (place == each)) - now) / _NUDGE
        # A sample depends on one starting SOC alone, so one nudge serves them all.
        by_start = (self.residuals(unknowns + _NUDGE * (place == STARTS)) - now) / _NUDGE
        window = np.r_[self.usage.window, self.usage.window[self._rested]]
        slopes[np.arange(len(window)), STARTS + window] = by_start[: len(window)]
        return slopes

    def sensitivity(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """How far the unknowns move for a volt of error in each sample; and for the usual error in the
        rests near full, which they all share, and in each belief."""
        moves = np.linalg.pinv(self.jacobian(unknowns))
        by_volt, by_rest, by_belief = np.split(moves, [len(self.usage.window), -STARTS], axis=1)
        return self._weight * by_volt, np.c_[by_rest @ self._rested_weight * _RESTED_SOC_ERROR, by_belief]

    def refined(self, start: Floats, *, hold_capacity: bool = False) -> Fit:
        from scipy.optimize import least_squares

        free = slice(int(hold_capacity), None)
        low = np.r_[LOWEST, np.full(self.windows, -_SOC_MARGIN)]
        high = np.r_[HIGHEST, np.full(self.windows, 1.0 + _SOC_MARGIN)]

        def whole(part: Floats) -> Floats:
            return np.r_[start[: free.start], part]

        result = least_squares(
            lambda part: self.residuals(whole(part)),
            np.clip(start, low, high)[free],
            lambda part: self.jacobian(whole(part))[:, free],
            bounds=(low[free], high[free]),
            x_scale=np.r_[0.1, 0.3, 0.3, 0.3, 0.002, np.full(self.windows, 0.1)][free],
            ftol=1e-5,
            max_nfev=60,
        )
        return Fit(whole(result.x), self.error_v(whole(result.x)))

    def searched(self, capacities: Floats = _SEARCHED_CAPACITIES) -> Floats:
        """The unknowns with the least squared error on a grid of capacities and starting SOCs.

        A flat curve has many local fits, among which `refined` alone would take the nearest.
        """
        stride = max(1, len(self.usage.window) // min(_SEARCHED_SAMPLES, 300 * self.windows))
        thin = self.usage.at(slice(None, None, stride))
        felt_a = self.felt_a(_EXPECTED)[::stride]
        firsts = np.searchsorted(thin.window, np.arange(self.windows))
        best = np.inf, np.r_[_EXPECTED, np.full(self.windows, 0.5)]
        for capacity in capacities:
            drawn = thin.drawn_ah / (capacity * self.cell.capacity_ah)
            # Each window's starts run from where it would just empty the cell to where it would fill it.
            ends = np.maximum.reduceat(drawn, firsts), 1.0 + np.minimum.reduceat(drawn, firsts)
            starts = np.linspace(ends[0] - 0.01, ends[1] + 0.01, _SEARCHED_STARTS)
            rest_v, drop_v = self.rest_and_drop_v(starts[:, thin.window] - drawn, felt_a)
            seen_v = rest_v - thin.voltage_v
            squares, mixed, drops = (
                np.add.reduceat(terms, firsts, axis=1) for terms in (seen_v**2, seen_v * drop_v, drop_v**2)
            )
            for resistance in np.geomspace(0.4, 6.0, 25):
                errors = squares - 2.0 * resistance * mixed + resistance**2 * drops
                if (error := errors.min(axis=0).sum() / len(drawn)) < best[0]:
                    start = starts[errors.argmin(axis=0), np.arange(self.windows)]
                    best = error, np.r_[np.log([capacity, resistance]), _EXPECTED[PROMPT:], start]
        return best[1]


def _rests_near_full(cell: Cell, usage: Usage) -> tuple[Ints, Floats]:
    """The samples in which the cell rests near full, and the SOC that the voltage of each shows."""
    soc = np.linspace(_NEAR_FULL_SOC, 1.0 + _SOC_MARGIN, 61)
    rest_v = cell.voltage(soc * cell.capacity_ah, 0.0)
    resting = abs(np.vstack([usage.current_a, usage.lagged_a])).max(axis=0) < _RESTING * cell.capacity_ah
    samples = np.flatnonzero(resting & (usage.voltage_v > rest_v[0] + _HYSTERESIS_V))
    return samples, np.interp(usage.voltage_v[samples] + _RELAXATION_V, rest_v, soc)
