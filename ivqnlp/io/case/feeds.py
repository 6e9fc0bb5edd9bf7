"""Where each series of a case comes from: a number, a list, or a column of a file."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import DataWarning
from ivqnlp.io import clock
from ivqnlp.io.case.feed_units import feed_conversion, quantity_of
from ivqnlp.io.case.section import Section
from ivqnlp.io.case.site import TABLE_OPTIONS
from ivqnlp.io.series import resample
from ivqnlp.io.series.conversion import Conversion
from ivqnlp.io.series.counter_signs import refuse_counter
from ivqnlp.io.series.dated_table import DatedTable
from ivqnlp.io.series.exporters.known import read_series_table
from ivqnlp.io.series.opening import open_dated, value_column
from ivqnlp.io.series.selection import select_channel, select_rows
from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.tables.table import Table, bare_name, fold
from ivqnlp.model.series import EXPORT_LIMIT_KW, NAMES

_TIME_OPTIONS = ("timezone", "stamps", "day_first", "time_column", "year")
FILE_KEYS = ("file", "fill", "where", *_TIME_OPTIONS, *TABLE_OPTIONS)
_OWN_KEYS = ("column", "unit", "scale", "offset", "peak_kw", "start", "interpolate", "counter")
_FOR_EVERY_FILE = ("timezone", "fill")
# Only these are taken from a column of their name unasked. A case that was stored before a later series
# existed must not begin to read a column that it has always ignored.
_FOUND_BY_NAME = NAMES[: EXPORT_LIMIT_KW + 1]


@dataclass(frozen=True)
class Feed:
    """One series: `given` in the case file, or in a `column` of a `table`, which has a `source` if dated."""

    name: str
    section: Section
    given: Floats | None = None
    table: Table | None = None
    column: int = 0
    source: DatedTable | None = None
    conversion: Conversion = dataclasses.field(default_factory=Conversion)

    @property
    def steps(self) -> int | None:
        """How many steps there must be, if this gives one value for each."""
        if self.given is not None:
            return len(self.given) if self.given.ndim else None
        return len(self.table) if self.table is not None and self.source is None else None

    def own_start(self) -> int | None:
        """The time in this file that stands for the start of the horizon, if the case moves it."""
        with self.section.blamed():
            start = self.section.get("start")
            return self.source.instant("start", start, as_in_file=True) if self.source else None

    def edges(self, first: int) -> Ints:
        """The edges of the file's intervals, moved to a horizon that begins at `first`."""
        assert self.source is not None
        return self.source.step_edges - self._shift(first)

    def on_steps(self, edges: Ints) -> Floats:
        """The series in each step, in its own unit."""
        if self.given is not None:
            return self.given
        assert self.table is not None
        with self.section.blamed():
            conversion = self.conversion
            if self.source is None:
                rows, hours = np.arange(len(self.table)), np.diff(edges) / clock.HOUR
                return conversion.apply(self.table, self.column, rows, self.table.numbers(self.column), hours)
            rule = resample.RULES[self.name]
            if not check.switch("interpolate", self.section.get("interpolate", True)):
                rule = resample.held
            if rule is resample.interpolated and self.source.timeline.irregular:
                rule = resample.held
            edges = edges + self._shift(edges[0])
            own_edges, values = self.source.intervals(
                self.column,
                (int(edges[0]), int(edges[-1])),
                conversion,
                fill=self.section.get("fill"),
                neighbours=True,
                allow_infinite=rule is resample.lowest,
            )
        return rule(own_edges, values, edges)

    def _shift(self, first: int) -> int:
        own = self.own_start()
        return 0 if own is None else own - first


