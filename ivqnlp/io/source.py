"""A table placed in time, from which checked series are cut."""

import dataclasses
import re
import warnings
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ivqnlp._typing import Floats, Ints
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io import clock
from ivqnlp.io.text_table import Table
from ivqnlp.io.time_columns import find_times
from ivqnlp.io.timeline import Timeline, build_timeline
from ivqnlp.io.units import Unit, parse_unit
from ivqnlp.model import validation as check
from ivqnlp.model.forecast import MAX_STEPS

FILLS = ("hold", "linear", "zero")
_NIGHT_SHARE = 0.05  # of the peak: what a sensor's offset or an inverter's standby can explain
_CLOCK_HINT = " If the clock changed here, set timezone."


class NoTimesError(InputError):
    """A table has no column of dates."""


@dataclass(frozen=True)
class Source:
    """A table, the interval of each row, and the columns that told them."""

    table: Table
    timeline: Timeline
    time_columns: tuple[int, ...]

    @property
    def zone(self) -> tzinfo | None:
        return self.timeline.zone

    def value_column(self, column: str | int | None) -> int:
        at = value_column(self.table, column, self.time_columns)
        if at in self.time_columns:
            raise InputError(
                f"{self.table.source}: {self.table.label(at)} holds the times. Columns count from 1."
            )
        return at

    def instant(self, name: str, time: Any) -> int | None:
        """A bound of the window as the user gave it, on this file's clock."""
        if time is None:
            return None
        if self.timeline.offsets_vary and clock.to_datetime(name, time).tzinfo is None:
            raise InputError(
                f"{name} has no UTC offset, and those in {self.table.source} vary. Set timezone."
            )
        return clock.to_instant(name, time, self.zone)

    def intervals(
        self,
        column: int,
        first: int | None = None,
        last: int | None = None,
        *,
        unit: str | None = None,
        pv: bool = False,
        peak_kw: float | None = None,
        fill: str | None = None,
        neighbours: bool = False,
        allow_infinite: bool = False,
    ) -> tuple[Ints, Floats]:
        """The N + 1 edges and N values of the intervals that meet the window, without gaps.

        `neighbours` adds a sound interval on either side, so that the window does not bend interpolation.
        """
        line = self.timeline
        first, last = self._covered(first, last)
        values = self.table.numbers(column, allow_missing=True)[line.rows]
        low = max(int(np.searchsorted(line.start, first, "right")) - 1, 0)
        low = int(np.searchsorted(line.start, line.start[low]))
        high = int(np.searchsorted(line.start, last))
        self._check(column, values, slice(low, high), (first, last), fill, allow_infinite)
        inside = slice(low, high)
        if neighbours:
            sound = np.isfinite(values) & ~line.uneven & (line.end > line.start)
            low -= bool(low > 0 and sound[low - 1] and line.end[low - 1] == line.start[low])
            high += bool(high < len(values) and sound[high] and line.end[high - 1] == line.start[high])
        hours = np.maximum(line.end - line.start, 1) / clock.HOUR
        values = convert(
            self.table, column, line.rows, values, hours, inside, unit=unit, pv=pv, peak_kw=peak_kw
        )
        edges, kept = self._with_gaps(values, low, high, first, last)
        if np.isnan(kept).any():
            kept = self._filled(column, edges, kept, values, fill)
        return edges, kept

    def _covered(self, first: int | None, last: int | None) -> tuple[int, int]:
        line = self.timeline
        begins, ends = int(line.start[0]), int(line.end[-1])
        span = f"the series runs from {self._show(begins)} to {self._show(ends)}"
        if first is not None and not begins <= first < ends:
            row = line.rows[0 if first < begins else -1]
            raise self.table.error(row, f"{span}, but the window starts at {self._show(first)}. Move start.")
        if last is not None and last > ends:
            raise self.table.error(
                line.rows[-1], f"{span}, but the window ends at {self._show(last)}. Move end."
            )
        first, last = begins if first is None else first, ends if last is None else last
        if last <= first:
            raise InputError(f"end ({self._show(last)}) must be after start ({self._show(first)}).")
        return first, last

    def _check(
        self,
        column: int,
        values: Floats,
        part: slice,
        window: tuple[int, int],
        fill: str | None,
        infinite: bool,
    ) -> None:
        """Raise for the first flaw within the window."""
        line, table = self.timeline, self.table
        rows, start, end = line.rows[part], line.start[part], line.end[part]
        hint = _CLOCK_HINT if self.zone is None else ""
        mend = f"Mend the file, or set fill to one of {', '.join(map(repr, FILLS))}."
        if (twice := np.diff(start) == 0).any():
            at = int(twice.argmax())
            cause = f"{self._show(start[at])} is a duplicate of line {table.lines[rows[at]]}. Remove one."
            raise table.error(rows[at + 1], cause + hint)
        if not infinite and np.isinf(values[part]).any():
            raise table.error(rows[np.isinf(values[part]).argmax()], f"{table.label(column)} is infinite.")
        if fill is not None:
            check.choice("fill", fill, FILLS)
            return
        if np.isnan(values[part]).any():
            raise table.error(
                rows[np.isnan(values[part]).argmax()], f"{table.label(column)} has no value. {mend}"
            )
        following = np.r_[line.start[1:], line.end[-1]][part]
        if (gap := (end < following) & (end < window[1]) & (following > window[0])).any():
            at = int(gap.argmax())
            missing = following[at] - end[at]
            cause = f"a gap of {clock.show_length(missing)} from {self._show(end[at])} comes before this row."
            hint = hint if missing == clock.HOUR else ""
            raise table.error(line.rows[part.start + at + 1], f"{cause}{hint} {mend}")
        if line.uneven[part].any():
            at = int(line.uneven[part].argmax())
            raise table.error(
                rows[at],
                f"the steps are uneven: this one lasts {clock.show_length(end[at] - start[at])}. "
                "Add a column of end times, or set fill to 'hold'.",
            )

    def _with_gaps(self, values: Floats, low: int, high: int, first: int, last: int) -> tuple[Ints, Floats]:
        """Edges and values, with NaN for each step that is missing from the window."""
        line = self.timeline
        start, end = line.start[low:high], line.end[low:high]
        following = np.r_[line.start[1:], line.end[-1]][low:high]
        added = [
            np.arange(end[at] + max(first - end[at], 0) // step * step, min(following[at], last), step)
            for at in np.flatnonzero(end < following)
            if self._fillable(
                low + at, min(following[at], last) - max(end[at], first), step := end[at] - start[at]
            )
        ]
        starts = np.concatenate([start, *added])
        order = np.argsort(starts)
        kept = np.r_[values[low:high], np.full(len(starts) - len(start), np.nan)][order]
        edges = np.r_[starts[order], max(end[-1], min(following[-1], last))]
        before = int(end[0] <= first and end[0] < following[0])  # the window starts within a gap
        return edges[before:], kept[before:]

    def _fillable(self, at: int, missing: int, step: int) -> bool:
        if missing > MAX_STEPS * step:
            raise self.table.error(self.timeline.rows[at + 1], "the gap before this row is too long to fill.")
        return missing > 0

    def _filled(self, column: int, edges: Ints, kept: Floats, values: Floats, fill: str | None) -> Floats:
        missing, known = np.isnan(kept), ~np.isnan(values)
        times, line = edges[:-1][missing], self.timeline
        before = np.searchsorted(line.start[known], times, "right") - 1
        if fill != "zero" and (before[0] < 0 or (fill == "linear" and before[-1] == known.sum() - 1)):
            raise self.table.error(
                line.rows[0 if before[0] < 0 else -1],
                f"{self.table.label(column)} has no value on one side of a gap to fill it from. Narrow the window.",
            )
        if fill == "linear":
            kept[missing] = np.interp(times, line.start[known], values[known])
        else:
            kept[missing] = values[known][before] if fill == "hold" else 0.0
        warnings.warn(
            f"{self.table.source}: filled {missing.sum()} missing step(s) of {self.table.label(column)} "
            f"by {fill!r}, the first at {self._show(times[0])}.",
            DataWarning,
            3,
        )
        return kept

    def _show(self, instant: int) -> str:
        return clock.show(instant, self.zone)


def open_source(
    table: Table,
    *,
    timezone: Any = None,
    stamps: str | None = None,
    day_first: bool | None = None,
    time_column: Any = None,
) -> Source:
    """Find the times of a table. The options are those of `read_series`."""
    zone = clock.find_zone(timezone)
    if stamps is not None:
        check.choice("stamps", stamps, ("start", "end"))
    if day_first is not None:
        day_first = check.switch("day_first", day_first)
    table = _from_srml(table)
    times = find_times(table, time_column, day_first)
    if times is None:
        raise NoTimesError(f"{table.source} has no column of dates among {table.listing()}. Set time_column.")
    return Source(table, build_timeline(table, times, zone, stamps), times.columns)


def value_column(table: Table, column: str | int | None, time_columns: tuple[int, ...] = ()) -> int:
    """The column that the user names, or else the only one with numbers."""
    if column is not None:
        return table.find(column)
    numeric = [at for at in range(len(table.names)) if at not in time_columns and table.is_numeric(at)]
    if len(numeric) > 1:
        row_numbers = [at for at in numeric if not table.names[at] and table.text(at).str.isdigit().all()]
        numeric = numeric[1:] if table.has_header and row_numbers == [0] else numeric
    if len(numeric) != 1:
        found = f"numbers in columns {table.listing(numeric)}" if numeric else f"only {table.listing()}"
        raise InputError(f"{table.source} has {found}. Set column to the one with the values.")
    return numeric[0]


def _from_srml(table: Table) -> Table:
    """The archive format of Oregon's Solar Radiation Monitoring Laboratory as an ordinary table.

    Its header is the station, the year, and an element code and a 0 for each value and its flag.
    Rows hold the day of the year and HHMM at the interval's end, in standard time. Flag 99 is bad data.
    """
    header = [cell.strip() for cell in table.cells.iloc[0]]
    if table.has_header or not re.fullmatch(r"\d{5} (19|20)\d\d( \d{4} 0)+", " ".join(header)):
        return table
    rows = dataclasses.replace(
        table, cells=table.cells.iloc[1:].reset_index(drop=True), lines=table.lines[1:]
    )
    day, hhmm = rows.numbers(0), rows.numbers(1)
    if (wrong := (day < 1) | (day > 366) | (hhmm < 0) | (hhmm > 2400)).any():
        raise rows.error(int(wrong.argmax()), "this is not a day of the year and a time as HHMM.")
    ends = pd.Timestamp(header[1]) + pd.to_timedelta((day - 1) * 1440 + hhmm // 100 * 60 + hhmm % 100, "min")
    cells, names = rows.cells.copy(), ["day", "end"]
    cells[0], cells[1] = ends.strftime("%Y-%m-%d"), ends.strftime("%H:%M")
    for at in range(2, len(header), 2):
        cells[at] = cells[at].mask(rows.text(at + 1) == "99", "")
        names += [header[at], f"flag of {header[at]}"]
    return dataclasses.replace(rows, names=tuple(names), cells=cells)


def convert(
    table: Table,
    column: int,
    rows: Ints,
    values: Floats,
    hours: Floats,
    inside: slice,
    *,
    unit: str | None,
    pv: bool,
    peak_kw: float | None,
) -> Floats:
    """The values of `rows` in money per kWh or in kW. Only those `inside` the window are checked."""
    measure = Unit(False, 1.0) if unit is None else parse_unit(unit)
    if measure.is_irradiance and peak_kw is None:
        raise InputError(f"unit {unit!r} needs peak_kw, the power of the plant at 1000 W/m².")
    if peak_kw is not None and not measure.is_irradiance:
        raise InputError("peak_kw turns irradiance into power. Set unit to 'W/m2', or leave peak_kw out.")
    size = 1.0 if peak_kw is None else check.number("peak_kw", peak_kw, above=0.0)
    # Dividing keeps 78.5 per MWh at 0.0785 to the last digit.
    values = values / (1 / measure.factor) * size / (hours if measure.per_interval else 1.0)
    if not (check.switch("pv", pv) or measure.is_irradiance):
        return values
    peak = size if measure.is_irradiance else values.max(initial=0.0, where=np.isfinite(values))
    if (too_low := values[inside] < -_NIGHT_SHARE * peak).any():
        row = rows[inside][too_low.argmax()]
        raise table.error(
            row,
            f"{table.label(column)} is {table.text(column).iloc[row]}, too far below 0 for PV at night. "
            "Check its sign, and leave a missing value empty.",
        )
    if negative := int((values[inside] < 0).sum()):
        warnings.warn(
            f"{table.source}: set {negative} slightly negative value(s) of {table.label(column)} to 0.",
            DataWarning,
            3,
        )
    return np.maximum(values, 0.0)
