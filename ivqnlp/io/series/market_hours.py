"""Days of 23 and 25 hours in a file that numbers each day's hours straight through, as some markets do."""

import warnings
from datetime import tzinfo

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import DataWarning
from ivqnlp.io import clock
from ivqnlp.io.tables.text_table import Table


def midnight_offsets(table: Table, days: Ints, hours: Floats, zone: tzinfo | None) -> Floats:
    """For each row of a day so numbered, the UTC offset that the day began with; NaN for all other rows."""
    offsets = np.full(len(days), np.nan)
    if zone is not None:
        dates = np.unique(days)
        begins, ends = (_midnights(dates + later, zone) for later in (0, clock.DAY))
        changing = ends - begins != clock.DAY
        for date, begin, end in zip(dates[changing], begins[changing], ends[changing], strict=True):
            rows = np.flatnonzero(days == date)
            straight = hours.min() + np.arange((end - begin) // clock.HOUR)
            if hours.min() <= 1 and any(
                np.array_equal(hours[rows], way) for way in (straight, straight[::-1])
            ):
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
        warnings.warn(str(table.error(int(last.argmax()), note)), DataWarning, 3)
    return offsets


def _midnights(dates: Ints, zone: tzinfo) -> Ints:
    first = np.ones(len(dates), dtype=bool)
    return clock.from_index(
        clock.to_index(dates, None).tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    )
