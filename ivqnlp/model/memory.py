"""What has happened before a horizon, as far as it still binds."""

from collections.abc import Sequence
from dataclasses import dataclass

from ivqnlp._support import validation as check


@check.strict_fields
@dataclass(frozen=True, kw_only=True)
class Memory(check.Frozen):
    """Measured values at the start of a forecast. Give those that you know, and leave the rest out.

    Attributes:
        block_import_kw: The grid exchange of the trading block that has begun. An export is negative.
        interval_import_kwh: What has been imported so far in the meter interval that is open.
        peak_kw: The peak so far in the billing period, in place of the charge's `peak_so_far_kw`.
            With several demand charges, this and `interval_import_kwh` take one number or one for each.
        cycles_today: The full cycles since midnight, for `max_cycles_per_day`.
        converter_kw: The converter's AC power just now, for `ramp_kw_per_min`.
    """

    block_import_kw: float | None = None
    interval_import_kwh: float | Sequence[float] | None = None
    peak_kw: float | Sequence[float] | None = None
    cycles_today: float | None = None
    converter_kw: float | None = None

    def __post_init__(self) -> None:
        for name, least in (("block_import_kw", None), ("cycles_today", 0.0), ("converter_kw", None)):
            if getattr(self, name) is not None:
                self._store(**{name: check.number(name, getattr(self, name), at_least=least)})
        for name in ("interval_import_kwh", "peak_kw"):
            if getattr(self, name) is not None:
                values = check.finite_floats(name, getattr(self, name))
                check.require_all(name, values, values >= 0.0, "Give 0 or more; an export counts as 0.")
                self._store(**{name: tuple(values.tolist()) if values.ndim else float(values)})
