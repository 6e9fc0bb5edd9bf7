"""Dates and times of day in their many spellings."""

import functools
import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.io import clock
from ivqnlp.io.tables.spellings import Spellings, split_cells
from ivqnlp.io.tables.table import Table

_BEFORE_CLOCK = re.compile(r"(?<=\d)\.?[\sT,_]+(?=\d\d?(?:[:.h]\d\d|\s*[AP]\.?M))", re.I)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]([0-5]\d)(?:[:.]([0-5]\d(?:[.,]\d+)?))?)?\s*(?:([AP])\.?M\.?|Uhr|h\b)?\s*(.*)", re.I
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)(?:[T: _]?(\d\d):?(\d\d)?:?(\d\d)?)?(?![\d:])")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]* |^(?:mo|di|mi|do|fr|sa|so) ")
_MONTH_NAMES = (  # English, German, French, Dutch, Spanish and Italian, by their first letters
    "jan|jän|ene|gen",
    "feb|fév",
    "mar|mär|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mei|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|ago",
    "sep|set",
    "oct|okt|ott",
    "nov",
    "dec|dez|déc|dic",
)
_MONTH = re.compile("|".join(f"({names})" for names in _MONTH_NAMES))
_SERIAL_OF_1970 = 25569  # spreadsheets count days from 1899-12-30
_EXAMPLE = "Write it like the other rows, or like 2024-06-01 13:30."


class Stamps(NamedTuple):
    """Clock readings, and their offsets from UTC (NaN where none is written), in microseconds."""

    local: Ints
    offset: Floats


def parse_stamps(table: Table, cells: "pd.Series[str]", day_first: bool | None) -> Stamps:
    """Read a date, with or without a time of day, for each row of `table`."""
    if _COMPACT.match(cells.iloc[0]):
        cells = cells.str.replace(_COMPACT, _spell_out, regex=True)
    # Dates and times of day each repeat, so each spelling is read once.
    dates, (codes, spellings) = split_cells(cells.tolist(), _BEFORE_CLOCK, "0")
    of_day, offset = (part[codes] for part in np.array([_time_of_day(text) for text in spellings]).T)
    if np.isnan(of_day).any():
        row = int(np.isnan(of_day).argmax())
        raise table.error(row, f"{cells.iloc[row]!r} is not a time that we can read. {_EXAMPLE}")
    return Stamps(_dates(table, cells, dates, day_first) + of_day.astype(np.int64), offset)


def numeric_stamps(values: Floats) -> Stamps | None:
    """Spreadsheet serial days, or Unix time in any unit. None if the numbers are neither."""
    if ((values > 20_000) & (values < 80_000)).all():
        seconds = (values - _SERIAL_OF_1970) * 86400
        # Five decimals of a day are exact to 0.43 s only.
        grain = 60 if np.abs(seconds - 60 * np.rint(seconds / 60)).max() < 0.9 else 1
        return Stamps(np.rint(seconds / grain).astype(np.int64) * grain * clock.SECOND, values * np.nan)
    for per_second in (1e0, 1e3, 1e6, 1e9):
        if ((values > 5e8 * per_second) & (values < 4e9 * per_second)).all():
            return Stamps(np.rint(values / per_second * 1000).astype(np.int64) * 1000, values * 0.0)
    return None


