"""Ready-made converters."""

import dataclasses
import functools

from ivqnlp._support import validation as check
from ivqnlp.model.catalogue.inverters import (
    fronius_gen24,
    kostal_plenticore_5_5,
    kostal_plenticore_10,
    siemens_junelight,
)
from ivqnlp.model.converter import Converter

__all__ = [
    "fronius_gen24",
    "kostal_plenticore_5_5",
    "kostal_plenticore_10",
    "siemens_junelight",
    "sunny_boy_storage",
]


@check.strict_keywords
def sunny_boy_storage(
    rated_kw: float = 3.8, *, sleep_kw: float | None = None, min_kw: float = 0.0
) -> Converter:
    """SMA Sunny Boy Storage, with every power and loss scaled to `rated_kw`.

    A stand-in for the paper's SBS3.7-10: its US sibling SBS3.8-US-10 at 360 V, computed from the
    California Energy Commission's Sandia-model parameters. Those are for DC to AC; charging is
    taken to be as efficient. `sleep_kw` and `min_kw` are those of `Converter`, and are not scaled.
    """
    always_on = _sunny_boy_storage(check.number("rated_kw", rated_kw, above=0.0))
    return dataclasses.replace(always_on, sleep_kw=sleep_kw, min_kw=min_kw)


@functools.lru_cache(maxsize=64)
def _sunny_boy_storage(rated_kw: float) -> Converter:
    return Converter.from_efficiency(
        rated_kw,
        [5, 10, 20, 25, 30, 50, 75, 100],
        [86.63, 92.32, 95.35, 95.94, 96.31, 96.91, 96.99, 96.84],
        standby_kw=rated_kw * 27.3 / 3800,
    )
