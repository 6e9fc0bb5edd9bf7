"""Finding the columns that tell the time, and reading them."""

import dataclasses
import re
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Ints
from ivqnlp.errors import InputError
from ivqnlp.io import clock
from ivqnlp.io.series.calendar_columns import calendar_times
from ivqnlp.io.series.column_names import holds, is_end, is_record_keeping, may_be_time
from ivqnlp.io.series.periods import add_numbers
from ivqnlp.io.series.row_times import ANY_LEAP_YEAR, RowTimes
from ivqnlp.io.series.stated_zone import stated_zone
from ivqnlp.io.tables.dialect import is_stamp
from ivqnlp.io.tables.stamps import is_compact, names_month, numeric_stamps, parse_stamps
from ivqnlp.io.tables.table import Table, fold

_CLOCK = re.compile(r"\d\d?:\d\d(?![\d:.]*,? +\d+[-/.]).*|\d\d?\s?[-–]\s?\d\d?|\d\d? ?[AP]M", re.I)
_TO = re.compile(r"\s+(?:[-–—]|to|bis)\s+|(?<=\d)[–—]|(?<=[\dZ])/(?=\d{4}-)", re.I)
_LOOKS_TIMED = re.compile(r"\d:\d\d|\d[-/]\d|\d\.\d+\.\d")
_CLOCK_FIRST = re.compile(r"^(\d\d?:[\d:]+),? (\d+[-/.].*)")
_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00(?:\.0+)?)?Z?$| 12:00(?::00)? AM$")
_NO_YEAR = re.compile(
    r"^(\d\d?([-/.])\d\d?|[^\W\d]{3,9}[. -]+\d\d?|\d\d?[. -]+[^\W\d]{3,9})\.?,?(?= +\d\d?:|$)"
)
_TIGHT_TO = re.compile(r"(?<=:\d\d)-(?=\d)")


def find_times(
    table: Table, time_column: Any, day_first: bool | None, year: int | None, zone: tzinfo | None
) -> RowTimes | None:
    """The times in `time_column` (one, or a date and a time of day), or in whichever columns hold some.

    `year` and `zone` are the user's, and only settle what the file leaves open.
    """
    named = time_column if isinstance(time_column, list | tuple) else [time_column]
    columns = list(range(len(table.names))) if time_column is None else [table.find(name) for name in named]
    table, has_year = _with_years(_with_written_days(table, columns), columns)
    if day_first is None and (
        order := re.search(r"\b(dd?\W+mm?|mm?\W+dd?)\W+yy", fold(" ".join(table.names)))
    ):
        day_first = order[1].startswith("d")
    chosen = time_column is not None
    times = (
        _written(table, columns, day_first, chosen)
        or calendar_times(table, columns, year)
        or _serial(table, columns, chosen)
    )
    if times is None:
        if time_column is not None:
            raise table.error(0, f"time_column {time_column!r} holds no dates. Name the column that does.")
        if undated := [at for at in columns if holds(table, at, _LOOKS_TIMED.search)]:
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
    every = (*times.columns, *(at for at in range(len(table.names)) if holds(table, at, is_stamp)))
    stated = stated_zone(table, times.columns, zone if np.isnan(times.stamps.offset).any() else None)
    return dataclasses.replace(times, columns=every, zone=stated, has_year=has_year and times.has_year)


def _with_years(table: Table, columns: list[int]) -> tuple[Table, bool]:
    """Write a year into dates such as "01/31 13:00", and say whether the file had its own."""
    dated = [at for at in columns if not table.is_numeric(at) and holds(table, at, _lacks_year)]
    if not dated or any(holds(table, at, _has_year) for at in columns):
        return table, True

    def with_year(date: re.Match[str]) -> str:
        return f"{date[1]}{date[2] or ' '}{ANY_LEAP_YEAR}"

    return table.with_cells(
        {at: table.text(at).str.replace(_NO_YEAR, with_year, regex=True) for at in dated}
    ), False


def _lacks_year(cell: str) -> bool:
    date = _NO_YEAR.match(cell)
    return bool(date and not _CLOCK.fullmatch(cell) and (date[2] or names_month(date[1])))


def _has_year(cell: str) -> bool:
    return is_stamp(cell) and not (_lacks_year(cell) or _CLOCK.fullmatch(cell))