def is_compact(cells: "pd.Series[str]") -> bool:
    """Whether all cells are digits like 20240601 or 202406011330, and not Unix times."""
    return all(map(re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?").fullmatch, cells))


def names_month(date: str) -> bool:
    return any(map(_MONTH.match, _words(date)))


def _spell_out(match: re.Match[str]) -> str:
    return "{}-{}-{} {}:{}:{}".format(*match.groups("00"))


def _time_of_day(text: str) -> tuple[float, float]:
    """Microseconds since midnight, NaN if it is no time; and the UTC offset, NaN if there is none."""
    if not (match := _CLOCK.fullmatch(text)):
        return np.nan, np.nan
    hour, minute, second = (float(part.replace(",", ".")) for part in match.groups("0")[:3])
    if match[4]:
        hour = hour % 12 + 12 * (match[4].upper() == "P") if hour <= 12 else np.nan
    seconds = 3600 * hour + 60 * minute + second
    offset = _offset(match[5]) if match[5] else np.nan
    if not seconds <= 86400 or (match[5] and math.isnan(offset)):
        return np.nan, np.nan
    return round(seconds * clock.SECOND), offset


@functools.lru_cache(maxsize=64)
def _offset(text: str) -> float:
    offset = clock.parse_offset(
        re.sub(r"(?<=\d) ?([\[(].*|[A-Z]{3,4})$|^[A-Z]{2,3}T(?=[-+]\d{4})", "", text).strip("() ")
    )
    return np.nan if offset is None else offset.total_seconds() * clock.SECOND


def _dates(table: Table, cells: "pd.Series[str]", dates: Spellings, day_first: bool | None) -> Ints:
    codes, spellings = dates
    fields = pd.Series([_date_fields(text) for text in spellings])
    orders = _possible_orders(spellings[0], day_first)
    readings = {order: _read_dates(fields, order) for order in orders}
    sound = {order: days for order, days in readings.items() if not days.isna().any()}
    if not sound:
        row = max(int(days.isna().to_numpy()[codes].argmax()) for days in readings.values())
        hint = _EXAMPLE if day_first is None or len(orders) > 1 else f"Check day_first. {_EXAMPLE}"
        raise table.error(row, f"{cells.iloc[row]!r} is not a date that we can read. {hint}")
    first, *others = (clock.from_index(days) for days in sound.values())
    differs = np.any([days != first for days in others] or [first != first], axis=0)
    if not differs.any():
        return first[codes]
    row = int(differs[codes].argmax())
    unbroken = [days for days in (first, *others) if (np.diff(np.sort(days)) == clock.DAY).all()]
    if len(unbroken) != 1 or len(cells) < 2 * len(spellings):
        raise table.error(
            row, f"day and month are ambiguous in {cells.iloc[row]!r}. Set day_first to true or false."
        )
    taken = clock.from_instant(unbroken[0][codes[row]], None)
    table.warn(
        row,
        f"day and month are ambiguous in {cells.iloc[row]!r}. Took it as {taken:%d %B %Y}, as only then do "
        "the days follow on. Set day_first to say so.",
    )
    return unbroken[0][codes]


def _words(date: str) -> list[str]:
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", date.lower()))
    return _WEEKDAY.sub("", " ".join(words)).split()


def _date_fields(date: str) -> str:
    """Three numbers with a space between them, and a named month as a number too."""
    return " ".join(str(month.lastindex) if (month := _MONTH.match(word)) else word for word in _words(date))


def _possible_orders(example: str, day_first: bool | None) -> tuple[str, ...]:
    words = _words(example) or [""]
    if len(words[0]) == 4 and words[0].isdigit():
        return ("%Y %m %d",)
    if not words[0].isdigit():
        return ("%m %d %Y",)
    if not all(map(str.isdigit, words)):
        return ("%d %m %Y",)
    if day_first is not None:
        return ("%d %m %Y",) if day_first else ("%m %d %Y",)
    if "." in example:  # nobody writes the month first with dots
        return ("%d %m %Y",)
    short_iso = ("%y %m %d",) if "-" in example and len(words[-1]) < 4 else ()
    return ("%d %m %Y", "%m %d %Y", *short_iso)


def _read_dates(fields: "pd.Series[str]", order: str) -> "pd.Series[pd.Timestamp]":
    if not re.search(r"\d{4}", fields.iloc[0]):
        order = order.replace("%Y", "%y")
    days = pd.to_datetime(fields, format=order, errors="coerce")
    return days.where(days.dt.year.between(*clock.YEARS))
