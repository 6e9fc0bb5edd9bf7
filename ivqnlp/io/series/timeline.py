"""From clock readings to intervals of absolute time: zones, clock changes, order and gaps."""

from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ivqnlp._support.arrays import Ints
from ivqnlp.io import clock
from ivqnlp.io.series.market_hours import hour_offsets
from ivqnlp.io.series.periods import period_offsets
from ivqnlp.io.series.row_times import RowTimes
from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.tables.stamps import Stamps

_JITTER = 0.2  # of a step: a logger's stamps wander
_RESOLUTION_RUN = 20  # this many equal steps are a new resolution, and fewer are gaps
_SKIPPED = np.iinfo(np.int64).min  # pandas' NaT


class Flaw(NamedTuple):
    """Something to say about some `rows`, but only if their `times` lie in the window that is read.

    Its `kind` is "note" for a warning, "error", or "gap" for an error that filling mends.
    """

    rows: Ints
    text: str
    kind: str
    times: Ints


class Timeline(NamedTuple):
    """The interval of each row, in order of time. A row's `end` falls short of the next `start` at a gap.

    Attributes:
        rows: The row of the table for each interval.
        uneven: Whether each row is cut short by the next.
        marked: The instant at which each row was read, if it is a meter's reading.
        zone: The user's zone, or else the file's.
        file_zone: The clock that the file is written in. None if unknown, as with changing offsets.
        irregular: Whether the rows come at no fixed step, so that each value holds for its interval.
    """

    rows: Ints
    start: Ints
    end: Ints
    uneven: NDArray[np.bool_]
    marked: Ints
    zone: tzinfo | None
    file_zone: tzinfo | None
    flaws: tuple[Flaw, ...] = ()
    irregular: bool = False


def build_timeline(table: SeriesTable, times: RowTimes, zone: tzinfo | None, stamps: str | None) -> Timeline:
    """Place the rows in time. `zone` is the user's: it reads stamps that the file does not place itself."""
    marks_end = times.are_ends(stamps)
    rows = np.arange(len(table))
    if 2 * (np.diff(times.stamps.local) < 0).sum() > len(rows) - 1:
        rows = rows[::-1]
    local, offset = times.stamps.local[rows], times.stamps.offset[rows]
    offsets = pd.unique(offset[~np.isnan(offset)])
    reading_zone = times.zone or zone
    if reading_zone is None and len(offsets) and np.isnan(offset).any():
        row = rows[np.isnan(offset).argmax()]
        raise table.error(row, "this time has no UTC offset, but others have one. Set timezone.")
    if times.numbered is not None and times.numbered.period is not None:
        offset = period_offsets(table, times.numbered, reading_zone)[rows]
    elif times.numbered is not None:
        counted = hour_offsets(table, times.numbered, reading_zone)[rows]
        offset = np.where(np.isnan(offset), counted, offset)
        # A short day on its own never reaches the 24 that shows hours to count from 1.
        marks_end |= bool(stamps is None and times.numbered.numbers.min() == 1 and np.isfinite(counted).any())
    instants = _absolute(Stamps(local, offset), reading_zone, marks_end)

    if (skipped := instants == _SKIPPED).any():
        table.warn(
            rows[skipped.argmax()],
            f"the clock in {reading_zone} skips {clock.show(local[skipped.argmax()], None)}. Left out "
            f"{skipped.sum()} such row(s). If the file keeps one offset all year, give that as timezone.",
        )
        rows, instants = rows[~skipped], instants[~skipped]
    order = np.argsort(instants, kind="stable")
    if (back := np.diff(instants) < 0).any() and np.diff(instants[order]).all() and not table.logs_changes:
        table.warn(rows[back.argmax() + 1], "the rows are out of order here. Sorted them by time.")
    rows, instants = rows[order], instants[order]

    stated = None if times.ends is None else (times.ends - times.stamps.local)[rows]
    if len(rows) < (2 if stated is None or not (stated > 0).all() else 1):
        raise table.error(0, "one time does not say how long a step is. Give more rows, or an end column.")
    # Rows of the same time share one interval, so that each is seen as a duplicate.
    first = np.r_[True, np.diff(instants) != 0]
    shared = np.cumsum(first) - 1
    start: Ints
    if marks_end:
        length, uneven = (part[::-1][shared] for part in _lengths(-instants[first][::-1], None))
        start, end = instants - length, instants
    else:
        lengths = _lengths(instants[first], None if stated is None else stated[first])
        length, uneven = (part[shared] for part in lengths)
        start, end = instants, instants + length
        whole_days = local.max() % clock.DAY == 0 and local.min() % clock.DAY == length[0] <= clock.HOUR
        if whole_days and first.all() and stamps is None and stated is None:
            table.warn(
                rows[0], "the times look like ends of intervals, but were taken as starts. Set stamps."
            )

    file_zone = timezone(timedelta(microseconds=offsets[0])) if len(offsets) == 1 else reading_zone
    shown = zone or times.zone or file_zone or (UTC if len(offsets) else None)
    marked = end if stated is not None and stamps != "start" else instants
    return Timeline(rows, start, end, uneven, marked, shown, file_zone)


