"""A voltage spline at any temperature, from those at the temperatures measured.

Every such spline is a weighted mean of two whose knots differ only by a stretch along charge. So the knee
near empty moves with temperature and stays sharp. The constraints on a spline's shape are linear, so the mean
keeps them.
"""

import bisect
import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.splines.packed import PackedSpline
from ivqnlp.splines.scaled_drop import with_scaled_drop

ROOM_C = 25.0  # A cell is taken to be measured here, unless its data says otherwise.
COLDEST_C, HOTTEST_C = -60.0, 120.0  # A figure beyond these is in another unit.
ZERO_C_IN_K = 273.15
# Only part of a settled drop grows in the cold. That part sets the curve between two measurements. The whole
# drop grows more slowly: the second figure suits the LG M50's runs at 0 and 10 °C best.
_BETWEEN_KJ_PER_MOL = 20.0
_BEYOND_KJ_PER_MOL = 12.0
_GAS_CONSTANT_KJ_PER_MOL_K = 8.314462618e-3
_REACH_OF_SEVERAL_K = 10.0  # How far beyond its data a cell may be used.
_REACH_OF_ONE_K = 30.0


class Measured(NamedTuple):
    temperature_c: float
    spline: PackedSpline


Series = tuple[Measured, ...]  # from the coldest to the warmest


class Blend(NamedTuple):
    """The spline that lies `share` of the way from `first` to `second`."""

    first: PackedSpline
    second: PackedSpline
    share: float

    @property
    def spline(self) -> PackedSpline:
        if self.share == 0.0:
            return self.first
        first, second = self.first, self.second
        charge_knots = self._mean(first.knot_bytes[0], second.knot_bytes[0])
        coefficients = self._mean(first.coefficient_bytes, second.coefficient_bytes)
        return PackedSpline(first.degrees, (charge_knots, first.knot_bytes[1]), coefficients)

    def _mean(self, first: bytes, second: bytes) -> bytes:
        start, end = np.frombuffer(first, "<f8"), np.frombuffer(second, "<f8")
        return (start + self.share * (end - start)).astype("<f8").tobytes()


def checked_celsius(name: str, value: Any) -> float:
    celsius = check.number(name, value)
    if not COLDEST_C <= celsius <= HOTTEST_C:
        raise InputError(f"{name} is {celsius:g}. Give degrees Celsius, from {COLDEST_C:g} to {HOTTEST_C:g}.")
    return celsius + 0.0  # The sum turns -0.0 into 0.0.


def check_blendable(series: Series) -> None:
    def layout(spline: PackedSpline) -> np.ndarray:
        empty_ah, full_ah = spline.span(0)
        return np.r_[spline.degrees, (spline.knots[0] - empty_ah) / (full_ah - empty_ah), spline.knots[1]]

    for before, after in itertools.pairwise(series):
        one, other = layout(before.spline), layout(after.spline)
        if one.shape != other.shape or not np.allclose(one, other, rtol=0.0, atol=1e-12):
            raise InputError(
                f"The splines at {_listing((before, after))} cannot be blended: their degrees and knots must "
                "be the same, but for a stretch along charge. Fit all temperatures together."
            )


def blend_at(series: Series, temperature_c: float) -> Blend:
    """The blend is linear in Arrhenius' factor, so a drop that follows that law is met exactly."""
    lowest_c, highest_c = usable_range_c(series)
    if not lowest_c <= temperature_c <= highest_c:
        raise InputError(
            f"temperature_c is {temperature_c:g}, but the cell was measured at {_listing(series)} and may be "
            f"used from {lowest_c:g} to {highest_c:g} °C. Fit it to runs nearer that temperature."
        )
    above = bisect.bisect_right(series, temperature_c, key=lambda each: each.temperature_c)
    first = series[max(above - 1, 0)]
    if temperature_c == first.temperature_c:
        return Blend(first.spline, first.spline, 0.0)
    if 0 < above < len(series):
        (second_c, second), activation = series[above], _BETWEEN_KJ_PER_MOL
    else:
        second_c, activation = highest_c if above else lowest_c, _BEYOND_KJ_PER_MOL
        second = _scaled(first.spline, _arrhenius(activation, first.temperature_c, second_c))
    here, there = (_arrhenius(activation, first.temperature_c, to_c) for to_c in (temperature_c, second_c))
    return Blend(first.spline, second, (here - 1.0) / (there - 1.0))


def usable_range_c(series: Series) -> tuple[float, float]:
    reach = _REACH_OF_SEVERAL_K if len(series) > 1 else _REACH_OF_ONE_K
    return max(series[0].temperature_c - reach, COLDEST_C), min(series[-1].temperature_c + reach, HOTTEST_C)


def one_of_each_blend_c(series: Series) -> list[float]:
    """A temperature for each pair of splines that `blend_at` can give."""
    measured_c = [each.temperature_c for each in series]
    edges = itertools.pairwise(sorted({*usable_range_c(series), *measured_c}))
    return [*measured_c, *((colder + warmer) / 2 for colder, warmer in edges)]


def extrapolation_note(series: Series, temperature_c: float) -> str | None:
    """The note leaves the temperature out, so that Python shows it once and not at every step of a loop."""
    if series[0].temperature_c <= temperature_c <= series[-1].temperature_c:
        return None
    return (
        f"The cell was measured at {_listing(series)} only. Beyond that, its drop under load is scaled by "
        f"Arrhenius' law with {_BEYOND_KJ_PER_MOL:g} kJ/mol. This misses the knee near empty, which "
        "comes earlier in the cold: raise min_soc, or fit runs at more temperatures."
    )


_scaled = functools.lru_cache(maxsize=64)(with_scaled_drop)


def _arrhenius(kj_per_mol: float, from_c: float, to_c: float) -> float:
    """The factor by which a resistance changes from one temperature to another."""
    coldness = 1.0 / (to_c + ZERO_C_IN_K) - 1.0 / (from_c + ZERO_C_IN_K)
    return math.exp(kj_per_mol / _GAS_CONSTANT_KJ_PER_MOL_K * coldness)


def _listing(series: Series) -> str:
    return ", ".join(f"{each.temperature_c:g}" for each in series) + " °C"
