"""A power schedule in a file, lined up with the forecast that it is to be replayed against."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import InputError
from ivqnlp.io import clock
from ivqnlp.io.results.schedule import is_own_schedule
from ivqnlp.io.series import resample
from ivqnlp.io.series.conversion import Conversion, header_unit
from ivqnlp.io.series.dated_table import DatedTable
from ivqnlp.io.series.exporters.known import read_series_table
from ivqnlp.io.series.opening import open_dated, value_column
from ivqnlp.io.series.selection import select_channel
from ivqnlp.io.tables.table import Table, bare_name
from ivqnlp.model.forecast import Forecast


@dataclass(frozen=True)
class PowerSchedule:
    """Powers in kW on the steps of `forecast`, which are cut wherever the schedule or a series changes.

    Attributes:
        column: What was read, as messages name it.
        is_ac: Whether it is the converter's AC power, by `side` or else by its name.
        starts_late: Whether the schedule begins after the forecast that it was lined up with.
        planned_soc: The first and the last SOC, if the file is one of ours.
    """

    forecast: Forecast
    power_kw: Floats
    curtailed_kw: Floats
    unserved_kw: Floats
    column: str
    is_ac: bool
    starts_late: bool
    planned_soc: tuple[float, float] | None


def read_power_schedule(
    path: str | os.PathLike[str],
    forecast: Forecast,
    *,
    column: str | int | None = None,
    charge_column: str | int | None = None,
    side: str | None = None,
    unit: str | None = None,
    fill: str | None = None,
    table_options: dict[str, Any],
    time_options: dict[str, Any],
) -> PowerSchedule:
    """Read `column`, less `charge_column` if there is one. Bare times are on the forecast's clock."""
    table = select_channel(read_series_table(path, **table_options), column)
    zone = forecast.start.tzinfo if forecast.start else None
    time_options = {"timezone": zone} | time_options
    source = open_dated(table, may_be_undated=True, **time_options)
    table, times = (source.table, source.time_columns) if source else (table, ())
    named = {bare_name(name).replace(" ", "_"): at for at, name in enumerate(table.names)}
    if column is None:
        usual = ("converter_kw", "battery_kw") if side == "ac" else ("battery_kw", "converter_kw")
        column = next((named[name] + 1 for name in usual if name in named), None)
    at = value_column(table, column, times)
    first = int(clock.from_index([forecast.start])[0]) if forecast.start else 0
    case_edges = clock.step_edges(first, forecast.step_h)

    def read(at: int, unit: str | None) -> tuple[Ints, Floats]:
        conversion = Conversion(unit=header_unit(table, at, unit))
        if conversion.measure.quantity != "kW":
            kind = "a price" if conversion.measure.is_price else "in percent"
            raise InputError(f"{table.source}: {table.label(at)} is {kind}. Set column to the power.")
        if source is not None:
            edges, values = source.of_column(at, None, False).intervals(
                at, (None, None), conversion, fill=fill
            )
            return _placed(source, edges, forecast, case_edges), values
        edges = _undated_edges(table, named.get("step_h"), case_edges)
        hours = np.diff(edges) / clock.HOUR
        return edges, conversion.apply(table, at, np.arange(len(table)), table.numbers(at), hours)

    own_edges, power = read(at, unit)
    if charge_column is not None:
        power = abs(power) - abs(read(value_column(table, charge_column, times), unit)[1])
    edges = np.union1d(own_edges, case_edges[(case_edges > own_edges[0]) & (case_edges < own_edges[-1])])
    curtailed, unserved = (
        resample.held(*read(named[name], None), edges) if name in named else np.zeros(len(edges) - 1)
        for name in ("curtailed_kw", "unserved_kw")
    )
    planned = None
    if is_own_schedule(table) and {"soc", "end_soc"} <= set(named):
        planned = float(read(named["soc"], None)[1][0]), float(read(named["end_soc"], None)[1][-1])
    series = resample.subdivided(forecast, case_edges, edges)
    start = forecast.start and clock.from_instant(edges[0], zone)
    return PowerSchedule(
        Forecast(np.diff(edges) / clock.HOUR, start=start, **series),
        resample.held(own_edges, power, edges),
        curtailed,
        unserved,
        table.label(at),
        side == "ac" if side else at == named.get("converter_kw"),
        bool(edges[0] > case_edges[0]),
        planned,
    )


def _placed(source: DatedTable, edges: Ints, forecast: Forecast, case_edges: Ints) -> Ints:
    """The schedule's edges among the forecast's. A forecast with no dates starts when the schedule does."""
    if forecast.start is None:
        return _within(source.table, edges - edges[0], case_edges)
    zone = forecast.start.tzinfo
    if zone is None and source.zone is not None:
        raise InputError(f"{source.table.source} has a time zone, but the case has none. Set its timezone.")
    if edges[0] < case_edges[0] or edges[-1] > case_edges[-1]:
        own, case = (" to ".join(clock.show(at[end], zone) for end in (0, -1)) for at in (edges, case_edges))
        raise InputError(
            f"{source.table.source} runs from {own}, but the case only from {case}. Widen the case's window."
        )
    return edges


def _undated_edges(table: Table, step_column: int | None, case_edges: Ints) -> Ints:
    if step_column is not None:
        step_h = table.numbers(step_column)
        if (wrong := (step_h <= 0) | (step_h > 1e6)).any():
            raise table.error(int(wrong.argmax()), "step_h must be a finite length above 0.")
        return _within(table, clock.step_edges(case_edges[0], step_h), case_edges)
    if len(table) != len(case_edges) - 1:
        raise InputError(
            f"{table.source} has {len(table)} rows and no dates, for {len(case_edges) - 1} steps. "
            "Give a row for each step, or add a column of dates or of step_h."
        )
    return case_edges


def _within(table: Table, edges: Ints, case_edges: Ints) -> Ints:
    if edges[-1] > case_edges[-1]:
        own, case = (clock.show_length(at[-1] - at[0]) for at in (edges, case_edges))
        raise InputError(f"{table.source} lasts {own}, but the case only {case}. Lengthen the case.")
    return edges