class FeedReader:
    """Reads the series of a case, and each of their files once."""

    def __init__(self) -> None:
        self._files: dict[str, SeriesTable] = {}
        self._opened: dict[str, tuple[SeriesTable, DatedTable | None]] = {}

    def read(self, section: Section) -> dict[str, Feed]:
        """The series that a table gives, and those that its own file has a column for."""
        feeds = {name: self._feed(name, section) for name in resample.RULES if name in section}
        if "file" in section:
            table, source = self._open(section)
            times = (*table.labels, *(source.time_columns if source else ()))
            spare = [at for at in range(len(table.names)) if at not in times and table.is_numeric(at)]
            for name in [name for name in resample.RULES if name not in feeds]:
                if columns := [at + 1 for at in range(len(table.names)) if _is_named(table.names[at], name)]:
                    if name not in _FOUND_BY_NAME:
                        message = (
                            f'[{section.name}] ignores the column {name}. To use it, add {name} = "{name}".'
                        )
                        warnings.warn(f"{section.path}: {message}", DataWarning, 2)
                        continue
                    if len(columns) > 1:
                        raise section.error(f"{table.source} has several columns for {name}. Name one.")
                    chosen = section.values | {name: {"column": columns[0]}}
                    feeds[name] = self._feed(name, dataclasses.replace(section, values=chosen))
            used = {
                feed.column for feed in feeds.values() if feed.table and feed.table.source == table.source
            }
            unused = [
                at for at in spare if at not in used and fold(table.names[at]) not in ("", "step", "step h")
            ]
            unset = [name for name in ("load_kw", "pv_kw") if name not in feeds]
            if unused and (unset if section.name == "forecast" else not used):
                warnings.warn(
                    f"{section.path}: [{section.name}] does not use columns {table.listing(unused)}. "
                    f"Set {' and '.join(unset)} to a column's name, or to 0.",
                    DataWarning,
                    2,
                )
        return {name: feeds[name] for name in resample.RULES if name in feeds}

    def _feed(self, name: str, parent: Section) -> Feed:
        value = parent[name]
        if not isinstance(value, str | dict):
            with parent.blamed():
                return Feed(name, parent, given=check.floats(name, value))
        own = {"column": value} if isinstance(value, str) else value
        keys = [key for key in _OWN_KEYS if key != "interpolate" or name in ("load_kw", "pv_kw")]
        section = Section(parent.path, f"{parent.name}.{name}", own).allow([*FILE_KEYS, *keys])
        if "file" not in own and "file" not in parent:
            raise section.error("file is missing. Name one, or give a number without quotes.")
        inherited = parent.pick(_FOR_EVERY_FILE if "file" in own else FILE_KEYS)
        section = dataclasses.replace(section, values=inherited | own)
        table, source = self._open(section, one_channel=True)
        for key in ("start", "counter", "year"):
            if source is None and section.get(key, False) is not False:
                raise section.error(f"{key} needs a column of dates, and {table.source} has none.")
        column = own.get("column")
        if column is None:
            column = next((at + 1 for at, title in enumerate(table.names) if _is_named(title, name)), None)
        with section.blamed():
            at = value_column(table, column, source.time_columns if source else ())
            conversion = feed_conversion(name, section, table, at)
            # Only a power can be a meter's total, so no other series is suspected of it.
            counter = section.get("counter", None if quantity_of(name) == "kW" else False)
            if source is not None:
                source = source.of_column(at, conversion.unit, counter)
            elif counter is None:
                refuse_counter(table, None, at, conversion.unit)
        return Feed(name, section, table=table, column=at, source=source, conversion=conversion)

    def _open(self, section: Section, *, one_channel: bool = False) -> tuple[SeriesTable, DatedTable | None]:
        options: dict[str, Any] = section.pick(TABLE_OPTIONS)
        file = repr((section.file(), options))
        with section.blamed():
            if file not in self._files:
                self._files[file] = read_series_table(section.file(), **options)
            one_channel &= self._files[file].channel is not None
            key = repr(
                (file, section.pick(("where", *_TIME_OPTIONS)), one_channel and [section.get("column")])
            )
            if key not in self._opened:
                table = select_rows(self._files[file], section.get("where"))
                table = select_channel(table, section.get("column")) if one_channel else table
                source = open_dated(table, may_be_undated=True, **section.pick(_TIME_OPTIONS))
                self._opened[key] = (source.table if source else table), source
        return self._opened[key]


def _is_named(title: str, series: str) -> bool:
    return bare_name(title) in (fold(series), fold(series.removesuffix("_kw")))
