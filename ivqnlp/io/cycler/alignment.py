"""Putting the sweeps of all logs on one axis of charge.

Counted charge drifts from cycle to cycle and starts anew in each file. A full cell is the state that a test
repeats best, so each sweep is counted from the nearest moment at which the cell was full. Where charges stop
short of full, as in many cycle-life tests, discharges at one current that reach the cut-off all end alike.
"""

import itertools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.errors import DataWarning
from ivqnlp.io.cycler.sweeps import CountedLog, Sweep

_FULL_RATE = 1 / 8  # in C: at the top voltage, a cell that takes no more than this is full
_NEAR_END = 0.02  # of the voltage range
_SAME_CAPACITY = 0.01
_SAME_RATE = 0.02


class Placed(NamedTuple):
    """A sweep, and what to add to its log's counted charge."""

    counted: CountedLog
    sweep: Sweep
    shift_ah: float

    @property
    def charge_ah(self) -> Floats:
        counted_ah = self.counted.charge_ah[self.sweep.first : self.sweep.last + 1]
        return (counted_ah + self.shift_ah).round(10) + 0.0  # so that empty is exactly 0


class _Stretch(NamedTuple):
    """Samples `start` up to `stop` of a log, through which the count of charge is unbroken."""

    counted: CountedLog
    start: int
    stop: int
    sweeps: list[Sweep]


def line_up(logs: list[CountedLog], align: str) -> list[Placed]:
    """Place every sweep so that 0 is the emptiest point of any."""
    placed = _by_count(logs) if align == "auto" else [each for log in logs for each in _by_end(log, align)]
    lowest = min(each.charge_ah.min() for each in placed)
    return [each._replace(shift_ah=each.shift_ah - lowest) for each in placed]


def _by_end(counted: CountedLog, align: str) -> Iterator[Placed]:
    """Every sweep reaches the end named, with the tail that follows it."""
    stops = [sweep.first for sweep in counted.sweeps[1:]] + [len(counted.charge_ah)]
    for sweep, stop in zip(counted.sweeps, stops, strict=True):
        towards = (sweep.current_a < 0.0) == (align == "full")
        charge = counted.charge_ah[max(sweep.first - 1, 0) : stop if towards else sweep.last + 1]
        yield Placed(counted, sweep, -(charge.max() if align == "full" else charge.min()))


def _by_count(logs: list[CountedLog]) -> list[Placed]:
    capacity_ah = max(counted.span_ah(sweep) for counted in logs for sweep in counted.sweeps)
    ends = [counted.log.voltage_v[[sweep.first, sweep.last]] for counted in logs for sweep in counted.sweeps]
    top_v = np.max(ends) - _NEAR_END * np.ptp(ends)
    bottom_v = np.min(ends) + _NEAR_END * np.ptp(ends)
    placed, loose = [], []
    for stretch in (stretch for counted in logs for stretch in _stretches(counted)):
        counted, charge = stretch.counted, stretch.counted.charge_ah
        full = _full_moments(stretch, top_v, _FULL_RATE * capacity_ah)
        anchors = dict.fromkeys(full, 0.0) | _repeated_ends(stretch, full, bottom_v)
        if not anchors and any(sweep.current_a > 0.0 for sweep in stretch.sweeps):
            anchors = {stretch.start + int(charge[stretch.start : stretch.stop].argmax()): 0.0}
        if not anchors:
            loose.append(stretch)
            continue
        throughput = np.cumsum(abs(np.diff(charge, prepend=0.0)))
        samples, is_full = np.array(list(anchors)), np.array(list(anchors.values())) == 0.0
        for sweep in stretch.sweeps:
            upper, lower = (sweep.first, sweep.last) if sweep.current_a > 0 else (sweep.last, sweep.first)
            nearest = samples[abs(throughput[samples] - throughput[np.where(is_full, upper, lower)]).argmin()]
            placed.append(Placed(counted, sweep, anchors[nearest] - charge[nearest]))

    empty_ah = min((each.charge_ah.min() for each in placed), default=-capacity_ah)
    for counted, start, stop, sweeps in loose:
        charge = counted.charge_ah[start:stop]
        placed += [Placed(counted, sweep, empty_ah - charge.min()) for sweep in sweeps]
        if abs(np.ptp(charge) + empty_ah) > _SAME_CAPACITY * capacity_ah:
            warnings.warn(
                f"{counted.place(sweeps[0])}: nothing shows that this charge ends full, so it is taken to "
                "start empty. If it does end full, set align to 'full'.",
                DataWarning,
                stacklevel=5,
            )
    return placed


