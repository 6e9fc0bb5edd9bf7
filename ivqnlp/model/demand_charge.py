"""A charge on peak import."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


@check.strict_fields
@dataclass(frozen=True)
class DemandCharge(check.Frozen):
    """A charge on the highest mean import of any meter interval.

    Attributes:
        price_per_kw: Money per kW by which the plan raises the peak.
        peak_so_far_kw: The peak already reached in this billing period, which costs nothing more.
        interval_h: The meter's averaging interval. Intervals follow the clock if the forecast has a
            `start`, and else begin with the horizon.
        hours: Bill only the intervals from one hour of the forecast's clock to another, such as (17, 20),
            or (22, 6) across midnight.
        weekdays: Bill only these days: numbers from 0 for Monday, or names such as "mon".
        period: "month" lets the peak start again from 0 with each calendar month.
    """

    price_per_kw: float
    _: KW_ONLY
    peak_so_far_kw: float = 0.0
    interval_h: float = 0.25
    hours: tuple[float, float] | None = None
    weekdays: Sequence[int | str] | None = None
    period: Literal["month"] | None = None

    def __post_init__(self) -> None:
        self._store(
            price_per_kw=check.number("price_per_kw", self.price_per_kw, at_least=0.0),
            peak_so_far_kw=check.number("peak_so_far_kw", self.peak_so_far_kw, at_least=0.0),
            interval_h=check.number("interval_h", self.interval_h, at_least=1 / 3600),
        )
        if self.hours is not None:
            self._store(hours=_window(self.hours))
        if self.weekdays is not None:
            self._store(weekdays=_weekdays(self.weekdays))
        if self.period is not None:
            check.choice("period", self.period, ("month",))


def _window(hours: Any) -> tuple[float, float]:
    given = check.finite_floats("hours", hours)
    if given.shape != (2,):
        raise InputError("hours must be a pair, such as (17, 20). For two windows, give two demand charges.")
    check.require_all("hours", given, (given >= 0) & (given <= 24), "Give an hour of the day from 0 to 24.")
    opens, closes = float(given[0]) % 24, float(given[1]) or 24.0
    if opens == closes or given[0] == given[1]:
        raise InputError(f"hours opens and closes at {opens:g}. For the whole day, leave it out.")
    return opens, closes


def _weekdays(days: Any) -> tuple[int, ...]:
    mend = 'Give a list of numbers from 0 for Monday to 6, or of names such as "mon".'
    if isinstance(days, str) or not isinstance(days, Iterable) or not (days := list(days)):
        raise InputError(f"weekdays is {days!r}. {mend}")
    numbers = set()
    for day in days:
        named = [n for n, name in enumerate(_WEEKDAYS) if str(day).lower() in (name, name[:3], str(n))]
        if not named:
            raise InputError(f"weekdays has {day!r}. {mend}")
        numbers.update(named)
    return tuple(sorted(numbers))
