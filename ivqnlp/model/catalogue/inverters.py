"""Home storage inverters, fitted to measurements by HTW Berlin. scripts/fit_converters.py writes their file.

Another `rated_kw` scales an inverter's loss curve. `sleep_kw` and `min_kw` mean what they do in `Converter`,
and are not scaled. `sleep_kw=None` keeps the inverter always on.
"""

import dataclasses
import functools
import json
from importlib import resources

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp.model.converter import Converter
from ivqnlp.splines.bspline import DEGREE
from ivqnlp.splines.packed import pack


@check.strict_keywords
def siemens_junelight(
    rated_kw: float = 3.507, *, sleep_kw: float | None = 0.0121, min_kw: float = 0.0
) -> Converter:
    """Siemens Junelight Smart Battery 9,9, which is AC-coupled, as HTW Berlin measured it."""
    return _inverter("siemens_junelight", rated_kw, sleep_kw, min_kw)


@check.strict_keywords
def kostal_plenticore_5_5(
    rated_kw: float = 3.157, *, sleep_kw: float | None = 0.00903, min_kw: float = 0.0
) -> Converter:
    """KOSTAL PLENTICORE plus 5.5, with a BYD Battery-Box H6.4, as HTW Berlin measured it.

    The rating is that of the battery's discharge. Charging was measured only from the PV input.
    """
    return _inverter("kostal_plenticore_5_5", rated_kw, sleep_kw, min_kw)


@check.strict_keywords
def kostal_plenticore_10(
    rated_kw: float = 5.776, *, sleep_kw: float | None = 0.00918, min_kw: float = 0.0
) -> Converter:
    """KOSTAL PLENTICORE plus 10, with a BYD Battery-Box H11.5, as HTW Berlin measured it.

    The rating is that of the battery's discharge. Charging was measured only from the PV input.
    """
    return _inverter("kostal_plenticore_10", rated_kw, sleep_kw, min_kw)


@check.strict_keywords
def fronius_gen24(
    rated_kw: float = 9.8226, *, sleep_kw: float | None = 0.009, min_kw: float = 0.0
) -> Converter:
    """Fronius Symo GEN24 10.0 Plus, with a BYD Battery-Box H11.5, as HTW Berlin measured it."""
    return _inverter("fronius_gen24", rated_kw, sleep_kw, min_kw)


def _inverter(name: str, rated_kw: float, sleep_kw: float | None, min_kw: float) -> Converter:
    always_on = _scaled(name, check.number("rated_kw", rated_kw, above=0.0))
    return dataclasses.replace(always_on, sleep_kw=sleep_kw, min_kw=min_kw)


@functools.lru_cache(maxsize=64)
def _scaled(name: str, rated_kw: float) -> Converter:
    """The file holds each loss as a spline over AC power, both as shares of the rating."""
    shape = json.loads(resources.files(__package__).joinpath("inverters.json").read_text("utf-8"))[name]
    knots_kw, loss_kw = (rated_kw * np.array(shape[key]) for key in ("knots", "loss"))
    return Converter(rated_kw, pack([knots_kw], loss_kw, [DEGREE]))