def _full_moments(stretch: _Stretch, top_v: float, most_a: float) -> list[int]:
    """For each visit to the top voltage at a small current, the sample with the most charge."""
    log, charge = stretch.counted.log, stretch.counted.charge_ah
    at_top = np.flatnonzero((log.voltage_v >= top_v) & (abs(log.current_a) <= most_a))
    at_top = at_top[(at_top >= stretch.start) & (at_top < stretch.stop)]
    middles = [(sweep.first + sweep.last) // 2 for sweep in stretch.sweeps]
    visits = np.split(at_top, np.searchsorted(at_top, middles))
    return [int(visit[charge[visit].argmax()]) for visit in visits if len(visit)]


def _repeated_ends(stretch: _Stretch, full: list[int], bottom_v: float) -> dict[int, float]:
    """The end of each repeated discharge with no full moment beside it, and its charge counted from full."""
    counted, charge = stretch.counted, stretch.counted.charge_ah
    emptying = [s for s in stretch.sweeps if s.current_a > 0.0 and counted.log.voltage_v[s.last] <= bottom_v]
    depths_ah, by_full = np.zeros(len(emptying)), np.zeros(len(emptying), dtype=bool)
    edges = [stretch.start, *(sweep.last for sweep in emptying), stretch.stop]
    for index, sweep in enumerate(emptying):
        adjoining = [moment for moment in full if edges[index] <= moment <= edges[index + 2]]
        by_full[index] = bool(adjoining)
        depths_ah[index] = charge[adjoining[0] if adjoining else max(sweep.first - 1, 0)] - charge[sweep.last]
    currents_a = np.array([sweep.current_a for sweep in emptying])
    ends = {}
    for sweep, is_known in zip(emptying, by_full, strict=True):
        alike = abs(currents_a - sweep.current_a) <= _SAME_RATE * sweep.current_a
        if not is_known and alike.sum() > 1:
            known_ah = depths_ah[alike & by_full]
            ends[sweep.last] = -float(np.median(known_ah) if len(known_ah) else depths_ah[alike].max())
    return ends


def _stretches(counted: CountedLog) -> Iterator[_Stretch]:
    start, sweeps = 0, counted.sweeps[:1]
    for before, sweep in itertools.pairwise(counted.sweeps):
        if _starts_over(counted, before, sweep):
            yield _Stretch(counted, start, sweep.first, sweeps)
            start, sweeps = sweep.first, []
        sweeps.append(sweep)
    yield _Stretch(counted, start, len(counted.charge_ah), sweeps)


def _starts_over(counted: CountedLog, before: Sweep, sweep: Sweep) -> bool:
    """Whether a sweep repeats the one before with no way back in the log, as in an export of discharges."""
    volts = counted.log.voltage_v
    moved = abs(volts[before.last] - volts[before.first])
    undone = abs(counted.charge_ah[sweep.first] - counted.charge_ah[before.last])
    return bool(
        before.current_a * sweep.current_a > 0.0
        and undone < 0.5 * counted.span_ah(before) < counted.span_ah(sweep)
        and moved > 0.3 * np.ptp(volts)
        and abs(volts[sweep.first] - volts[before.first]) < abs(volts[sweep.first] - volts[before.last])
    )
