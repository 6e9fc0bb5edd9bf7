"""Putting a typical year, a file with no year, or an ordinary one into the year that the user asks for."""

import calendar
import dataclasses
from datetime import tzinfo

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Ints
from ivqnlp.errors import InputError
from ivqnlp.io import clock
from ivqnlp.io.series.row_times import RowTimes
from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.series.timeline import build_timeline
from ivqnlp.io.tables.stamps import Stamps

_FEBRUARY_28, _LEAP_DAY, _MARCH_1 = 228, 229, 301  # as MMDD
_FURTHEST_EAST = 14 * clock.HOUR


def into_year(
    table: SeriesTable, times: RowTimes, year: int | None, zone: tzinfo | None, stamps: str | None
) -> tuple[SeriesTable, RowTimes, Ints]:
    """The rows with their dates in `year`, and which of them are copies that make up a leap day."""
    marks_end = times.are_ends(stamps)
    days = (
        times.numbered.days if times.numbered else (times.stamps.local - marks_end) // clock.DAY * clock.DAY
    )
    # Each run of rows with the same date is worked on once.
    begins = np.r_[True, np.diff(days) != 0]
    run, dates = np.cumsum(begins) - 1, clock.to_index(days[begins], None)
    years, mmdd = dates.year.to_numpy(np.int64), (dates.month * 100 + dates.day).to_numpy(np.int64)
    typical = _is_typical(years, mmdd)
    if year is None:
        if typical or not times.has_year:
            cause = (
                "is a typical year, with months from different years" if typical else "has dates with no year"
            )
            raise InputError(f"{table.source} {cause}. Set year to the one that it is to stand for.")
        return table, times, np.arange(0)
    if typical:
        years = np.full(len(years), year)
    elif times.has_year:
        years = years + year - _first_year(times.stamps.local, years)
    else:
        years = year + np.r_[0, np.cumsum((mmdd[:-1] // 100 == 12) & (mmdd[1:] // 100 == 1))]
    if (typical or not times.has_year) and times.zone is None and zone is not None:
        times = _in_standard_time(table, times, zone, _dates(years, mmdd - (mmdd == _LEAP_DAY)))
    leap = np.array([calendar.isleap(own) for own in years])
    homeless = (mmdd == _LEAP_DAY) & ~leap
    shift = (_dates(years, np.where(homeless, _MARCH_1, mmdd)) - days[begins])[run]
    rows = np.flatnonzero(~homeless[run])
    if times.has_year and not typical and shift.any() and np.isnan(times.stamps.offset).any():
        both = np.unique(np.r_[days[begins], (days + shift)[begins]])
        if clock.changing_days(both, times.zone or zone):
            times, placed = _with_offsets(table, times, zone, stamps)
            rows = np.intersect1d(rows, placed)
    if not len(rows):
        raise InputError(f"{table.source} holds only 29 February. Set year to a leap year.")
    if homeless.any():
        table.warn(
            int(homeless[run].argmax()), f"left out 29 February, which {years[homeless][0]} does not have."
        )
    by = shift[rows]
    before_leap = leap & (mmdd == _FEBRUARY_28) & np.isin(years, years[mmdd == _MARCH_1])
    copied = np.flatnonzero((before_leap & ~np.isin(years, years[mmdd == _LEAP_DAY]))[run])
    if len(copied):
        rows, by = np.r_[rows, copied], np.r_[by, shift[copied] + clock.DAY]
        order = np.argsort(days[rows] + by, kind="stable")
        rows, by = rows[order], by[order]
    return table.take(rows), times.moved(rows, by), np.flatnonzero(by != shift[rows])


def _first_year(local: Ints, years: Ints) -> int:
    """East of Greenwich, a year that is written in UTC begins with the last hours of the year before."""
    if np.ptp(local) < clock.DAY:
        return int(years.min())
    return clock.from_instant(local.min() + _FURTHEST_EAST, None).year


def _is_typical(years: Ints, mmdd: Ints) -> bool:
    """Whether each month is of one year, and some month's last day is followed by a first of another year."""
    months = np.unique(mmdd // 100 * 10_000 + years)
    if len(set(months // 10_000)) < len(months):
        return False
    order = np.argsort(mmdd, kind="stable")
    joins = (np.diff(mmdd[order] // 100) == 1) & (mmdd[order][:-1] % 100 >= 28) & (mmdd[order][1:] % 100 == 1)
    jumps = np.diff(years[order])[joins]
    # Twelve months from July to June also jump once, by a year, but they pass New Year in the file's order.
    passes_new_year = (np.abs(np.diff(mmdd // 100)) == 11).any() and np.ptp(years) == 1
    return bool(jumps.any()) and not (passes_new_year and jumps[jumps != 0].tolist() == [-1])


def _with_offsets(
    table: SeriesTable, times: RowTimes, zone: tzinfo | None, stamps: str | None
) -> tuple[RowTimes, Ints]:
    """The times with the UTC offsets of their own year, and the rows that have one.

    The clock changes on other dates each year, so on the clock a moved file would lack one hour and repeat
    another.
    """
    line, local = build_timeline(table, times, zone, stamps), times.stamps.local
    offset = np.zeros(len(local))
    offset[line.rows] = local[line.rows] - (line.end if times.are_ends(stamps) else line.start)
    return dataclasses.replace(times, stamps=Stamps(local, offset), numbered=None), line.rows


def _in_standard_time(table: SeriesTable, times: RowTimes, zone: tzinfo, dates: Ints) -> RowTimes:
    """A year that stands for any other cannot know when the clock changes."""
    if not np.isnan(times.stamps.offset).any():
        return times
    standard = clock.standard_time(zone, clock.from_instant(dates[0], None).year)
    if (
        not table.keeps_standard_time
        and (clock.midnights(dates, zone) != clock.midnights(dates, standard)).any()
    ):
        table.warn(0, f"took the times as {standard} all year, since they are of no one year.")
    return dataclasses.replace(times, zone=standard)


def _dates(years: Ints, mmdd: Ints) -> Ints:
    return clock.from_index(pd.to_datetime({"year": years, "month": mmdd // 100, "day": mmdd % 100}))
