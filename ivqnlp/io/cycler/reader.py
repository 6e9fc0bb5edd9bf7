"""From cycler exports to constant-current curves on one axis of charge."""

import dataclasses
import warnings
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.fitting.curves import Curve, Tail, charge_span
from ivqnlp.fitting.temperatures import by_temperature
from ivqnlp.io.cycler.alignment import Placed, line_up
from ivqnlp.io.cycler.sweeps import CountedLog, count_charge
from ivqnlp.io.cycler.tails import tail_samples
from ivqnlp.model.temperature import checked_celsius

if TYPE_CHECKING:
    from ivqnlp.io.cycler.temperatures import Temperatures

_SHORTEST = 0.15  # of the longest sweep; a shorter one is mostly the transient at its start
_WORTH_A_NOTE = 0.05


@check.strict_keywords
def read_curves(
    paths: Any,
    *,
    time_column: str | int | None = None,
    current_column: str | int | None = None,
    voltage_column: str | int | None = None,
    time_unit: str | None = None,
    current_unit: str | None = None,
    voltage_unit: str | None = None,
    discharge_sign: Literal["positive", "negative"] | None = None,
    align: Literal["auto", "full", "empty"] = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    temperature_c: Any = None,
    temperature_column: str | int | None = None,
) -> list[Curve]:
    """The constant-current charges and discharges of one cell, each charge with its constant-voltage tail.

    Args:
        paths: One or a list of: a CSV, text, xlsx, MATLAB, Neware or BioLogic file; a data frame or a dict of
            columns; an array whose three columns are s, A and V.
        time_column, current_column, voltage_column: A name, or a number from 1. By default the header tells.
        time_unit: "ms", "s", "min", "h" or "d". By default the header tells, as for the next two.
        current_unit: "A", "mA" or "uA".
        voltage_unit: "V" or "mV".
        discharge_sign: The sign of a discharge current in the files. By default the voltage tells.
        align: "auto" counts charge from the nearest moment at which the cell was full. "full" says that every
            discharge starts and every charge ends full; "empty" that they end and start empty.
        encoding, decimal, sheet: As for `read_series`. In a MATLAB file, `sheet` names the struct to read.
        temperature_c: The temperature of all runs, or one for each of `paths`.
        temperature_column: Instead, the column that holds it. By default the header tells, if there is one.

    Returns:
        A curve for each run, repeats included. Charge counts from the emptiest point at its temperature.
    """
    from ivqnlp.io.cycler.inputs import each_source, source_tables
    from ivqnlp.io.cycler.log import ColumnChoice, read_log
    from ivqnlp.io.cycler.temperatures import read_temperatures

    check.choice("align", align, ("auto", "full", "empty"))
    if discharge_sign is not None:
        check.choice("discharge_sign", discharge_sign, ("positive", "negative"))
    choices = (
        ColumnChoice(time_column, time_unit),
        ColumnChoice(current_column, current_unit),
        ColumnChoice(voltage_column, voltage_unit),
    )
    if temperature_c is not None and temperature_column is not None:
        raise InputError("Give temperature_c or temperature_column, not both.")
    sources = each_source(paths)
    logs, temperatures = [], {}
    for number, (source, given_c) in enumerate(
        zip(sources, _for_each(temperature_c, len(sources)), strict=True), 1
    ):
        for table in source_tables(source, number, sheet=sheet, encoding=encoding, decimal=decimal):
            logs.append(count_charge(read_log(table, *choices), discharge_sign))
            temperatures[id(logs[-1].log)] = (
                read_temperatures(table, temperature_column) if given_c is None else given_c
            )
    placed = line_up(_without_short_sweeps(logs), align)
    return _each_from_its_empty([_curve(each, temperatures[id(each.counted.log)]) for each in placed])


