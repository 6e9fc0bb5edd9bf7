"""The converter between the DC and the AC bus."""

import functools
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.model.efficiency import efficiency_points, loss_points, warn_of_doubts
from ivqnlp.splines.bspline import Spline
from ivqnlp.splines.evaluation import curve_values
from ivqnlp.splines.fitting_loss import fit_loss
from ivqnlp.splines.packed import PackedSpline, pack
from ivqnlp.splines.tables import CurveTable, curve_minimum, curve_table

_ROUNDING = 1e-10
_LARGEST_IDLE_DRAW = 0.25  # This is a share of the rating.


@check.strict_fields
@dataclass(frozen=True)
class Converter(check.Frozen):
    """A converter whose DC power is its AC power plus a loss. Positive power flows from DC to AC.

    Build one with `from_efficiency` or `from_scipy`. While it is on, it draws its standby loss even
    when idle. The effect of DC voltage and reactive power are left out.

    Attributes:
        rated_kw: The limit on AC power in both directions.
        sleep_kw: Lets a plan switch it off, at this draw from the AC bus. By default it is always on.
        min_kw: It is either off, or carries at least this AC power. Off, it draws `sleep_kw` or nothing.
    """

    rated_kw: float
    _spline: PackedSpline = field(default=None, repr=False)  # type: ignore[assignment]
    _: KW_ONLY
    sleep_kw: float | None = None
    min_kw: float = 0.0
    if TYPE_CHECKING:

        @property
        def _table(self) -> CurveTable: ...

    def __post_init__(self) -> None:
        if not isinstance(self._spline, PackedSpline):
            raise InputError("Build a Converter with Converter.from_efficiency or Converter.from_scipy.")
        rated_kw = check.number("rated_kw", self.rated_kw, above=0.0)
        self._store(rated_kw=rated_kw, _table=_tabulate(self._spline, rated_kw))
        if self.sleep_kw is not None:
            self._store(sleep_kw=_small_draw_kw("sleep_kw", self.sleep_kw, rated_kw))
        self._store(min_kw=check.number("min_kw", self.min_kw, at_least=0.0))
        if self.min_kw > rated_kw:
            raise InputError(f"min_kw ({self.min_kw:g}) is above rated_kw ({rated_kw:g}). Is it in W?")

    @classmethod
    @check.strict_keywords
    def from_efficiency(
        cls,
        rated_kw: float,
        load_fraction: Any,
        efficiency: Any,
        *,
        charge_load_fraction: Any = None,
        charge_efficiency: Any = None,
        standby_kw: float | None = None,
        sleep_kw: float | None = None,
        min_kw: float = 0.0,
    ) -> "Converter":
        """Fit the loss to a datasheet's points, or to measurements, which may repeat and scatter.

        The loss is smooth, never negative, and convex unless the points clearly are not.

        Args:
            load_fraction: AC power over `rated_kw` at each point, all as fractions or all in percent.
            efficiency: DC to AC, at each point, all as fractions or all in percent. One number or one
                point makes a constant efficiency.
            charge_load_fraction, charge_efficiency: The same from AC to DC. By default the loads and
                the efficiencies are those of the other direction.
            standby_kw: The loss at zero power. By default it is extrapolated from the points.
            sleep_kw, min_kw: As the attributes of those names.
        """
        rated_kw = check.number("rated_kw", rated_kw, above=0.0)
        standby = (
            None if standby_kw is None else _small_draw_kw("standby_kw", standby_kw, rated_kw) / rated_kw
        )
        charging = None
        if charge_efficiency is not None:
            loads = load_fraction if charge_load_fraction is None else charge_load_fraction
            charging = efficiency_points("charge_", loads, charge_efficiency)
        elif charge_load_fraction is not None:
            raise InputError("charge_load_fraction needs a charge_efficiency for each of its loads.")
        points = loss_points(efficiency_points("", load_fraction, efficiency), charging, bool(standby))
        spline = fit_loss(points, standby)
        warn_of_doubts(spline, points)
        packed = pack([spline.t * rated_kw], spline.c * rated_kw, [spline.k])
        return cls(rated_kw, packed, sleep_kw=sleep_kw, min_kw=min_kw)

    @classmethod
    @check.strict_keywords
    def from_scipy(cls, rated_kw: float, spline: Any) -> "Converter":
        """A converter whose loss in kW is a `BSpline` of AC power from -`rated_kw` to `rated_kw`."""
        from scipy.interpolate import BSpline

        check.instance("spline", spline, BSpline)
        return cls(rated_kw, pack([spline.t], spline.c[: len(spline.t) - spline.k - 1], [spline.k]))

    def to_scipy(self) -> Any:
        """A copy of the loss as a `scipy.interpolate.BSpline`, in kW over AC power in kW."""
        from scipy.interpolate import BSpline

        return BSpline(*_unpack(self._spline))

    def loss_kw(self, ac_kw: Any) -> Any:
        """The loss at an AC power, or at each of an array. Beyond the spline it follows the tangent."""
        try:
            power = np.asarray(ac_kw, float)
        except (TypeError, ValueError):
            raise InputError("ac_kw must be a number or an array of numbers.") from None
        loss = np.empty(power.size)
        curve_values(self._table, power.flatten(), loss)
        np.maximum(loss, 0.0, out=loss)  # rounding, where a loss with no standby touches zero
        return loss.reshape(power.shape) if power.ndim else float(loss[0])


def loss_table(converter: Converter) -> CurveTable:
    """The loss in kW over AC power in kW, for kernels."""
    return converter._table


def _small_draw_kw(name: str, value: Any, rated_kw: float) -> float:
    draw_kw = check.number(name, value, at_least=0.0)
    if draw_kw > _LARGEST_IDLE_DRAW * rated_kw:
        raise InputError(f"{name} is {draw_kw:g}, with rated_kw {rated_kw:g}. Is it in W?")
    return draw_kw


def _unpack(spline: PackedSpline) -> Spline:
    return Spline(spline.knots[0], spline.coefficients, spline.degrees[0])


@functools.lru_cache(maxsize=64)
def _tabulate(spline: PackedSpline, rated_kw: float) -> CurveTable:
    """Check a loss curve, and give its table."""
    low, high = spline.span(0)
    if min(-low, high) < rated_kw * (1 - _ROUNDING):
        raise InputError(
            f"rated_kw is {rated_kw:g}, but the loss is known only from {low:g} to {high:g} kW. "
            "Build the converter for that rating."
        )
    loss = _unpack(spline)
    table = curve_table(loss)
    where, lowest = curve_minimum(table, 0, -rated_kw, rated_kw)
    if lowest < -_ROUNDING * rated_kw:
        raise InputError(f"The loss is {lowest:.3g} kW at {where:.4g} kW. It must never be negative.")
    where, slope = curve_minimum(table, 1, -rated_kw, rated_kw)
    if slope <= -1.0 or loss(-rated_kw) >= rated_kw:
        raise InputError(
            f"Near {where if slope <= -1.0 else -rated_kw:.4g} kW the loss takes all the power. "
            "DC power must rise with AC power: check the efficiencies and the units."
        )
    return table
