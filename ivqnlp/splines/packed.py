"""A B-spline as plain bytes, which makes it immutable, hashable and equal by value."""

from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError


class PackedSpline(NamedTuple):
    degrees: tuple[int, ...]
    knot_bytes: tuple[bytes, ...]
    coefficient_bytes: bytes

    @property
    def knots(self) -> tuple[Floats, ...]:
        return tuple(np.frombuffer(axis, dtype="<f8").astype(float) for axis in self.knot_bytes)

    @property
    def coefficients(self) -> Floats:
        shape = [len(t) - k - 1 for t, k in zip(self.knots, self.degrees, strict=True)]
        return np.frombuffer(self.coefficient_bytes, dtype="<f8").astype(float).reshape(shape)

    def span(self, axis: int) -> tuple[float, float]:
        knots, degree = self.knots[axis], self.degrees[axis]
        return float(knots[degree]), float(knots[-degree - 1])


def pack(knots: Any, coefficients: Any, degrees: Any) -> PackedSpline:
    """Check and pack a spline with one knot vector and one degree for each axis."""
    try:
        knots = [np.asarray(axis, dtype=float) for axis in knots]
        coefficients = np.asarray(coefficients, dtype=float)
        degrees = list(degrees)
    except (TypeError, ValueError):
        raise InputError("The spline's knots, coefficients and degrees must be lists of numbers.") from None
    if len(degrees) != len(knots) or any(degree not in (1, 2, 3) for degree in degrees):
        raise InputError(f"The spline has degrees {degrees}. Give 1, 2 or 3 for each of its axes.")
    degrees = [int(degree) for degree in degrees]
    if not all(np.isfinite(array).all() for array in (*knots, coefficients)):
        raise InputError("The spline holds NaN or infinity. Check the data that it was fitted to.")
    for t, k in zip(knots, degrees, strict=True):
        if t.ndim != 1 or len(t) < 2 * k + 2 or (np.diff(t) < 0).any() or t[k] == t[-k - 1]:
            raise InputError(f"A spline of degree {k} needs at least {2 * k + 2} knots in rising order.")
        inside, repeats = np.unique(t[(t > t[k]) & (t < t[-k - 1])], return_counts=True)
        if (repeats > k).any() or t[k] == t[k + 1] or t[-k - 2] == t[-k - 1]:
            where = inside[repeats > k][0] if (repeats > k).any() else "an end"
            raise InputError(f"The spline has a knot repeated too often, at {where}. It must be continuous.")
    shape = tuple(len(t) - k - 1 for t, k in zip(knots, degrees, strict=True))
    if coefficients.shape not in (shape, (int(np.prod(shape)),)):
        raise InputError(
            f"The spline's coefficients have shape {coefficients.shape}; its knots need {shape}."
        )
    return PackedSpline(tuple(degrees), tuple(map(_as_bytes, knots)), _as_bytes(coefficients))


def _as_bytes(values: Floats) -> bytes:
    return (values + 0.0).astype("<f8").tobytes()  # the sum turns -0.0 into 0.0
