"""A cell's terminal voltage as a function of charge and current."""

import functools
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.model.temperature import (
    ROOM_C,
    Blend,
    Measured,
    Series,
    blend_at,
    check_blendable,
    checked_celsius,
)
from ivqnlp.splines.bspline import Spline, basis
from ivqnlp.splines.evaluation import surface_values
from ivqnlp.splines.packed import PackedSpline, pack
from ivqnlp.splines.tables import ORDER, Axis, SurfaceTable, surface_table

_SAMPLES_PER_PIECE = 12
_ROUNDING_V = 1e-9
_CHARGE_POWERS = np.repeat(
    [[0.0], [1.0], [2.0], [3.0], [-1.0]], ORDER, axis=1
)  # The last row is the integral's.


@dataclass(frozen=True, repr=False)
class VoltageSurface(check.Frozen):
    """Terminal voltage over charge and current, as a bivariate spline. Discharge is positive.

    Get one from `fit_voltage` or `from_scipy`. Beyond its knots it continues along the tangent.
    It is static: relaxation and hysteresis are left out.

    Attributes:
        temperature_c: The temperature that it stands for. `Cell.at` gives another.
    """

    _source: Series | PackedSpline  # One spline alone is taken as measured at `temperature_c`.
    temperature_c: float = ROOM_C
    if TYPE_CHECKING:

        @property
        def _series(self) -> Series: ...
        @property
        def _blend(self) -> Blend: ...
        @property
        def _spline(self) -> PackedSpline: ...
        @property
        def _table(self) -> SurfaceTable: ...

    def __post_init__(self) -> None:
        temperature_c, series = checked_celsius("temperature_c", self.temperature_c), self._source
        if isinstance(series, PackedSpline):
            series = (Measured(temperature_c, series),)
        if not (isinstance(series, tuple) and series and isinstance(series[0], Measured)):
            raise InputError("Build a VoltageSurface with fit_voltage or VoltageSurface.from_scipy.")
        self._store(temperature_c=temperature_c, _source=series, _series=series)
        blend = blend_at(self._series, self.temperature_c)
        self._store(_blend=blend, _spline=blend.spline, _table=blended_table(blend))

    @property
    def measured_c(self) -> tuple[float, ...]:
        """The temperatures at which the cell was measured."""
        return tuple(each.temperature_c for each in self._series)

    @classmethod
    def from_scipy(cls, spline: Any) -> "VoltageSurface":
        """The surface of an `NdBSpline` or a `bisplrep` result, in volts over (charge in Ah, current in A).

        A `DataWarning` says where voltage rises with discharge current or falls with charge.
        """
        return measured_surface({ROOM_C: spline}, ROOM_C)

    def to_scipy(self) -> Any:
        """A copy as a `scipy.interpolate.NdBSpline`, which agrees with the surface within its knots."""
        from scipy.interpolate import NdBSpline

        return NdBSpline(*_unpack(self._spline))

    def __call__(self, charge_ah: Any, current_a: Any) -> Any:
        """Volts, for numbers or for arrays that broadcast together."""
        try:
            charge, current = np.broadcast_arrays(np.asarray(charge_ah, float), np.asarray(current_a, float))
        except (TypeError, ValueError):
            raise InputError(
                "charge_ah and current_a must be numbers, or arrays of them that broadcast together."
            ) from None
        volts = np.empty(charge.size)
        surface_values(self._table, charge.flatten(), current.flatten(), volts)
        return volts.reshape(charge.shape) if charge.ndim else float(volts[0])

    def __repr__(self) -> str:
        (empty, full), (charging, discharging) = self._spline.span(0), self._spline.span(1)
        return f"VoltageSurface({empty:.4g} to {full:.4g} Ah, {charging:.4g} to {discharging:.4g} A)"


def measured_surface(splines: dict[float, Any], temperature_c: float) -> VoltageSurface:
    """The surface at `temperature_c`, from SciPy splines by their temperature."""
    series = tuple(Measured(celsius, _pack_surface(splines[celsius])) for celsius in sorted(splines))
    check_blendable(series)
    for each in series:
        _warn_of_shape(_unpack(each.spline))
    return VoltageSurface(series, temperature_c)


