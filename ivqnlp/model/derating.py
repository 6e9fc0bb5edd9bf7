"""Current limits that depend on temperature, as points of (°C, share of the limit)."""

import bisect
from collections.abc import Iterable
from typing import Any

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.model.temperature import checked_celsius

Derating = tuple[tuple[float, float], ...]


def checked_derating(name: str, points: Any) -> Derating:
    pairs = list(points) if isinstance(points, Iterable) and not isinstance(points, str) else [points]
    checked: list[tuple[float, float]] = []
    for index, pair in enumerate(pairs):
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise InputError(f"{name} must be a list of pairs of °C and a share, such as [[0, 0], [10, 1]].")
        celsius, share = pair
        celsius = checked_celsius(f"The temperature of {name}[{index}]", celsius)
        if checked and celsius < checked[-1][0]:
            raise InputError(f"{name}[{index}] is colder than the point before. Give the coldest first.")
        checked.append((celsius, check.fraction(f"The share of {name}[{index}]", share)))
    return tuple(checked)


def share_at(derating: Derating, temperature_c: float) -> float:
    """Linear between the points and level beyond them. At a step, the later point holds."""
    if not derating:
        return 1.0
    above = bisect.bisect_right(derating, temperature_c, key=lambda point: point[0])
    if above in (0, len(derating)):
        return derating[max(above - 1, 0)][1]
    (colder_c, colder), (warmer_c, warmer) = derating[above - 1 : above + 1]
    return colder + (warmer - colder) * (temperature_c - colder_c) / (warmer_c - colder_c)
