"""Times in columns of numbers: a year, a month and a day or a day of the year, and the time of day."""

import dataclasses
import re

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.io import clock
from ivqnlp.io.series.column_names import holds, is_end, named, words
from ivqnlp.io.series.periods import add_numbers
from ivqnlp.io.series.row_times import ANY_LEAP_YEAR, RowTimes
from ivqnlp.io.tables.stamps import Stamps, parse_stamps
from ivqnlp.io.tables.table import Table

_YEAR, _MONTH, _DAY, _DAY_OF_YEAR, _SECOND = map(
    re.compile,
    (
        "year|yr|yyyy|jahr|año|année",
        "month|mo|monat|mes|mois",
        "day( of month)?|dy|tag|d[ií]a|jour",
        "doy|day ?of ?(the )?year|julian ?day|jday|yday",
        "seconds?",
    ),
)
_HOUR_OF_YEAR = re.compile(r"hours?( ?of ?(the )?year)?|hoy")
# Loggers name their column of HHMM after its zone.
_HHMM = re.compile(r"(time|hhmm|hour ?minute|utc|gmt|[a-z]{1,2}st)( \(.*\))?")
_CLOCK = re.compile(r"\d\d?:\d\d[\d:]*( ?[AP]M)?", re.I)


def calendar_times(table: Table, columns: list[int], year: int | None) -> RowTimes | None:
    """None if `columns` give no date so. `year` is the user's, which a day of the year may need."""
    days = _days(table, columns, year)
    if days is None:
        return None if year is None else _hours_of_year(table, columns)
    others = [at for at in columns if at not in days.columns]
    if (second := named(table, others, _SECOND)) is not None:
        days = _later(days, second, table.numbers(second) * clock.SECOND)
    if written := [at for at in others if holds(table, at, _CLOCK.fullmatch)]:
        at = written[0]
        of_day = parse_stamps(table, "1970-01-01 " + table.text(at), None).local.astype(float)
    elif numbered := add_numbers(table, days, others, chosen=False):
        return numbered
    elif (found := named(table, others, _HHMM)) is not None:
        at, of_day = found, _hhmm(table, found)
    else:
        return days
    marks_end = is_end(table, at) or bool(of_day.min() > 0 and of_day.max() == clock.DAY)
    return dataclasses.replace(_later(days, at, of_day), marks_end=marks_end)


def _days(table: Table, columns: list[int], year: int | None) -> RowTimes | None:
    of_year, month, day, day_of_year = (
        named(table, columns, name) for name in (_YEAR, _MONTH, _DAY, _DAY_OF_YEAR)
    )
    used = tuple(at for at in (of_year, month, day, day_of_year) if at is not None)
    if month is not None and day is not None:
        years = str(ANY_LEAP_YEAR) if of_year is None else _whole(table, of_year)
        dates = years + "-" + _whole(table, month) + "-" + _whole(table, day)
        return RowTimes(parse_stamps(table, dates, None), used, has_year=of_year is not None)
    if day_of_year is None:
        return None
    numbers = table.numbers(day_of_year)
    if of_year is not None:
        firsts = parse_stamps(table, _whole(table, of_year) + "-01-01", None).local
    else:
        # Day 60 depends on the year. A file that runs past its end goes on in the next.
        firsts = _new_years((year or ANY_LEAP_YEAR) + np.r_[0, np.cumsum(np.diff(numbers) <= -364)])
    local = firsts + np.rint((numbers.clip(0, 400) - 1) * 86400).astype(np.int64) * clock.SECOND
    if (wrong := _years(local) != _years(firsts)).any():
        row = int(wrong.argmax())
        raise table.error(row, f"{_years(firsts)[row]} has no day {numbers[row]:g}. Check it, and the year.")
    return RowTimes(Stamps(local, np.full(len(local), np.nan)), used, has_year=of_year is not None)


def _hours_of_year(table: Table, columns: list[int]) -> RowTimes | None:
    """Hours that count from 0 or 1 on New Year's Day, through a year of 365 days unless they go beyond."""
    if (at := named(table, columns, _HOUR_OF_YEAR)) is None:
        return None
    hours = table.numbers(at)
    if hours.min() not in (0, 1) or hours.max() - hours.min() >= 366 * 24:
        raise table.error(0, f"{table.label(at)} does not count through one year from 0 or 1. Give dates.")
    hours = hours - hours.min()
    first = _new_years(np.array([ANY_LEAP_YEAR + (hours.max() < 365 * 24)]))
    local = first + np.rint(hours * clock.HOUR).astype(np.int64)
    return RowTimes(Stamps(local, np.full(len(local), np.nan)), (at,), has_year=False)


def _whole(table: Table, column: int) -> "pd.Series[str]":
    return table.text(column).str.removesuffix(".0")


def _new_years(years: Ints) -> Ints:
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[us]").astype(np.int64)


def _years(local: Ints) -> Ints:
    return local.astype("datetime64[us]").astype("datetime64[Y]").astype(np.int64) + 1970


def _hhmm(table: Table, column: int) -> Floats:
    numbers = table.numbers(column)
    if numbers.max() <= 24 and "hhmm" not in words(table, column) and not words(table, column).endswith("st"):
        return numbers * clock.HOUR
    if (wrong := (numbers < 0) | (numbers > 2400) | (numbers % 100 >= 60)).any():
        raise table.error(int(wrong.argmax()), f"{table.label(column)} is not a time as HHMM. Mend it.")
    return numbers // 100 * clock.HOUR + numbers % 100 * clock.MINUTE


def _later(times: RowTimes, column: int, by: Floats) -> RowTimes:
    stamps = Stamps(times.stamps.local + np.rint(by).astype(np.int64), times.stamps.offset)
    return dataclasses.replace(times, stamps=stamps, columns=(*times.columns, column))