def _for_each(temperature_c: Any, count: int) -> list[float | None]:
    if temperature_c is None:
        return [None] * count
    given = check.floats("temperature_c", temperature_c).ravel()
    if len(given) not in (1, count):
        raise InputError(
            f"temperature_c has {len(given)} values for {count} files. Give one, or one for each."
        )
    return [checked_celsius("temperature_c", each) for each in np.broadcast_to(given, count)]


def _curve(placed: Placed, temperature: "Temperatures | float | None") -> Curve:
    counted, sweep, log = placed.counted, placed.sweep, placed.counted.log
    voltage_v = log.voltage_v[sweep.first : sweep.last + 1]
    _check_course(counted.place(sweep), sweep.current_a, voltage_v)
    held = tail_samples(counted, sweep)
    tail = Tail(counted.charge_ah[held] + placed.shift_ah, log.current_a[held], log.voltage_v[held])
    if isinstance(temperature, tuple):
        temperature = temperature.of_run(log.rows[sweep.first : held.max(initial=sweep.last) + 1])
    return Curve(
        sweep.current_a,
        placed.charge_ah,
        voltage_v,
        counted.place(sweep),
        temperature_c=temperature,
        tail=tail if len(held) else None,
    )


def _each_from_its_empty(curves: list[Curve]) -> list[Curve]:
    """A cold cell is empty sooner, so each temperature gets an axis of its own."""
    empty_ah = {curve: charge_span(group)[0] for group in by_temperature(curves).values() for curve in group}
    return [
        dataclasses.replace(
            curve,
            charge_ah=curve.charge_ah - empty_ah[curve],
            tail=curve.tail and curve.tail._replace(charge_ah=curve.tail.charge_ah - empty_ah[curve]),
        )
        for curve in curves
    ]


def _without_short_sweeps(logs: list[CountedLog]) -> list[CountedLog]:
    longest_ah = max((counted.span_ah(sweep) for counted in logs for sweep in counted.sweeps), default=0.0)
    if longest_ah == 0.0:
        log = logs[0].log
        raise InputError(
            f"{log.source}{' and the others have' if len(logs) > 1 else ' has'} no charge or discharge at "
            f"constant current that lasts a minute: {len(log.time_s)} samples over {np.ptp(log.time_s):.4g} "
            f"s, at up to {abs(log.current_a).max():.4g} A. Give a rate test, or check time_unit."
        )
    kept = []
    for counted in logs:
        shares = [(sweep, counted.span_ah(sweep) / longest_ah) for sweep in counted.sweeps]
        long = [sweep for sweep, share in shares if share >= _SHORTEST]
        short = [sweep for sweep, share in shares if _WORTH_A_NOTE <= share < _SHORTEST]
        if long:
            kept.append(counted._replace(sweeps=long))
        if short or not long:
            what = (
                f"{len(short)} runs, from line {counted.log.lines[short[0].first]} on,"
                if long
                else "all of it"
            )
            warnings.warn(
                f"{counted.log.source}: left out {what} for moving under {100 * _SHORTEST:g} % of the "
                f"longest run's {longest_ah:.4g} Ah at constant current.",
                DataWarning,
                stacklevel=4,
            )
    return kept


def _check_course(place: str, current_a: float, voltage_v: Floats) -> None:
    """Refuse a sweep whose voltage goes the wrong way, for it would be fitted as sound data."""
    if voltage_v.min() <= 0.0:
        raise InputError(f"{place}: the voltage drops to {voltage_v.min():g} V. Remove those rows.")
    falling = np.sign(current_a) * np.array([np.median(part) for part in np.array_split(voltage_v, 5)])
    if (falling - np.minimum.accumulate(falling)).max() > 0.5 * np.ptp(falling) + 0.005 * voltage_v.mean():
        raise InputError(
            f"{place}: the voltage {'rises in a discharge' if current_a > 0 else 'falls in a charge'}. Check "
            "discharge_sign. If the file has only magnitudes of current, add a State column of C and D."
        )