def _with_written_days(table: Table, columns: list[int]) -> Table:
    """Write out a spreadsheet's whole serial days, and beside them its fractions of a day."""
    timed = [at for at in columns if may_be_time(table, at) and table.is_numeric(at)]
    days = [at for at in timed if all(map(re.compile(r"[2-7]\d{4}").fullmatch, table.text(at)))]
    if not days:
        return table
    cells = table.cells.copy()
    for at in timed:
        values = table.numbers(at)
        stamps = numeric_stamps(values if at in days else values + 40_000)  # any day will do for a fraction
        if stamps and (at in days or ((values >= 0) & (values < 1)).all()):
            cells[at] = clock.to_index(stamps.local, None).strftime("%Y-%m-%d" if at in days else "%H:%M:%S")
    return dataclasses.replace(table, cells=cells)


def _written(table: Table, columns: list[int], day_first: bool | None, chosen: bool) -> RowTimes | None:
    """Times written with dates: in one column, as a date and a time of day, or as a start and an end."""
    clocks = [at for at in columns if holds(table, at, _CLOCK.fullmatch)]
    dates = [at for at in columns if at not in clocks and holds(table, at, is_stamp)]
    dates = dates or [at for at in columns if may_be_time(table, at) and is_compact(table.text(at))]
    if not dates:
        return None
    dates = [at for at in dates if not is_record_keeping(table, at)] or dates
    full = [at for at in dates if holds(table, at, re.compile(r"\d[:h]\d\d|T\d|\d{10}").search)]
    full = [at for at in full if len(set(table.sample(at))) > 1 or table.text(at).nunique() > 1] or full
    in_utc = [at for at in full if "utc" in fold(table.names[at])]
    full = full if all(is_end(table, at) for at in in_utc) else in_utc
    only_days = all(all(map(_MIDNIGHT.search, table.sample(at))) for at in full)
    only_days = only_days and all(all(map(_MIDNIGHT.search, table.text(at))) for at in full)
    if only_days and clocks:
        clocks.sort(key=lambda at: is_end(table, at))
        dates.sort(key=lambda at: is_end(table, at))
        return _start_and_end(table, [_date_and_clock(table, dates[0], at, day_first) for at in clocks])
    found = [_one_column(table, at, day_first) for at in full or dates]
    if only_days and (numbered := add_numbers(table, found[0], columns, chosen=chosen)):
        return numbered
    return _start_and_end(table, found)


def _one_column(table: Table, column: int, day_first: bool | None) -> RowTimes:
    cells, until = _split_interval(table.text(column))
    if until is not None and _CLOCK.fullmatch(until.iloc[0]):  # the end has no date of its own
        until = cells.str.replace(r"\d\d?:\d\d.*", "", regex=True) + until
    if _CLOCK_FIRST.match(cells.iloc[0]):
        cells = cells.str.replace(_CLOCK_FIRST, r"\2 \1", regex=True)
    marks_end = until is None and (is_end(table, column) or _counts_to_24(cells))
    ends = None if until is None else _ends(table, until, day_first)
    return RowTimes(parse_stamps(table, cells, day_first), (column,), ends, marks_end)


def _date_and_clock(table: Table, date: int, of_day: int, day_first: bool | None) -> RowTimes:
    days = table.text(date).str.replace(_MIDNIGHT, "", regex=True)
    days = days.mask(days == "").ffill().fillna("") + " "  # a date may stand only on its day's first row
    cells = table.text(of_day).str.replace(r"^(\d\d?)\s?[-–]\s?(\d\d?)$", r"\1:00 - \2:00", regex=True)
    cells, until = _split_interval(cells)
    if (cells == "").any():
        raise table.error(int((cells == "").argmax()), f"{table.label(of_day)} has no time. Give one.")
    marks_end = until is None and (is_end(table, of_day) or _counts_to_24(cells))
    ends = None if until is None else _ends(table, days + until, day_first)
    return RowTimes(parse_stamps(table, days + cells, day_first), (date, of_day), ends, marks_end)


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
    for part in (cells.iloc[:1500], cells):  # the first day mostly settles it
        text = " " + " ".join(part.tolist()).replace("T", " ")
        if " 00:00" in text or " 0:00" in text:
            return False
    return " 24:00" in text


def _start_and_end(table: Table, found: list[RowTimes]) -> RowTimes:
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


def _serial(table: Table, columns: list[int], named: bool) -> RowTimes | None:
    """Times written as one number: a spreadsheet's serial days, or Unix time."""
    candidates = [at for at in columns if (named or may_be_time(table, at)) and table.is_numeric(at)]
    found = [
        RowTimes(stamps, (at,), marks_end=is_end(table, at))
        for at in candidates
        if (stamps := numeric_stamps(table.numbers(at)))
    ]
    if not found:
        return None
    return dataclasses.replace(_start_and_end(table, found), columns=tuple(at.columns[0] for at in found))