def _absolute(stamps: Stamps, zone: tzinfo | None, marks_end: bool) -> Ints:
    bare = np.isnan(stamps.offset)
    instants = stamps.local - np.where(bare, 0, stamps.offset).astype(np.int64)
    if zone is not None and bare.any():
        readings = [_localise(stamps.local[bare], zone)]
        if marks_end:
            # At a clock change, some files write an end on the clock that ran during the interval.
            before = _localise(stamps.local[bare] - 1, zone)
            readings.append(np.where(before == _SKIPPED, _SKIPPED, before + 1))
        instants[bare] = min(readings, key=_irregularities) if marks_end else readings[0]
    return instants


def _localise(local: Ints, zone: tzinfo) -> Ints:
    """A day with no clock change near it has one offset, which spares looking up each of its rows."""
    day, days = pd.factorize(local // clock.DAY)
    near = [(days + later) * clock.DAY for later in (-1, 0, 1, 2)]
    offsets = np.array([dates - clock.midnights(dates, zone) for dates in near])
    instants, changing = local - offsets[0][day], np.ptp(offsets, axis=0)[day] != 0
    instants[changing] = _localise_each(local[changing], zone)
    return np.asarray(instants)


def _localise_each(local: Ints, zone: tzinfo) -> Ints:
    """In the hour that autumn repeats, a time seen before, or behind one seen before, is the later one."""
    index = clock.to_index(local, None)
    repeated = index.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
    later = np.zeros(len(local), dtype=bool)
    in_hour = pd.Series(local[repeated])
    later[repeated] = in_hour.duplicated() | (in_hour < in_hour.groupby(in_hour // clock.DAY).cummax())
    # Which of the two counts as summer time differs by zone (Ireland), so go by the order.
    one, other = (
        clock.from_index(index.tz_localize(zone, ambiguous=np.full(len(local), summer), nonexistent="NaT"))
        for summer in (True, False)
    )
    return np.where(later, np.maximum(one, other), np.minimum(one, other))


def _irregularities(instants: Ints) -> int:
    skipped = instants == _SKIPPED
    return int(skipped.sum() + np.count_nonzero(np.diff(instants[~skipped], 2)))


def _lengths(start: Ints, stated: Ints | None) -> tuple[Ints, NDArray[np.bool_]]:
    """How long each row lasts, and which rows are cut short by the next."""
    apart = np.diff(start)
    sizes, counts = np.unique(apart[apart > 0], return_counts=True)
    usual = sizes[counts.argmax()] if len(sizes) else clock.HOUR
    run = np.cumsum(np.diff(apart, prepend=-1) != 0)
    regular = (np.abs(apart - usual) <= _JITTER * usual) | (np.bincount(run)[run] >= _RESOLUTION_RUN)
    expected = pd.Series(np.r_[np.where(regular & (apart > 0), apart, np.nan), np.nan])
    length = expected.ffill().bfill().fillna(usual).to_numpy().astype(np.int64)
    if stated is not None:
        # A stated end counts if it meets the next start or clearly falls short. Clock changes bend others.
        room = np.r_[apart, stated[-1] if abs(stated[-1] - length[-1]) > _JITTER * length[-1] else 0]
        believed = (stated > 0) & ((stated == room) | (stated < (1 - _JITTER) * room))
        believed[-1] |= len(start) == 1
        length = np.where(believed, stated, length)
    uneven = np.r_[length[:-1] > apart, False]
    length[:-1] = np.minimum(length[:-1], apart)
    return length, uneven
