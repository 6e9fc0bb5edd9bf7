"""Value, derivatives and integral of a spline table at one point, or at four in `Lanes`."""

from typing import NamedTuple

from numba import uintp

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, kernel
from ivqnlp._support.lanes import Lanes, gather, inline_or, lane, lanes
from ivqnlp.splines.tables import INTEGRAL, Axis, CurveTable, SurfaceTable

Cubic = tuple[float, float, float, float]


class CurvePoint(NamedTuple):
    value: float
    slope: float
    curvature: float


class SurfacePoint(NamedTuple):
    value: float
    dx: float
    dy: float
    dxx: float
    dxy: float
    dyy: float


def _locate_lanes(axis: Axis, x: Lanes) -> tuple[tuple[int, ...], Lanes]:
    a, b = _locate(axis, lane(x, 0))[0], _locate(axis, lane(x, 1))[0]
    c, d = _locate(axis, lane(x, 2))[0], _locate(axis, lane(x, 3))[0]
    origins = axis.origins
    return (a, b, c, d), x - lanes(origins[uintp(a)], origins[uintp(b)], origins[uintp(c)], origins[uintp(d)])


def _piece_lanes(c: Floats, piece: tuple[int, ...]) -> Cubic:
    return gather(c, piece)


def _patch_row_lanes(c: Floats, i: tuple[int, ...], j: tuple[int, ...], row: int) -> Cubic:
    n, rows = c.shape[1], INTEGRAL + 1
    patches = (i[0] * n + j[0], i[1] * n + j[1], i[2] * n + j[2], i[3] * n + j[3])
    return gather(
        c,
        (patches[0] * rows + row, patches[1] * rows + row, patches[2] * rows + row, patches[3] * rows + row),
    )


@inline_or(_piece_lanes)
def _piece(c: Floats, piece: int) -> Cubic:
    n = uintp(piece)  # an unsigned index needs no check for counting from the end
    return c[n, 0], c[n, 1], c[n, 2], c[n, 3]


@inline_or(_patch_row_lanes)
def _patch_row(c: Floats, i: int, j: int, row: int) -> Cubic:
    m, n = uintp(i), uintp(j)
    return c[m, n, row, 0], c[m, n, row, 1], c[m, n, row, 2], c[m, n, row, 3]


@inline_or(_locate_lanes)
def _locate(axis: Axis, x: float) -> tuple[int, float]:
    """The piece that holds x, and x measured from that piece's origin."""
    position = (x - axis.origins[0]) * axis.bins_per_unit
    last_bin = len(axis.first_piece) - 1.0
    position = position if position > 0.0 else 0.0  # NaN too, which must not become an index
    position = position if position < last_bin else last_bin
    piece = axis.first_piece[uintp(int(position))] + 0
    while x >= axis.origins[uintp(piece + 1)]:  # the NaN that ends `origins` stops even an infinite x
        piece += 1
    return piece, x - axis.origins[uintp(piece)]


@inline
def _cubic(c0: float, c1: float, c2: float, c3: float, t: float) -> CurvePoint:
    top = c3 * t
    second = top + c2
    first = second * t + c1
    second += top
    return CurvePoint(first * t + c0, second * t + first, 2.0 * (second + top))


@inline
def _cubic_integral(c0: float, c1: float, c2: float, c3: float, t: float) -> float:
    return t * (c0 + t * (0.5 * c1 + t * (c2 * (1.0 / 3.0) + t * 0.25 * c3)))


@inline
def _along_y(c: Floats, i: int, j: int, row: int, t: float) -> CurvePoint:
    c0, c1, c2, c3 = _patch_row(c, i, j, row)
    return _cubic(c0, c1, c2, c3, t)


@inline
def curve_at(table: CurveTable, x: float) -> CurvePoint:
    """Value, slope and curvature of a univariate table."""
    piece, t = _locate(table.x, x)
    c0, c1, c2, c3 = _piece(table.coefficients, piece)
    return _cubic(c0, c1, c2, c3, t)


@inline
def surface_and_integral_at(table: SurfaceTable, x: float, y: float) -> tuple[SurfacePoint, SurfacePoint]:
    """The surface, and its integral along x from the table's start, each with gradient and Hessian."""
    i, s = _locate(table.x, x)
    j, t = _locate(table.y, y)
    c = table.coefficients
    c0, c1 = _along_y(c, i, j, 0, t), _along_y(c, i, j, 1, t)
    c2, c3 = _along_y(c, i, j, 2, t), _along_y(c, i, j, 3, t)
    f = _cubic(c0.value, c1.value, c2.value, c3.value, s)
    f_y = _cubic(c0.slope, c1.slope, c2.slope, c3.slope, s)
    f_yy = _cubic(c0.curvature, c1.curvature, c2.curvature, c3.curvature, s)

    before = _along_y(c, i, j, INTEGRAL, t)
    area = before.value + _cubic_integral(c0.value, c1.value, c2.value, c3.value, s)
    area_y = before.slope + _cubic_integral(c0.slope, c1.slope, c2.slope, c3.slope, s)
    area_yy = before.curvature + _cubic_integral(c0.curvature, c1.curvature, c2.curvature, c3.curvature, s)
    return (
        SurfacePoint(f.value, f.slope, f_y.value, f.curvature, f_y.slope, f_yy.value),
        SurfacePoint(area, f.value, area_y, f.slope, f_y.value, area_yy),
    )


@inline
def surface_at(table: SurfaceTable, x: float, y: float) -> SurfacePoint:
    """Value, gradient and Hessian of a bivariate table."""
    # Inlining drops whatever the caller leaves unread, here the integral.
    return surface_and_integral_at(table, x, y)[0]


@kernel
def curve_values(table: CurveTable, x: Floats, out: Floats) -> None:
    """Fill `out` with the curve at each x."""
    for n in range(len(out)):
        out[n] = curve_at(table, x[n]).value


@kernel
def surface_values(table: SurfaceTable, x: Floats, y: Floats, out: Floats) -> None:
    """Fill `out` with the surface at each pair of x and y."""
    for n in range(len(out)):
        out[n] = surface_at(table, x[n], y[n]).value
