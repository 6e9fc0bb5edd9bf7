"""Periods that are numbered within a day or within an hour, as markets do."""

import re
from datetime import tzinfo

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.io import clock
from ivqnlp.io.series.column_names import is_end, named, words
from ivqnlp.io.series.market_hours import HOUR_NAME, add_hours
from ivqnlp.io.series.row_times import Numbering, RowTimes
from ivqnlp.io.tables.stamps import Stamps
from ivqnlp.io.tables.table import Table

PERIOD_NAME = re.compile(
    r"((settlement|sett?|trading|trade|delivery|dispatch|opr|time) ?)?"
    r"(period[eo]?|período|interval|half ?hour|quarter( ?hour)?|slot|position|sp|tp|ptu|isp|mtu|hh"
    r"|viertelstunde|kwartier)( ?(no\.?|nr\.?|number|id|index))?"
)
_MINUTE_NAME = re.compile(r"minutes?|min")
_HALF_HOUR_NAME = re.compile(r"settlement ?period|trading ?period|half ?hour|^(sp|tp|hh)$")
_QUARTER_NAME = re.compile(r"quarter|viertelstunde|kwartier")
_PER_HOUR = (1, 2, 4, 6, 12)


def add_numbers(table: Table, days: RowTimes, columns: list[int], *, chosen: bool) -> RowTimes | None:
    """Dates with the hours or periods in `columns`. If the user has `chosen` these, names do not matter."""
    others = [at for at in columns if at not in days.columns]
    hour, period = named(table, others, HOUR_NAME), named(table, others, PERIOD_NAME)
    if chosen and period is None:
        period = next((at for at in others if at != hour and table.is_numeric(at)), None)
        period = None if period == named(table, others, _MINUTE_NAME) else period
    if period is not None and _counts(numbers := table.numbers(period), days.stamps.local):
        if hour is not None and numbers.max() <= _PER_HOUR[-1]:
            return _within_hours(table, days, hour, period)
        first = min(numbers.min(), 1)
        count = numbers.max() - first + 1
        stated = _named_period(table, period, count)
        length = stated or _counted_period(table, period, count)
        used = (period,) if hour is None else (period, hour)
        spans = 1 if stated else _spans(table, days.stamps.local, numbers - first, clock.HOUR // length)
        return _placed(days, used, Numbering(days.stamps.local, (numbers - first) * spans, length), spans)
    if hour is None:
        return None
    if (minute := named(table, others, _MINUTE_NAME)) is not None:
        local = days.stamps.local + np.rint(table.numbers(minute) * clock.MINUTE).astype(np.int64)
        stamps = Stamps(local, days.stamps.offset)
        days = RowTimes(stamps, (*days.columns, minute), has_year=days.has_year)
    return add_hours(table, days, hour)


def period_offsets(table: Table, numbering: Numbering, zone: tzinfo | None) -> Floats:
    """The UTC offset at midnight for the rows of a day that is numbered straight through a clock change.

    It is NaN for all other rows, which are read on the clock.
    """
    days, numbers, period, within_hours = numbering
    assert period is not None
    usual = clock.DAY // period
    offsets, counts = np.full(len(days), np.nan), np.full(len(days), usual)
    for date, begin, end in clock.changing_days(np.unique(days), zone):
        rows, count = days == date, (end - begin) // period
        own = numbers[rows]
        if count > usual:
            straight = own.max() >= usual or not (within_hours or len(np.unique(own)) < len(own))
        else:
            readings = clock.to_index(date + np.arange(usual) * period, None)
            skipped = np.flatnonzero(readings.tz_localize(zone, nonexistent="NaT").isna())
            leaps = own.max() >= count or own.min() < skipped.min(initial=usual) < own.max()
            straight = np.isin(own, skipped).any() or not (within_hours or leaps)
        if straight:
            offsets[rows], counts[rows] = date - begin, count
    if (beyond := numbers >= counts).any():
        row = int(beyond.argmax())
        cause = f"this is period {numbers[row] + 1:g} of a day that has {counts[row]}"
        if zone is None:
            raise table.error(row, f"{cause}. If the clock changed, set timezone.")
        raise table.error(
            row, f"{cause} in {zone}. Check timezone; for a file with no clock changes, give an offset."
        )
    last = numbers[days == days.max()]
    if zone is None and last.max() + 1 == usual - clock.HOUR // period:
        table.warn(
            int((days == days.max()).argmax()), "this day has 23 hours. If the clock changed, set timezone."
        )
    return offsets


def _counts(numbers: Floats, days: Ints) -> bool:
    """Whether a column counts within days, and is not a length in minutes or the quarter of a year."""
    distinct = np.unique(numbers)
    whole = (distinct % 1 == 0).all() and 0 <= distinct[0] <= distinct[-1] <= 25 * _PER_HOUR[-1]
    return bool(whole and (np.diff(distinct) == 1).any() and len(np.unique(days)) < len(days))


def _named_period(table: Table, column: int, count: float) -> int | None:
    """The length of a period, if the column's name tells it."""
    if _HALF_HOUR_NAME.search(words(table, column)) and count <= 50:
        return 30 * clock.MINUTE
    if _QUARTER_NAME.search(words(table, column)) and count <= 100:
        return 15 * clock.MINUTE
    return None


def _counted_period(table: Table, column: int, count: float) -> int:
    """The length of a period, from the highest number that a day of 23 to 25 hours reaches."""
    for per_hour in _PER_HOUR:
        if count / per_hour in (23, 24, 25):
            return clock.HOUR // per_hour
    raise table.error(
        0,
        f"{table.label(column)} counts to {count:g}, which does not say how long a period is. Give a whole "
        "day, or a column of times.",
    )


def _spans(table: Table, days: Ints, numbers: Floats, per_hour: int) -> Ints | int:
    """How many periods each row spans. It is several in the days before a market moved to shorter ones."""
    counts = pd.Series(numbers + 1).groupby(days).max()
    for earlier in (each for each in _PER_HOUR if each < per_hour and per_hour % each == 0):
        before = counts.index[(counts / earlier).isin((23, 24, 25)).cummin()]
        # One such day may as well be cut short.
        if 1 < len(before) < len(counts):
            note = f"took the periods as {60 // earlier} min up to this day, and then {60 // per_hour} min."
            table.warn(int((days == before[-1]).argmax()), note)
            return np.where(np.isin(days, before), per_hour // earlier, 1)
    return 1


def _within_hours(table: Table, days: RowTimes, hour: int, period: int) -> RowTimes:
    hours, numbers = table.numbers(hour), table.numbers(period)
    numbers = numbers - min(numbers.min(), 1)
    per_hour = int(numbers.max()) + 1
    if per_hour not in _PER_HOUR or (per_hour in (2, 6) and np.ptp(hours) == 0):
        cause = f"{table.label(period)} does not count through an hour, so it does not say how long it is."
        raise table.error(0, f"{cause} Give a whole hour, or a column of times.")
    if (wrong := (hours < 0) | (hours > 25) | (hours % 1 != 0)).any():
        raise table.error(int(wrong.argmax()), "the hour is not a whole number from 0 to 25. Mend it.")
    name = words(table, hour)
    first = int(hours.min() > 0 and "beginning" not in name)
    if first and hours.max() < 23 and not (is_end(table, hour) or " " in name):
        table.warn(0, "took hour 1 as the day's first. If that is hour 0, name the column 'hour beginning'.")
    numbers = (hours - first) * per_hour + numbers
    return _placed(days, (hour, period), Numbering(days.stamps.local, numbers, clock.HOUR // per_hour, True))


def _placed(
    days: RowTimes, columns: tuple[int, ...], numbering: Numbering, spans: Ints | int = 1
) -> RowTimes:
    assert numbering.period is not None
    local = numbering.days + numbering.numbers.astype(np.int64) * numbering.period
    # A market's day is the local one, even where its date is written as midnight in UTC.
    stamps = Stamps(local, np.full(len(local), np.nan))
    ends = local + spans * numbering.period
    return RowTimes(stamps, (*days.columns, *columns), ends, numbered=numbering, has_year=days.has_year)
