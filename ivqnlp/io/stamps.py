"""Dates and times of day in their many spellings."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from ivqnlp._typing import Floats, Ints
from ivqnlp.errors import DataWarning
from ivqnlp.io import clock
from ivqnlp.io.text_table import Table

_PARTS = re.compile(
    r"(?P<date>.*?)(?:[\sT,_]+(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[AP]M))"
    r"\s*(?P<half>[AP]\.?M\.?)?(?:\s*(?:UHR|H)\b)?\s*(?P<zone>[-+A-Z(].*)?)?",
    re.I,
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)(?:[T: _]?(\d\d):?(\d\d)?:?(\d\d)?)?(?![\d:])")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]* |^(?:mo|di|mi|do|fr|sa|so) ")
_MONTHS = (  # English, German, French, Dutch, Spanish and Italian, by their first letters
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
    parts = (
        cells.str.replace(r"\s+", " ", regex=True).str.extract(f"^{_PARTS.pattern}$", flags=re.I).fillna("")
    )
    hour, minute, second = (_by_spelling(parts[name], _amount) for name in ("hour", "minute", "second"))
    half = _by_spelling(parts["half"], lambda text: {"a": 0.0, "p": 12.0}.get(text[:1].lower(), np.nan))
    offset = _by_spelling(parts["zone"], _offset)
    bad = (minute >= 60) | (second >= 60) | (hour * 3600 + minute * 60 + second > 86400) | np.isinf(offset)
    bad |= (hour > 12) & (half == 0.0)
    if bad.any():
        row = int(bad.argmax())
        raise table.error(row, f"{cells.iloc[row]!r} is not a time that we can read. {_EXAMPLE}")
    hour = np.where(np.isnan(half), hour, hour % 12 + half)
    of_day = np.rint((hour * 3600 + minute * 60 + second) * clock.SECOND).astype(np.int64)
    return Stamps(_dates(table, cells, parts["date"], day_first) + of_day, offset)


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
    return bool(cells.str.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?").all())


def _spell_out(match: re.Match[str]) -> str:
    return "{}-{}-{} {}:{}:{}".format(*match.groups("00"))


def _by_spelling(cells: "pd.Series[str]", value: "object") -> Floats:
    codes, spellings = pd.factorize(cells)
    return np.array(list(map(value, spellings)), dtype=float)[codes]  # type: ignore[call-overload]


def _amount(text: str) -> float:
    return float(text.replace(",", ".") or 0)


def _offset(text: str) -> float:
    """NaN for no offset, and infinity for one that we do not know."""
    if not text:
        return np.nan
    offset = clock.parse_offset(re.sub(r"(?<=\d) ?([\[(].*|[A-Z]{3,4})$", "", text).strip("() "))
    return np.inf if offset is None else offset.total_seconds() * clock.SECOND


def _dates(table: Table, cells: "pd.Series[str]", dates: "pd.Series[str]", day_first: bool | None) -> Ints:
    codes, spellings = pd.factorize(dates)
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
    warnings.warn(
        f"{table.source}, line {table.lines[row]}: day and month are ambiguous in {cells.iloc[row]!r}. "
        f"Took it as {taken:%d %B %Y}, as only then do the days follow on. Set day_first to say so.",
        DataWarning,
        2,
    )
    return unbroken[0][codes]


def _date_fields(text: str) -> str:
    """Three numbers with a space between them, and a named month as a number too."""
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    words = _WEEKDAY.sub("", " ".join(words)).split()
    for number, pattern in enumerate(_MONTHS, start=1):
        words = [str(number) if re.match(pattern, word) else word for word in words]
    return " ".join(words)


def _possible_orders(example: str, day_first: bool | None) -> tuple[str, ...]:
    words = _WEEKDAY.sub("", " ".join(re.findall(r"\d+|[^\W\d]+", example.lower()))).split() or [""]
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
    return days.where(days.dt.year.between(1900, 2200))
