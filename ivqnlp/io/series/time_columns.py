"""Finding the columns that tell the time, and what their names say of it."""

import dataclasses
import re
from dataclasses import dataclass
from datetime import timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import InputError
from ivqnlp.io import clock
from ivqnlp.io.tables.dialect import is_stamp
from ivqnlp.io.tables.stamps import Stamps, is_compact, numeric_stamps, parse_stamps
from ivqnlp.io.tables.text_table import Table, fold

_END_NAME = re.compile(
    r"\b(to|till|until|end|ending|stop|bis|ende|fin|tot)\b|end(time|date)|^settlementdate$|^he$"
)
_TIME_NAME = re.compile(r"time|date|datum|zeit|epoch|unix|^(start|end|from|to|ts|day|period)\b|^t$")
_HOUR_NAME = re.compile(r"(delivery )?(hours?|hr|he|stunde|hora|heure|uur|ora)( ending| beginning)?")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_CLOCK = re.compile(r"\d\d?:\d\d(?![\d:.]*,? +\d+[-/.]).*|\d\d?\s?[-–]\s?\d\d?|\d\d? ?[AP]M", re.I)
_TO = re.compile(r"\s+(?:[-–—]|to|bis)\s+|(?<=\d)[–—]|(?<=[\dZ])/(?=\d{4}-)", re.I)
_LOOKS_TIMED = re.compile(r"\d:\d\d|\d[-/]\d|\d\.\d+\.\d")
_CLOCK_FIRST = re.compile(r"^(\d\d?:[\d:]+),? (\d+[-/.].*)")
_TIGHT_TO = re.compile(r"(?<=:\d\d)-(?=\d)")
_CHANGING_ZONES = {"cet/cest": "Europe/Brussels", "eet/eest": "Europe/Athens", "wet/west": "Europe/Lisbon"}


@dataclass(frozen=True)
class TimeColumns:
    """The clock readings of a table's rows.

    Attributes:
        columns: The columns that tell times, and so hold no values.
        ends: The clock at each row's end, where the table gives it as well as the start.
        marks_end: Whether the table says that `stamps` are the ends of their intervals.
        zone: The zone that the header names.
        numbered: Each row's midnight and the number of its hour, where the table gives times so.
    """

    stamps: Stamps
    columns: tuple[int, ...]
    ends: Ints | None = None
    marks_end: bool = False
    zone: tzinfo | None = None
    numbered: tuple[Ints, Floats] | None = None


def find_times(table: Table, time_column: Any = None, day_first: bool | None = None) -> TimeColumns | None:
    """The times in `time_column` (one, or a date and a time of day), or in whichever columns hold some."""
    named = time_column if isinstance(time_column, list | tuple) else [time_column]
    columns = list(range(len(table.names))) if time_column is None else [table.find(name) for name in named]
    table = _with_written_days(table, columns)
    if day_first is None and (
        order := re.search(r"\b(dd?\W+mm?|mm?\W+dd?)\W+yy", fold(" ".join(table.names)))
    ):
        day_first = order[1].startswith("d")
    times = _written(table, columns, day_first) or _numbered(table, columns, time_column is not None)
    if times is None:
        if time_column is not None:
            raise table.error(0, f"time_column {time_column!r} holds no dates. Name the column that does.")
        if undated := [at for at in columns if _holds(table, at, _LOOKS_TIMED.search)]:
            raise table.error(
                0,
                f"{table.label(undated[0])} has no date that we can read. Write it like 2024-06-01 13:30, or "
                "in a case file set time_column = false to take a row for each step.",
            )
        return None
    if times.ends is None and (
        lengths := [at for at, name in enumerate(table.names) if fold(name) == "step h"]
    ):
        length = np.rint(table.numbers(lengths[0]).clip(0, 1e6) * clock.HOUR).astype(np.int64)
        times = dataclasses.replace(times, ends=times.stamps.local + length)
    every = (*times.columns, *(at for at in range(len(table.names)) if _holds(table, at, is_stamp)))
    zone = _named_zone(" ".join(table.names[at] for at in times.columns))
    return dataclasses.replace(times, columns=every, zone=zone)


def _with_written_days(table: Table, columns: list[int]) -> Table:
    """Write out a spreadsheet's whole serial days, and beside them its fractions of a day."""
    timed = [at for at in columns if _may_be_time(table, at) and table.is_numeric(at)]
    days = [at for at in timed if table.text(at).str.fullmatch(r"[2-7]\d{4}").all()]
    if not days:
        return table
    cells = table.cells.copy()
    for at in timed:
        values = table.numbers(at)
        stamps = numeric_stamps(values if at in days else values + 40_000)  # any day will do for a fraction
        if stamps and (at in days or ((values >= 0) & (values < 1)).all()):
            cells[at] = clock.to_index(stamps.local, None).strftime("%Y-%m-%d" if at in days else "%H:%M:%S")
    return dataclasses.replace(table, cells=cells)


