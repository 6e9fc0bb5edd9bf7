"""An ordinary log of one cell in use, thinned to the samples that an ageing fit reads."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats, Ints

LAGS_S = np.array([15.0, 300.0])  # A cell's voltage settles in seconds at first, and then over minutes.
_LONGEST_WINDOW_S = 86400.0  # Counted charge drifts, so each day gets a starting SOC of its own.
_SHORTEST_GAP_S = 300.0
_GAP_INTERVALS = 5.0  # A pause is a gap if it is this many times the intervals around it.
FEWEST_SAMPLES = 10
MOST_WINDOWS = 40
_SAMPLES = 12_000  # in all windows together
# Surfaces are fitted under load and are least sure at rest, so time counts for little beside charge.
_TIME_WEIGHT = 0.1
_MOST_TICKS = 3_000_000


class Record(NamedTuple):
    """Seconds, amperes and volts of one cell. Discharge may have either sign."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats


class Usage(NamedTuple):
    """Samples in order of time. A window is a stretch of at most a day, over which charge can be counted."""

    window: Ints  # which one each sample is in
    log_h: Floats  # hours from the start of the log, with the gaps taken out
    window_h: Floats  # hours from the start of the window
    drawn_ah: Floats  # since the start of the window
    current_a: Floats
    lagged_a: Floats  # [lag, sample]: the current through a first-order lag of each of LAGS_S
    voltage_v: Floats

    def reversed(self) -> "Usage":
        """The same with the other sign of current."""
        return self._replace(drawn_ah=-self.drawn_ah, current_a=-self.current_a, lagged_a=-self.lagged_a)

    def at(self, samples: Ints | slice) -> "Usage":
        series: tuple[Any, ...] = self
        return Usage(*(values[..., samples] for values in series))


def usage_of(records: list[Record]) -> tuple[Usage | None, int]:
    """The samples of the windows that move the most charge, if any has enough; and how many there are."""
    runs = [run for record in records for run in _without_gaps(record)]
    drawn = [_drawn_ah(run) for run in runs]
    windows = [(index, span) for index, run in enumerate(runs) for span in _windows(run.time_s)]
    if not windows:
        return None, 0
    swings = [np.ptp(drawn[index][span]) for index, span in windows]
    chosen = [windows[each] for each in np.sort(np.argsort(swings)[-MOST_WINDOWS:])]

    parts = []
    before_h = np.cumsum([0.0, *(run.time_s[-1] / 3600 for run in runs)])
    for index, group in itertools.groupby(enumerate(chosen), key=lambda each: each[1][0]):
        run, drawn_ah = runs[index], drawn[index]
        picks = [
            (number, span.start, span.start + _spread(run.time_s[span], drawn_ah[span], len(chosen)))
            for number, (_, span) in group
        ]
        rows = np.concatenate([rows for *_, rows in picks])
        window, first = (np.concatenate([np.full(len(p[2]), p[k]) for p in picks]) for k in (0, 1))
        hours = run.time_s[rows] / 3600
        parts.append(
            Usage(
                window,
                before_h[index] + hours,
                hours - run.time_s[first] / 3600,
                drawn_ah[rows] - drawn_ah[first],
                run.current_a[rows],
                _lagged_a(run.time_s, drawn_ah, rows),
                run.voltage_v[rows],
            )
        )
    return Usage(*(np.concatenate(values, axis=-1) for values in zip(*parts, strict=True))), len(windows)


def _without_gaps(record: Record) -> list[Record]:
    """Cut a record where the logger paused or its clock was put back, and start each part's time at 0."""
    seconds = np.diff(record.time_s)
    padded = np.r_[0.0, seconds, 0.0]
    usual = max(np.median(seconds), 0.0) if len(seconds) else 0.0
    beside = np.maximum(np.minimum(padded[:-2], padded[2:]), usual)
    gaps = (seconds < 0.0) | (seconds > np.maximum(_SHORTEST_GAP_S, _GAP_INTERVALS * beside))
    edges = itertools.pairwise([0, *(np.flatnonzero(gaps) + 1), len(record.time_s)])
    return [
        Record(record.time_s[a:b] - record.time_s[a], record.current_a[a:b], record.voltage_v[a:b])
        for a, b in edges
        if b - a >= FEWEST_SAMPLES and record.time_s[b - 1] > record.time_s[a]
    ]


def _drawn_ah(run: Record) -> Floats:
    return np.r_[0.0, np.cumsum(np.diff(run.time_s) * (run.current_a[1:] + run.current_a[:-1]))] / 7200


def _windows(time_s: Floats) -> list[slice]:
    count = int(min(np.ceil(time_s[-1] / _LONGEST_WINDOW_S), len(time_s)))
    starts = np.searchsorted(time_s, np.linspace(0.0, time_s[-1], count, endpoint=False))
    return [slice(a, b) for a, b in itertools.pairwise([*starts, len(time_s)]) if b - a >= FEWEST_SAMPLES]


def _spread(time_s: Floats, drawn_ah: Floats, windows: int) -> Ints:
    """Samples spaced by charge moved and a little by time, so that neither rests nor dense logging rule."""
    moved_ah = np.r_[0.0, np.cumsum(abs(np.diff(drawn_ah)))]
    progress = moved_ah / (moved_ah[-1] or 1.0) + _TIME_WEIGHT * (time_s - time_s[0]) / (
        np.ptp(time_s) or 1.0
    )
    return np.searchsorted(progress, np.linspace(0.0, progress[-1], _SAMPLES // max(windows, 4)))


def _lagged_a(time_s: Floats, drawn_ah: Floats, rows: Ints) -> Floats:
    """The lagged currents at `rows`, for a cell that rested before the run."""
    from scipy.signal import lfilter

    # A filter needs even ticks. Their mean currents come from the charge, so that none of it is missed.
    ticks = np.linspace(0.0, time_s[-1], min(_MOST_TICKS, 2 * len(time_s)))
    mean_a = np.r_[0.0, np.diff(np.interp(ticks, time_s, drawn_ah)) * 3600 / ticks[1]]
    mean_a += 1e-30  # In a long rest the lags would fade to subnormal numbers, which are slow.
    kept = np.exp(-ticks[1] / LAGS_S)
    return np.array([np.interp(time_s[rows], ticks, lfilter([1 - k], [1, -k], mean_a)) for k in kept])
