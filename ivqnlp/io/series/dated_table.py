"""A table placed in time, from which checked series are cut."""

import dataclasses
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import InputError
from ivqnlp.io import clock
from ivqnlp.io.series import counter_signs, counters, readings, selection
from ivqnlp.io.series.conversion import Conversion
from ivqnlp.io.series.exporters import home_assistant
from ivqnlp.io.series.gaps import filled, with_gaps
from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.series.timeline import Timeline
from ivqnlp.io.tables.units import parse_unit

FILLS = ("hold", "linear", "zero")
_CLOCK_HINT = " If the clock changed here, set timezone."


@dataclass(frozen=True)
class DatedTable:
    """A table, the interval of each row, and the columns that told them."""

    table: SeriesTable
    timeline: Timeline
    time_columns: tuple[int, ...]
    stamps: str | None = None  # the user's option

    @property
    def zone(self) -> tzinfo | None:
        return self.timeline.zone

    @property
    def step_edges(self) -> Ints:
        """The edges of the file's intervals, or of equal steps if those are irregular."""
        edges = np.r_[self.timeline.start, self.timeline.end[-1]]
        return readings.even_steps(edges) if self.timeline.irregular else edges

    def of_column(self, column: int, unit: str | None, counter: bool | None) -> "DatedTable":
        """The table made ready for one column: as a meter's differences, or as states that hold."""
        table, line = self.table, self.timeline
        selection.require_one_series(table, line.rows, line.start, (*self.time_columns, column))
        if counter is None:
            counter_signs.refuse_counter(table, line, column, unit)
        elif check.switch("counter", counter):
            if unit is None or not parse_unit(unit).per_interval:
                raise InputError(
                    f"counter needs an energy, but unit is {unit!r}. Set it to one such as 'kWh'."
                )
            if table.logs_changes:
                line = home_assistant.with_totals_placed(line, self.stamps)
            table, line = counters.from_counter(table, line, column)
        if table.logs_changes and not counter:
            line = home_assistant.held_states(table, line, column, self.stamps)
        return dataclasses.replace(self, table=table, timeline=line)

    def instant(self, name: str, time: Any, *, as_in_file: bool = False) -> int | None:
        """A time that the user gave. With no offset it is in `zone`, or `as_in_file` on the file's clock."""
        if time is None:
            return None
        if self.zone and not self.timeline.file_zone and clock.to_datetime(name, time).tzinfo is None:
            raise InputError(
                f"{name} has no UTC offset, and those in {self.table.source} vary. Set timezone."
            )
        return clock.to_instant(name, time, (as_in_file and self.timeline.file_zone) or self.zone)

    def intervals(
        self,
        column: int,
        window: tuple[int | None, int | None],
        conversion: Conversion,
        *,
        fill: str | None = None,
        neighbours: bool = False,
        allow_infinite: bool = False,
    ) -> tuple[Ints, Floats]:
        """The N + 1 edges and N values of the intervals that meet the window, without gaps.

        `neighbours` adds a sound interval on either side, so that the window does not bend interpolation.
        """
        line = self.timeline
        first, last = self._covered(*window)
        values = self.table.numbers(column, allow_missing=True)[line.rows]
        low = max(int(np.searchsorted(line.start, first, "right")) - 1, 0)
        low = int(np.searchsorted(line.start, line.start[low]))
        high = int(np.searchsorted(line.start, last))
        self._report_flaws(line.start[low], line.end[high - 1], fill)
        self._check(column, values, slice(low, high), (first, last), fill, allow_infinite)
        inside = slice(low, high)
        if neighbours:
            sound = np.isfinite(values) & ~line.uneven & ~_shared(line.start)
            low -= bool(low > 0 and sound[low - 1] and line.end[low - 1] == line.start[low])
            high += bool(high < len(values) and sound[high] and line.end[high - 1] == line.start[high])
        hours = np.maximum(line.end - line.start, 1) / clock.HOUR
        values = conversion.apply(self.table, column, line.rows, values, hours, inside)
        edges, kept = with_gaps(self.table, line, values, low, high, first, last)
        if np.isnan(kept).any():
            kept = filled(self.table, line, column, edges, kept, values, fill)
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

    def _report_flaws(self, first: float, last: float, fill: str | None) -> None:
        line = self.timeline
        # A flaw in a row that lies outside every interval counts when the window reaches that end.
        first = -np.inf if first == line.start[0] else first
        last = np.inf if last == line.end[-1] else last
        for flaw in line.flaws:
            rows = flaw.rows[(flaw.times > first) & (flaw.times <= last)]
            if len(rows) and (flaw.kind == "error" or (flaw.kind == "gap" and fill is None)):
                raise self.table.error(rows[0], flaw.text)
            if len(rows) and flaw.kind == "note":
                more = f" Likewise {len(rows) - 1} more row(s)." if len(rows) > 1 else ""
                self.table.warn(rows[0], flaw.text + more)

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
            pair = np.sort(rows[at : at + 2])
            cause = f"{self._show(start[at])} is a duplicate of {table.line_word} {table.lines[pair[0]]}."
            label = selection.telling_apart(table, pair, (*self.time_columns, column))
            if (start == start[at]).sum() > 2:
                hint = selection.PERIOD_HINT
            raise table.error(pair[1], f"{cause} Remove one.{hint}{label}")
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

    def _show(self, instant: int) -> str:
        return clock.show(instant, self.zone)


def _shared(start: Ints) -> NDArray[np.bool_]:
    """Which rows have the same time as another."""
    same = np.diff(start) == 0
    return np.r_[same, False] | np.r_[False, same]
