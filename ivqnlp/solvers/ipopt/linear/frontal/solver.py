"""The banded solver as Python sees it: analyse once, then factorise and solve many times."""

import functools

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.solvers.ipopt.linear.frontal.factorisation import (
    OUT_OF_ROOM,
    SINGULAR,
    VACANT,
    Factors,
    Front,
    factorise,
    substitute,
)
from ivqnlp.solvers.ipopt.linear.frontal.ordering import Ordering, order_nodes

_LARGEST_THRESHOLD = 0.4  # from 0.5 on, a sound matrix may have no pivot that passes
_MOST_ENTRIES_REMEMBERED = 20_000


@functools.lru_cache(maxsize=8)
def _remembered_order(size: int, pattern: bytes) -> Ordering:
    """A controller solves one small pattern over and over, where ordering costs as much as an iteration."""
    return order_nodes(size, *np.frombuffer(pattern, np.int32).reshape(2, -1))


class BandedSolver:
    """Solves symmetric systems of one pattern: one entry of each pair, from 0, with repeats summed.

    Values and right-hand sides must be contiguous float64 arrays, which the kernels do not check.
    """

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        if len(rows) > _MOST_ENTRIES_REMEMBERED:
            self.ordering = order_nodes(size, rows, columns)
        else:
            self.ordering = _remembered_order(size, np.array([rows, columns], np.int32).tobytes())
        slots = 2 * self.ordering.width + 1
        self._front = Front(
            matrix=np.zeros((slots, slots)),
            node=np.full(slots, VACANT, np.int32),
            slot=np.full(size, VACANT, np.int32),
            ready=np.zeros(slots, np.uint32),
            touched=np.zeros(slots + 1, np.uint32),
            most_waiting=self.ordering.width,
        )
        self._allocate(2 * (self.ordering.fill + slots))

    def factorise(self, values: Floats, threshold: float) -> int | None:
        """The number of negative eigenvalues, or None if the matrix is singular.

        A pivot is stable if it puts nothing above 1 / `threshold` in L.
        """
        order, columns, _, _ = self.ordering
        threshold = min(threshold, _LARGEST_THRESHOLD)
        while True:
            outcome = factorise(order, columns, values, threshold, self._front, self._factors)
            if outcome not in (SINGULAR, OUT_OF_ROOM):
                return outcome
            self._front.matrix.fill(0.0)
            self._front.node.fill(VACANT)
            self._front.slot.fill(VACANT)
            if outcome == SINGULAR:
                return None
            self._allocate(2 * len(self._factors.value))

    def solve(self, x: Floats) -> None:
        """Overwrite the right-hand side with the solution, after a factorisation that was not singular."""
        substitute(self._factors, x)

    def _allocate(self, entries: int) -> None:
        size = len(self.ordering.order)
        if entries >= 2**32:
            raise MemoryError("The matrix is too wide for the banded solver.")
        self._factors = Factors(
            pivot=np.zeros(size, np.uint32),
            start=np.zeros(size + 1, np.uint32),
            node=np.empty(entries, np.uint32),
            value=np.empty(entries),
            inverse=np.zeros(size),
            coupling=np.zeros(size),
        )
