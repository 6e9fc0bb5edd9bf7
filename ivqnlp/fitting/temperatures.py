"""Sorting curves by the temperature at which they were measured."""

import itertools

import numpy as np

from ivqnlp.errors import InputError
from ivqnlp.fitting.curves import Curve, by_rate
from ivqnlp.model.temperature import ROOM_C

_SAME_TEMPERATURE_K = 4.0


def by_temperature(curves: list[Curve]) -> dict[float, list[Curve]]:
    """The curves by their group's temperature, the coldest first.

    Curves of a single rate are too few for a fit, and join the nearest group.
    """
    known = [curve for curve in curves if curve.temperature_c is not None]
    if not known:
        return {ROOM_C: curves}
    known.sort(key=_celsius)
    groups = [known[:1]]
    for before, curve in itertools.pairwise(known):
        if _celsius(curve) - _celsius(before) > _SAME_TEMPERATURE_K:
            groups.append([])
        groups[-1].append(curve)
    whole = {_middle_c(group): group for group in groups if len(by_rate(group)) > 1}
    whole = whole or {_middle_c(max(groups, key=len)): max(groups, key=len)}
    for group in groups:
        if (celsius := _middle_c(group)) not in whole:
            nearest_c = min(whole, key=lambda other_c: abs(other_c - celsius))
            whole[nearest_c] = whole[nearest_c] + group
    if len(whole) == 1:
        return dict.fromkeys(whole, curves)
    if len(known) < len(curves):
        unknown = next(curve for curve in curves if curve.temperature_c is None)
        raise InputError(f"{unknown} has no temperature, and the others have several. Set temperature_c.")
    return whole


def strays(celsius: float, group: list[Curve]) -> list[Curve]:
    """The curves that were measured well away from their group's temperature."""
    known = [curve for curve in group if curve.temperature_c is not None]
    return [curve for curve in known if abs(_celsius(curve) - celsius) > _SAME_TEMPERATURE_K]


def _celsius(curve: Curve) -> float:
    return ROOM_C if curve.temperature_c is None else curve.temperature_c


def _middle_c(group: list[Curve]) -> float:
    return float(np.median([_celsius(curve) for curve in group]))
