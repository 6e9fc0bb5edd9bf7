"""Hours that are numbered within their day, through days of 23 and 25 hours."""

import re
from datetime import tzinfo

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.io import clock
from ivqnlp.io.series.column_names import is_end, words
from ivqnlp.io.series.row_times import Numbering, RowTimes
from ivqnlp.io.tables.stamps import Stamps
from ivqnlp.io.tables.table import Table

HOUR_NAME = re.compile(
    r"((delivery|trading|trade|opr|operating) ?)?(hours?|hr|he|stunde|hora|heure|uur|ora)"
    r"( ?ending| ?beginning| of day)?"
)


def add_hours(table: Table, days: RowTimes, column: int) -> RowTimes:
    """Hours that are numbered 0 to 23, or 1 to 24 as markets do, with a 25th where the clock goes back."""
    hours = table.numbers(column)
    if (wrong := (hours < 0) | (hours > 25)).any():
        raise table.error(
            int(wrong.argmax()), "the hour is not from 0 to 25. Give times with their UTC offsets."
        )
    local = days.stamps.local + np.rint(hours * clock.HOUR).astype(np.int64)
    is_from_1 = hours.min() > 0 and (hours.max() >= 24 or words(table, column).startswith("delivery"))
    marks_end, minutes = is_end(table, column) or bool(is_from_1), days.stamps.local % clock.DAY
    if marks_end and minutes.any():  # minutes count within the hour that ends
        local, marks_end = local - clock.HOUR, bool(minutes.min() > 0)
    numbered = Numbering(days.stamps.local - minutes, hours)
    stamps, columns = Stamps(local, days.stamps.offset), (*days.columns, column)
    return RowTimes(stamps, columns, marks_end=marks_end, numbered=numbered, has_year=days.has_year)


def hour_offsets(table: Table, numbering: Numbering, zone: tzinfo | None) -> Floats:
    """The UTC offset at midnight for the rows of a day that is numbered straight through a clock change.

    It is NaN for all other rows, which are read on the clock.
    """
    days, hours = numbering.days, numbering.numbers
    offsets = np.full(len(days), np.nan)
    for date, begin, end in clock.changing_days(np.unique(days), zone):
        rows = np.flatnonzero(days == date)
        own = list(dict.fromkeys(hours[rows]))  # a long table has each hour several times
        straight = hours.min() + np.arange((end - begin) // clock.HOUR)
        if hours.min() <= 1 and any(np.array_equal(own, way) for way in (straight, straight[::-1])):
            offsets[rows] = date - begin
    # Other markets give the number 25 to the hour that is repeated, so the choice is not made in silence.
    last = hours > 24
    if (unplaced := last & np.isnan(offsets)).any():
        raise table.error(
            int(unplaced.argmax()),
            "hour 25 must be the last of 25 rows on a day when the clock goes back. Set timezone, or give "
            "times with their UTC offsets.",
        )
    if last.any():
        note = (
            "took hour 25 as the day's last. If it is the repeated hour, give times with their UTC offsets."
        )
        table.warn(int(last.argmax()), note)
    return offsets
