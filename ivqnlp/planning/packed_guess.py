"""What a plan of a batch keeps of the solver's last point, in case it is given as a warm start.

The point is three times as large as the results. A start is blended with the cold point anyway, so single
precision is enough, and many of its rows are all 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivqnlp._support.arrays import Flags, Floats
from ivqnlp._support.jit import hot_kernel
from ivqnlp.program.index import SLOTS, Iterate, new_iterate
from ivqnlp.program.start import Guess


class PackedGuess(NamedTuple):
    rows: NDArray[np.float32]
    is_kept: Flags  # [array of the point, row]
    step_h: Floats
    money: float
    share: float


def packed(guess: Guess) -> PackedGuess:
    rows, is_kept = _rows_in_use(guess.point)
    return PackedGuess(rows, is_kept, guess.step_h, guess.money, guess.share)


def unpacked(guess: PackedGuess) -> Guess:
    point = new_iterate(guess.rows.shape[1], guess.is_kept.shape[1] - SLOTS)
    _spread_rows(guess.rows, guess.is_kept, point)
    return Guess(point, guess.step_h, guess.money, guess.share, 0.0)


@hot_kernel
def _rows_in_use(point: Iterate) -> tuple[NDArray[np.float32], Flags]:
    steps, count = point.x.shape[1], 0
    is_kept = np.empty((len(point), len(point.x)), np.bool_)
    for part in range(len(point)):
        values = point[part]
        for row in range(len(point.x)):
            k = 0 if row < len(values) else steps
            while k < steps and values[row, k] == 0.0:
                k += 1
            is_kept[part, row] = k < steps
            count += k < steps
    rows, count = np.empty((count, steps), np.float32), 0
    for part in range(len(point)):
        values = point[part]
        for row in range(len(values)):
            if is_kept[part, row]:
                for k in range(steps):
                    rows[count, k] = values[row, k]
                count += 1
    return rows, is_kept


@hot_kernel
def _spread_rows(rows: NDArray[np.float32], is_kept: Flags, point: Iterate) -> None:
    count = 0
    for part in range(len(point)):
        values = point[part]
        for row in range(len(values)):
            if is_kept[part, row]:
                for k in range(rows.shape[1]):
                    values[row, k] = rows[count, k]
                count += 1
