"""The constant-voltage tail that ends a charge."""

import numpy as np

from ivqnlp._support.arrays import Ints
from ivqnlp.io.cycler.sweeps import CountedLog, Sweep

_HELD = 0.002  # How far a held voltage may wander, relative to itself.
_FADED = 0.9  # A tail ends below this share of its first current.
_FEWEST_SAMPLES = 3


def tail_samples(counted: CountedLog, sweep: Sweep) -> Ints:
    """The samples after a charge at which the top voltage is held as the current fades. There may be none."""
    none = np.arange(0)
    if sweep.current_a > 0.0:
        return none
    log, start = counted.log, sweep.last + 1
    share = log.current_a[start:] / sweep.current_a
    # It ends where the current stops or rises again, or where the voltage falls from the highest so far.
    top_v = np.maximum.accumulate(log.voltage_v[sweep.last :])[1:]
    goes_on = (share > 0.0) & (share < np.minimum.accumulate(share) + 0.1)
    goes_on &= log.voltage_v[start:] > (1.0 - 2.0 * _HELD) * top_v
    samples = start + np.arange(np.argmin(np.r_[goes_on, False]))
    samples = samples[counted.charge_ah[samples] > counted.charge_ah[samples - 1] + 1e-12]
    if len(samples) < _FEWEST_SAMPLES:
        return none
    held_v = np.median(log.voltage_v[samples])
    is_held = abs(log.voltage_v[samples] - held_v) < _HELD * held_v
    samples = samples[is_held]
    if is_held.mean() < 0.8 or len(samples) < _FEWEST_SAMPLES:
        return none
    first_a, last_a = log.current_a[samples[[0, -1]]]
    return samples if last_a / first_a < _FADED else none
