"""Cutting a log into its parts at constant current, finding its sign, and counting its charge."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Flags, Floats, Ints
from ivqnlp.errors import DataWarning, InputError

_STEADY = 0.015  # how far a constant current may wander, relative to itself
_FEWEST_SAMPLES = 5
_SHORTEST_S = 60.0
_DAY_S = 86400.0
_CLEAR_MOVE = 0.2  # of a log's voltage range


class Log(NamedTuple):
    """Discharge may have either sign in `current_a`.

    `lines` holds each sample's line in the file, and `rows` its row in the table.
    """

    source: str
    lines: Ints
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    rows: Ints


class Sweep(NamedTuple):
    """The samples `first` to `last`, both included, at one current. Discharge is positive."""

    first: int
    last: int
    current_a: float


class CountedLog(NamedTuple):
    """A log with discharge positive, the charge put in since its start, and its sweeps."""

    log: Log
    charge_ah: Floats
    sweeps: list[Sweep]

    def span_ah(self, sweep: Sweep) -> float:
        return float(abs(self.charge_ah[sweep.last] - self.charge_ah[sweep.first]))

    def place(self, sweep: Sweep) -> str:
        return f"{self.log.source}, lines {self.log.lines[sweep.first]}-{self.log.lines[sweep.last]}"


def count_charge(log: Log, discharge_sign: str | None) -> CountedLog:
    seconds = _intervals(log.time_s, _steps(log.current_a))
    elapsed = np.cumsum(seconds)
    parts = [
        part
        for part in _steady_parts(log.current_a)
        if elapsed[part.last] - elapsed[part.first] >= _SHORTEST_S
    ]
    signs = _signs(log, parts, discharge_sign)
    log = log._replace(current_a=signs * log.current_a)
    parts = [part._replace(current_a=float(signs[part.first] * part.current_a)) for part in parts]
    sweeps = [sweep for part in parts for sweep in _split_at_restarts(part, log.voltage_v)]
    for sweep in sweeps:
        _warn_of_leap(log, sweep, seconds)

    before, now = np.r_[log.current_a[0], log.current_a[:-1]], log.current_a
    stepped = _steps(now)
    # A cycler logs the end of each step, so after a change the new current holds for the whole interval,
    # unless that is longer than those that follow: then rows were cut out.
    seconds = np.where(stepped, np.minimum(seconds, _upcoming(seconds)), seconds)
    amps = np.where(stepped, now, (before + now) / 2)
    return CountedLog(log, -np.cumsum(amps * seconds) / 3600.0, sweeps)


def _steps(current_a: Floats) -> Flags:
    """The samples at which the current has just leapt."""
    before = np.r_[current_a[0], current_a[:-1]]
    return abs(current_a - before) > 0.5 * np.maximum(abs(current_a), abs(before))


def _intervals(time_s: Floats, stepped: Flags) -> Floats:
    """The seconds before each sample. Stamps may repeat, restart, or drop out for one row."""
    time_s = time_s.copy()
    dropped = np.flatnonzero((time_s[1:-1] < time_s[:-2]) & (time_s[:-2] <= time_s[2:])) + 1
    # After a step of one interval, a step time that restarts looks the same, but never passes its last value.
    dropped = dropped[~stepped[dropped] | (time_s[dropped + 1] > time_s[dropped - 1])]
    time_s[dropped] = time_s[dropped - 1]
    seconds = np.diff(time_s, prepend=time_s[0])
    usual = _upcoming(np.maximum(seconds, 0.0))
    past_midnight = (seconds + _DAY_S >= 0.0) & (seconds + _DAY_S <= 2.0 * usual)
    restarted = np.where(past_midnight, seconds + _DAY_S, np.clip(time_s, 0.0, usual))
    return np.where(seconds < 0.0, restarted, seconds)


def _upcoming(seconds: Floats) -> Floats:
    """The longer of the two intervals after each."""
    padded = np.r_[seconds, 0.0, 0.0]
    return np.maximum(padded[1:-1], padded[2:])


def _steady_parts(current_a: Floats) -> list[Sweep]:
    from scipy.ndimage import median_filter

    peak = abs(current_a).max()
    changes = abs(np.diff(current_a))[current_a[1:] != 0.0]
    if not len(changes):
        return []
    resolution = changes[changes > 0.0].min(initial=np.inf)
    noise = min(5.0 * np.median(changes), 0.1 * peak) + (resolution if resolution < 0.01 * peak else 0.0)

    starts, mean, size = [], np.inf, 0
    for index, amps in enumerate(median_filter(current_a, 3, mode="nearest").tolist()):
        if size == 0 or abs(amps - mean) > _STEADY * abs(mean) + min(noise, 0.3 * abs(mean)):
            starts.append(index)
            mean, size = 0.0, 0
        size += 1
        mean += (amps - mean) / size

    parts = []
    for start, stop in itertools.pairwise([*starts, len(current_a)]):
        if stop - start >= _FEWEST_SAMPLES and (amps := float(np.median(current_a[start:stop]))):
            # Trim the ramp before it and the onset of a constant-voltage tail.
            off = abs(current_a[start:stop] - amps)
            close = start + np.flatnonzero(off <= 0.002 * abs(amps) + 5.0 * np.median(off))
            parts.append(Sweep(int(close[0]), int(close[-1]), amps))
    return parts


def _signs(log: Log, parts: list[Sweep], discharge_sign: str | None) -> Floats:
    """What to multiply each current by. Voltage falls in a discharge, which shows the file's sign."""
    ones = np.ones(len(log.current_a))
    if discharge_sign is not None or not parts:
        return -ones if discharge_sign == "negative" else ones
    peak = max(abs(part.current_a) for part in parts)
    parts = [part for part in parts if abs(part.current_a) > 0.004 * peak]  # the others may be rests
    falls = np.array([log.voltage_v[part.first] - log.voltage_v[part.last] for part in parts])
    votes = falls * np.sign([part.current_a for part in parts])
    if abs(votes.sum()) > 0.8 * abs(votes).sum():
        return ones * np.sign(votes.sum())
    clear = abs(falls) > _CLEAR_MOVE * np.ptp(log.voltage_v)
    if clear.any() and all(part.current_a > 0.0 for part in parts):
        # Only magnitudes are logged. A tail goes with the sweep before it.
        firsts = np.array([part.first for part in parts])[clear]
        latest = np.searchsorted(firsts, np.arange(len(ones)), side="right") - 1
        return np.sign(falls[clear])[np.maximum(latest, 0)]
    raise InputError(
        f"{log.source}: the voltage does not show which sign of the current is discharge. Set discharge_sign "
        "to 'positive' or 'negative'. If the file has only magnitudes, add a State column of C and D."
    )


