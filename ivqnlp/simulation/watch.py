"""Which limits are watched, what counts as breaking one, and the record of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline
from ivqnlp.model.site import Site
from ivqnlp.physics.limits import Excess
from ivqnlp.physics.links.terms import HARD_LINKS

_OF_THE_CELL = {
    "min_voltage_v": "V",
    "max_voltage_v": "V",
    "max_charge_current_a": "A",
    "max_discharge_current_a": "A",
    "min_soc": "Ah",
    "max_soc": "Ah",
    "battery_kw": "kW",
    "drain_kw": "kW",
}
LOW_VOLTAGE, HIGH_VOLTAGE, CHARGE_CURRENT, DISCHARGE_CURRENT, LOW_CHARGE, HIGH_CHARGE = range(6)
POWER, DRAIN, FIRST_OF_THE_SITE = range(6, len(_OF_THE_CELL) + 1)
UNITS = _OF_THE_CELL | dict.fromkeys(Excess._fields, "kW")
# The record of one limit in one plan step. Times count from that step's start.
RECORD = FIRST_S, LAST_S, DURATION_S, WORST, AREA = range(5)
_MISSED = {"battery_kw": "requested power missed", "drain_kw": "drain_kw missed"}


class Tolerances(NamedTuple):
    """Up to these, going past a limit is no violation. A limit on power needs both `kw` and `kwh` passed."""

    volts: float
    amps: float
    ah: float
    kw: float
    kwh: float
    cycles: float


@dataclass(frozen=True)
class Violation:
    """One unbroken spell beyond one limit.

    Attributes:
        limit: The field that sets the limit, such as "min_voltage_v", "max_soc" or "import_limit_kw";
            or "battery_kw" or "drain_kw" for power that the cell could not give or take.
        step: The step of the plan in which it began.
        start_s: When it began, in seconds from the plan's start.
        duration_s: How long it lasted.
        excess: The farthest that it went beyond the limit, in `unit`. V, A and Ah are per cell.
    """

    limit: str
    step: int
    start_s: float
    duration_s: float
    excess: float
    unit: str

    def __str__(self) -> str:
        what = _MISSED.get(self.limit, f"{self.limit} broken")
        return (
            f"{what} by up to {self.excess:.3g} {self.unit} for {self.duration_s:.6g} s, "
            f"from {self.start_s / 3600:.2f} h (step {self.step})"
        )


def tolerances(site: Site) -> Tolerances:
    """1 mV, 0.1 A and 0.01 Ah for a 29 Ah cell, in proportion for others."""
    battery, cell = site.battery, site.battery.cell
    return Tolerances(
        volts=1e-3 * max(1.0, cell.max_voltage_v / 5.0),  # A "cell" may be a whole module.
        amps=cell.capacity_ah / 290.0,
        ah=cell.capacity_ah / 2900.0,
        kw=1e-4 * min(site.converter.rated_kw, battery.nominal_kwh),
        kwh=battery.nominal_kwh / 2900.0,
        cycles=1e-3,
    )


@inline
def watch(
    records: Floats, k: int, limit: int, excess: float, tolerance: float, from_s: float, step_s: float
) -> None:
    """Record a simulator step of plan step k, if it is beyond a limit."""
    if excess > tolerance:
        if records[k, limit, DURATION_S] == 0.0:
            records[k, limit, FIRST_S] = from_s
        records[k, limit, LAST_S] = from_s + step_s
        records[k, limit, DURATION_S] += step_s
        records[k, limit, WORST] = max(records[k, limit, WORST], excess)
        records[k, limit, AREA] += excess * step_s


def violations(
    records: Floats, link_excess: Floats | None, step_h: Floats, tol: Tolerances
) -> tuple[Violation, ...]:
    """Join the records of neighbouring plan steps into spells, in order of time.

    `link_excess` is that of `links.combined.review`, which judges whole steps.
    """
    watched = (
        [(name, unit, records[:, limit]) for limit, (name, unit) in enumerate(UNITS.items())]
        if records.any()
        else []
    )
    if link_excess is not None:
        for (name, unit), excess in zip(HARD_LINKS.items(), link_excess, strict=True):
            seconds = 3600.0 * step_h * (excess > (tol.kw if unit == "kW" else tol.cycles))
            watched.append(
                (name, unit, np.c_[0.0 * seconds, seconds, seconds, excess, np.full(len(excess), np.inf)])
            )
    found = [
        violation
        for name, unit, record in watched
        for violation in _spells(name, unit, record, step_h, tol.kwh)
    ]
    return tuple(sorted(found, key=lambda violation: violation.start_s))


def _spells(name: str, unit: str, record: Floats, step_h: Floats, least_kwh: float) -> Iterator[Violation]:
    steps = np.flatnonzero(record[:, DURATION_S])
    if not len(steps):
        return
    rows, edges_s = record[steps], np.r_[0.0, np.cumsum(3600.0 * step_h)]
    lasts_to_end = rows[:, LAST_S] >= 3600.0 * step_h[steps] * (1.0 - 1e-12)
    goes_on = lasts_to_end[:-1] & (np.diff(steps) == 1) & (rows[1:, FIRST_S] == 0.0)
    firsts = np.flatnonzero(np.r_[True, ~goes_on])
    sums, worst = np.add.reduceat(rows, firsts), np.maximum.reduceat(rows[:, WORST], firsts)
    for first, total, excess in zip(firsts, sums, worst, strict=True):
        if unit != "kW" or total[AREA] / 3600.0 > least_kwh:
            step = int(steps[first])
            start_s = float(edges_s[step] + rows[first, FIRST_S])
            yield Violation(name, step, start_s, float(total[DURATION_S]), float(excess), unit)
