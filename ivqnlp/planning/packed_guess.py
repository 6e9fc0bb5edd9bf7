"""What a plan of a batch keeps of the solver's last point, in case it is given as a warm start.

The point is three times as large as the results, and a worker must send it. A start is blended with the cold
point anyway, so 16 bits of each row's largest value are enough, and many rows are all 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel
from ivqnlp.program.index import SLOTS, Iterate, new_iterate
from ivqnlp.program.start import Guess

_LARGEST = np.iinfo(np.int16).max


class PackedGuess(NamedTuple):
    """Its arrays are kept as bytes, which pickle several times as fast."""

    rows: bytes
    units: bytes  # This is [array of the point, row], with 0 for a row that is left out.
    step_h: bytes
    money: float
    share: float


def packed(guess: Guess) -> PackedGuess:
    rows, units = _rows_in_use(guess.point)
    return PackedGuess(rows.tobytes(), units.tobytes(), guess.step_h.tobytes(), guess.money, guess.share)


def unpacked(guess: PackedGuess) -> Guess:
    step_h = np.frombuffer(bytearray(guess.step_h))
    rows = np.frombuffer(guess.rows, np.int16).reshape(-1, len(step_h))
    units = np.frombuffer(guess.units).reshape(len(Iterate._fields), -1)
    point = new_iterate(len(step_h), units.shape[1] - SLOTS)
    for (part, row), counts in zip(np.argwhere(units), rows, strict=True):
        point[part][row] = units[part, row] * counts
    return Guess(point, step_h, guess.money, guess.share, 0.0)


@hot_kernel
def _rows_in_use(point: Iterate) -> tuple[NDArray[np.int16], Floats]:
    steps, count = point.x.shape[1], 0
    units = np.zeros((len(point), len(point.x)))
    rows = np.empty((units.size, steps), np.int16)
    for part in range(len(point)):
        values = point[part]
        for row in range(len(values)):
            # Sizes are in the same order as their bits, and a search among integers runs in vectors.
            bits, largest = values[row].view(np.int64), 0
            for k in range(steps):
                largest = max(largest, bits[k] & 0x7FFF_FFFF_FFFF_FFFF)
            unit = np.int64(largest).view(np.float64) / _LARGEST
            if unit > 1e-300:
                units[part, row], per_unit = unit, 1.0 / unit
                for k in range(steps):
                    rows[count, k] = np.int32(np.rint(values[row, k] * per_unit))
                count += 1
    return rows[:count], units