def _holds(table: Table, column: int, test: Any) -> bool:
    """Whether most filled cells of a sample pass `test`."""
    sample = [cell.strip() for cell in table.cells[column].iloc[:: max(1, len(table) // 25)]]
    return 2 * sum(bool(test(cell)) for cell in sample) > sum(map(bool, sample))


def _is_end(table: Table, column: int) -> bool:
    name = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.names[column]))
    return bool(_END_NAME.search(name) or name == "settlement date") and not re.search(
        r"from|start|von", name
    )


def _written(table: Table, columns: list[int], day_first: bool | None) -> TimeColumns | None:
    """Times written with dates: in one column, as a date and a time of day, or as a start and an end."""
    clocks = [at for at in columns if _holds(table, at, _CLOCK.fullmatch)]
    dates = [at for at in columns if at not in clocks and _holds(table, at, is_stamp)]
    dates = dates or [at for at in columns if _may_be_time(table, at) and is_compact(table.text(at))]
    if not dates:
        return None
    full = [at for at in dates if _holds(table, at, re.compile(r"\d[:h]\d\d|T\d|\d{10}").search)]
    full = [at for at in full if table.text(at).nunique() > 1] or full
    in_utc = [at for at in full if "utc" in fold(table.names[at])]
    full = full if all(_is_end(table, at) for at in in_utc) else in_utc
    if clocks and all(table.text(at).str.contains(r"[ T]00:00(?::00)?$").all() for at in full):
        clocks.sort(key=lambda at: _is_end(table, at))
        dates.sort(key=lambda at: _is_end(table, at))
        found = [_date_and_clock(table, dates[0], at, day_first) for at in clocks]
    elif not full and (hours := [at for at in columns if _HOUR_NAME.fullmatch(fold(table.names[at]))]):
        return _add_hours(table, _one_column(table, dates[0], day_first), hours[0])
    else:
        found = [_one_column(table, at, day_first) for at in full or dates]
    return _start_and_end(table, found)


def _one_column(table: Table, column: int, day_first: bool | None) -> TimeColumns:
    cells, until = _split_interval(table.text(column))
    if until is not None and _CLOCK.fullmatch(until.iloc[0]):  # the end has no date of its own
        until = cells.str.replace(r"\d\d?:\d\d.*", "", regex=True) + until
    if _CLOCK_FIRST.match(cells.iloc[0]):
        cells = cells.str.replace(_CLOCK_FIRST, r"\2 \1", regex=True)
    marks_end = until is None and (_is_end(table, column) or _counts_to_24(cells))
    ends = None if until is None else _ends(table, until, day_first)
    return TimeColumns(parse_stamps(table, cells, day_first), (column,), ends, marks_end)


def _date_and_clock(table: Table, date: int, of_day: int, day_first: bool | None) -> TimeColumns:
    days = table.text(date).str.replace(r"[ T]00:00(:00)?$", "", regex=True)
    days = days.mask(days == "").ffill().fillna("") + " "  # a date may stand only on its day's first row
    cells = table.text(of_day).str.replace(r"^(\d\d?)\s?[-–]\s?(\d\d?)$", r"\1:00 - \2:00", regex=True)
    cells, until = _split_interval(cells)
    if (cells == "").any():
        raise table.error(int((cells == "").argmax()), f"{table.label(of_day)} has no time. Give one.")
    marks_end = until is None and (_is_end(table, of_day) or _counts_to_24(cells))
    ends = None if until is None else _ends(table, days + until, day_first)
    return TimeColumns(parse_stamps(table, days + cells, day_first), (date, of_day), ends, marks_end)


def _split_interval(cells: "pd.Series[str]") -> tuple["pd.Series[str]", "pd.Series[str] | None"]:
    """The start and the end in "start - end", or the cells and None."""
    mark = _TO if _TO.search(cells.iloc[0]) else _TIGHT_TO
    if not mark.search(cells.iloc[0]):
        return cells, None
    halves = cells.str.split(mark, n=1, expand=True).fillna("")
    # In "13:00-14:00" the end changes from row to row, and in "13:00-07:00" the UTC offset does not.
    meets_next = len(cells) > 1 and halves.iat[1, 0].endswith(halves.iat[0, 1])
    if mark is _TIGHT_TO and halves[1].nunique() <= (1 if meets_next else 2):
        return cells, None
    return halves[0], halves[1]


def _ends(table: Table, cells: "pd.Series[str]", day_first: bool | None) -> Ints | None:
    try:
        return parse_stamps(table, cells, day_first).local
    except InputError:
        return None  # the starts are enough


def _counts_to_24(cells: "pd.Series[str]") -> bool:
    """Days that run to 24:00 and have no 00:00 are stamped at the ends of their intervals."""
    text = " " + " ".join(cells.tolist()).replace("T", " ")
    return " 24:00" in text and " 00:00" not in text and " 0:00" not in text


def _start_and_end(table: Table, found: list[TimeColumns]) -> TimeColumns:
    """Choose among columns that each give a time."""
    absolute = [times for times in found if not np.isnan(times.stamps.offset).any()]
    found = absolute or found
    starts = [times for times in found if not times.marks_end] or found
    first = min(starts, key=lambda times: times.stamps.local[0])
    for other in found:
        follows = other.stamps.local[:-1] == first.stamps.local[1:]
        precedes = other.stamps.local[1:] == first.stamps.local[:-1]
        if other is not first and (other.marks_end or 2 * max(follows.sum(), precedes.sum()) > len(follows)):
            return dataclasses.replace(first, ends=other.stamps.local)
    if not absolute and any((times.stamps.local != first.stamps.local).any() for times in starts):
        listing = table.listing([times.columns[-1] for times in starts])
        raise InputError(f"{table.source} has different times in columns {listing}. Set time_column to one.")
    return first


def _may_be_time(table: Table, column: int) -> bool:
    name = fold(table.names[column])
    return bool(_TIME_NAME.search(name)) if name else column == 0 and len(table.names) > 1


def _numbered(table: Table, columns: list[int], named: bool) -> TimeColumns | None:
    """Times written as numbers: a column each for year, month and day, serial days, or Unix time."""
    calendar = {fold(table.names[at]): at for at in columns if fold(table.names[at]) in _CALENDAR}
    if set(_CALENDAR[:3]) <= set(calendar):
        year, month, day = (table.text(calendar[name]) for name in _CALENDAR[:3])
        local, offset = parse_stamps(table, year + "-" + month + "-" + day, None)
        for name, size in (("minute", clock.MINUTE), ("second", clock.SECOND)):
            if name in calendar:
                local = local + np.rint(table.numbers(calendar[name]) * size).astype(np.int64)
        times = TimeColumns(Stamps(local, offset), tuple(calendar.values()))
        return _add_hours(table, times, calendar["hour"]) if "hour" in calendar else times
    candidates = [at for at in columns if (named or _may_be_time(table, at)) and table.is_numeric(at)]
    found = [
        TimeColumns(stamps, (at,), marks_end=_is_end(table, at))
        for at in candidates
        if (stamps := numeric_stamps(table.numbers(at)))
    ]
    if not found:
        return None
    return dataclasses.replace(_start_and_end(table, found), columns=tuple(at.columns[0] for at in found))


def _add_hours(table: Table, days: TimeColumns, column: int) -> TimeColumns:
    """Hours that are numbered 0 to 23, or 1 to 24 as markets do, with a 25th where the clock goes back."""
    hours = table.numbers(column)
    if (wrong := (hours < 0) | (hours > 25)).any():
        raise table.error(
            int(wrong.argmax()), "the hour is not from 0 to 25. Give times with their UTC offsets."
        )
    local = days.stamps.local + np.rint(hours * clock.HOUR).astype(np.int64)
    marks_end = _is_end(table, column) or (hours.min() > 0 and hours.max() >= 24)
    if marks_end and (days.stamps.local % clock.DAY).any():  # minutes count within the hour that ends
        local, marks_end = local - clock.HOUR, bool((days.stamps.local % clock.DAY).min() > 0)
    stamps, numbered = Stamps(local, days.stamps.offset), (days.stamps.local // clock.DAY * clock.DAY, hours)
    return TimeColumns(stamps, (*days.columns, column), marks_end=marks_end, numbered=numbered)


def _named_zone(names: str) -> tzinfo | None:
    for pair, zone in _CHANGING_ZONES.items():
        if pair in names.lower():
            return clock.find_zone(zone)
    # A bare "CET" or "GMT" often stands for the local clock, summer time and all, so it settles nothing.
    match = re.search(r"\b(?:(?:utc|gmt) ?[-+]\d[\d:]*|utc|[ehmp]st|aest|jst)\b", fold(names))
    offset = clock.parse_offset(match[0] if match else "UTC" if names.endswith(("UTC", "Utc")) else "")
    return None if offset is None else timezone(offset)
