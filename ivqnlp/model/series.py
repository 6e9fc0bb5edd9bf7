"""Every series that a forecast can hold. Validation, readers, frames, kernels and plots loop over this."""

import math
import sys
from typing import Literal, NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline


class Range(NamedTuple):
    lowest: float
    highest: float
    mend: str


class Series(NamedTuple):
    """`resampling` names the rule in `io.series.resample` that moves the series to other steps."""

    name: str
    default: float | None  # None if it must be given
    unit: Literal["h", "price", "kW", "soc"]
    resampling: Literal["held", "interpolated", "lowest", "floor", "ceiling"]
    allowed: Range
    # The panel in which a plot shows an optional series, and the sign that it has there.
    drawn: tuple[Literal["power", "soc"], int] | None = None


_LARGEST = sys.float_info.max
_LENGTH = Range(sys.float_info.min, _LARGEST, "A step needs a finite length above 0, in hours.")
_FINITE = Range(-_LARGEST, _LARGEST, "Give a finite number.")
_PV = Range(
    0.0, _LARGEST, "Give a finite power of 0 or more; what an inverter draws at night belongs in load_kw."
)
_LIMIT = Range(0.0, math.inf, "Give a limit of 0 or more.")
_SOC = Range(0.0, 1.0, "Give a fraction from 0 to 1, not percent.")
_DRAIN = Range(0.0, _LARGEST, "Give a finite power of 0 or more.")

# The order is that of the rows of a forecast's table.
SERIES = (
    Series("step_h", None, "h", "held", _LENGTH),
    Series("buy_price", None, "price", "held", _FINITE),
    Series("sell_price", None, "price", "held", _FINITE),
    Series("load_kw", 0.0, "kW", "interpolated", _FINITE),
    Series("pv_kw", 0.0, "kW", "interpolated", _PV),
    Series("import_limit_kw", math.inf, "kW", "lowest", _LIMIT),
    Series("export_limit_kw", math.inf, "kW", "lowest", _LIMIT),
    Series("min_soc", 0.0, "soc", "floor", _SOC, ("soc", 1)),
    Series("max_soc", 1.0, "soc", "ceiling", _SOC, ("soc", 1)),
    Series("max_charge_kw", math.inf, "kW", "lowest", _LIMIT, ("power", -1)),
    Series("max_discharge_kw", math.inf, "kW", "lowest", _LIMIT, ("power", 1)),
    Series("drain_kw", 0.0, "kW", "held", _DRAIN, ("power", 1)),
)
NAMES = tuple(series.name for series in SERIES)
STEP_H, BUY_PRICE, SELL_PRICE, LOAD_KW, PV_KW, IMPORT_LIMIT_KW, EXPORT_LIMIT_KW = range(7)
MIN_SOC, MAX_SOC, MAX_CHARGE_KW, MAX_DISCHARGE_KW, DRAIN_KW = range(7, len(SERIES))
# Every table has this many rows. Of the optional series after them, it holds those up to the last one given.
BASIC = PV_KW + 1
DEFAULTS = tuple(series.default or 0.0 for series in SERIES)


@inline
def optional_at(table: Floats, row: int, k: int) -> float:
    """An optional series in step k of a forecast's table."""
    return table[row, k] if row < len(table) else DEFAULTS[row]
