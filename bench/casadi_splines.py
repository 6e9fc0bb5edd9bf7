"""Our spline tables as CasADi SX expressions.

A point's coefficients stand as symbols while CasADi differentiates, and are then replaced by a look-up, so
only one cubic is differentiated. That is faster than CasADi's own B-spline, and than `if_else` over pieces.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ivqnlp.splines.tables import ORDER, Axis, CurveTable, SurfaceTable


class Splines:
    """Builds expressions over columns of points, and keeps each symbol with the look-up it stands for."""

    def __init__(self) -> None:
        self.symbols = ca.SX(0, 1)
        self.look_ups = ca.SX(0, 1)

    def curve(self, table: CurveTable, x: Any) -> Any:
        rows = np.column_stack([table.coefficients, table.x.origins[:-1]])
        *powers, origin = self._coefficients(rows, _piece(table.x, x))
        return _horner(powers, x - origin)

    def surface(self, table: SurfaceTable, x: Any, y: Any) -> Any:
        origins = np.meshgrid(table.x.origins[:-1], table.y.origins[:-1], indexing="ij")
        patches = table.coefficients[:, :, :ORDER].reshape(-1, ORDER * ORDER)
        rows = np.column_stack([patches, *map(np.ravel, origins)])
        patch = _piece(table.x, x) * table.coefficients.shape[1] + _piece(table.y, y)
        *powers, x_origin, y_origin = self._coefficients(rows, patch)
        along_y = [_horner(powers[n : n + ORDER], y - y_origin) for n in range(0, len(powers), ORDER)]
        return _horner(along_y, x - x_origin)

    def looked_up(self, expressions: list[Any]) -> list[Any]:
        return ca.substitute(expressions, [self.symbols], [self.look_ups])

    def _coefficients(self, rows: np.ndarray, row: Any) -> list[Any]:
        grid = [np.arange(len(rows), dtype=float)]
        look_up = ca.interpolant("look_up", "linear", grid, rows.ravel(), {"lookup_mode": ["exact"]})
        symbols = ca.SX.sym("c", rows.shape[1], row.numel())
        self.symbols = ca.vertcat(self.symbols, ca.vec(symbols))
        self.look_ups = ca.vertcat(self.look_ups, *map(look_up, ca.vertsplit(row)))
        return ca.horzsplit(symbols.T)


def _piece(axis: Axis, x: Any) -> Any:
    return sum(x >= float(origin) for origin in axis.origins[1:-1])


def _horner(powers: Sequence[Any], t: Any) -> Any:
    total = powers[-1]
    for coefficient in powers[-2::-1]:
        total = total * t + coefficient
    return total