def _split_at_restarts(part: Sweep, voltage_v: Floats) -> list[Sweep]:
    """Where the steps between two sweeps at one current were cut out, the voltage leaps back and stays."""
    volts = voltage_v[part.first : part.last + 1] * np.sign(part.current_a)
    later, earlier = np.minimum(volts[2:-1], volts[3:]), np.maximum(volts[1:-2], volts[:-3])
    least_v = max(0.4 * np.ptp(volts), 0.02 * abs(volts[0]))
    leaps = part.first + 2 + np.flatnonzero(later - earlier > least_v)
    edges = itertools.pairwise([part.first, *leaps.tolist(), part.last + 1])
    return [
        Sweep(start, stop - 1, part.current_a) for start, stop in edges if stop - start >= _FEWEST_SAMPLES
    ]


def _warn_of_leap(log: Log, sweep: Sweep, seconds: Floats) -> None:
    inside = seconds[sweep.first + 1 : sweep.last + 1]
    second, longest = np.sort(np.r_[0.0, inside])[-2:]
    if longest > 10.0 * second and longest > 0.1 * inside.sum():
        line = log.lines[sweep.first + 1 + inside.argmax()]
        warnings.warn(
            f"{log.source}, line {line}: time leaps by {longest:.0f} s, and the current is taken to flow all "
            "that time. If the test paused or the clock was changed, set time_column to the test's own time.",
            DataWarning,
            stacklevel=4,
        )