def blended_table(blend: Blend) -> SurfaceTable:
    """A table is linear in its spline, and blending two takes far less time than tabulating one."""
    if blend.share == 0.0:
        return _tabulate(blend.first)
    first, second = _tabulate(blend.first), _tabulate(blend.second)
    origins = first.x.origins + blend.share * (second.x.origins - first.x.origins)
    span_ah = origins[-2] - origins[0]
    first_scale, second_scale = (float((t.x.origins[-2] - t.x.origins[0]) / span_ah) for t in (first, second))
    coefficients = first.coefficients * ((1.0 - blend.share) * first_scale**_CHARGE_POWERS)
    coefficients += second.coefficients * (blend.share * second_scale**_CHARGE_POWERS)
    return SurfaceTable(
        Axis(origins, first.x.first_piece, first.x.bins_per_unit * first_scale), first.y, coefficients
    )


def _warn_of_shape(spline: Spline) -> None:
    """Warn if voltage rises with discharge current, or falls with charge, anywhere within the knots."""
    axes = [_samples(knots, degree) for knots, degree in zip(spline.t, spline.k, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    area = np.outer(*map(np.gradient, axes))
    for axis, sign, fault, unit in (
        (1, 1.0, "rises with discharge current", "A"),
        (0, -1.0, "falls with charge", "Ah"),
    ):
        along_charge, along_current = map(basis, spline.t, axes, (1 - axis, axis), spline.k)
        slope = sign * along_charge @ spline.c @ along_current.T
        wrong = slope * np.ptp(axes[axis]) > _ROUNDING_V
        if wrong.any():
            low, high = points[wrong].min(axis=0), points[wrong].max(axis=0)
            worst = points.reshape(-1, 2)[slope.argmax()]
            warnings.warn(
                f"Voltage {fault} over {100 * area[wrong].sum() / area.sum():.3g} % of the surface, within "
                f"{low[0]:.4g} to {high[0]:.4g} Ah and {low[1]:.4g} to {high[1]:.4g} A; most steeply, by "
                f"{1000 * slope.max():.3g} mV/{unit}, at {worst[0]:.4g} Ah and {worst[1]:.4g} A. Plans may "
                "find free energy or miss a limit there. The default method of fit_voltage keeps the shape.",
                DataWarning,
                stacklevel=4,
            )


def _samples(knots: Floats, degree: int) -> Floats:
    breaks = np.unique(knots[degree:-degree])
    positions = np.linspace(0, len(breaks) - 1, _SAMPLES_PER_PIECE * (len(breaks) - 1) + 1)
    return np.interp(positions, np.arange(len(breaks)), breaks)


def surface_at_temperature(surface: VoltageSurface, temperature_c: float) -> VoltageSurface:
    return VoltageSurface(surface._series, temperature_c)


def surface_blend(surface: VoltageSurface) -> Blend:
    """The two splines that the surface lies between."""
    return surface._blend


def voltage_table(surface: VoltageSurface) -> SurfaceTable:
    """Volts over charge in Ah and current in A, for kernels."""
    return surface._table


def _pack_surface(spline: Any) -> PackedSpline:
    if isinstance(spline, list | tuple) and len(spline) == 5:
        return pack(spline[:2], spline[2], spline[3:])
    from scipy.interpolate import NdBSpline

    if isinstance(spline, NdBSpline) and len(spline.t) == 2:
        return pack(spline.t, spline.c, spline.k)
    raise InputError(
        f"spline must be an NdBSpline of two variables or a bisplrep result, not a {type(spline).__name__}."
    )


def _unpack(spline: PackedSpline) -> Spline:
    return Spline(spline.knots, spline.coefficients, spline.degrees)


@functools.lru_cache(maxsize=64)
def _tabulate(spline: PackedSpline) -> SurfaceTable:
    """Cached, so that a worker that unpickles the same cell with every case builds its table once."""
    return surface_table(_unpack(spline))
