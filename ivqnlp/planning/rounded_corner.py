"""Trades that pay only because a constant efficiency's loss is rounded off near zero power.

On the rounded loss the first watts seem to lose nothing, so a plan trades them across any spread. A narrower
rounding would shrink them, but then neither solver converges. This also runs inside a kernel.
"""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline, portable
from ivqnlp.model.series import BUY_PRICE, SELL_PRICE, STEP_H
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program import outputs
from ivqnlp.program.index import Stages
from ivqnlp.splines.evaluation import curve_at
from ivqnlp.splines.fitting_loss import CORNER

# Rounding a constant efficiency of 70 % or more loses less than this share of the rating at no load.
_MOST_ROUNDING = 0.2 * CORNER
_ROOM = 1e-5  # A resting converter keeps this much play, or a horizon at rest would have no interior.


@inline
def _is_proportional(scaled: ScaledSite) -> bool:
    """Whether the loss's tangents outside the corner pass far nearer to the origin than the loss does."""
    rated, at_zero = scaled.rules.rated_kw / scaled.power_kw, curve_at(scaled.loss, 0.0).value
    for load in (-0.5, -0.1, 0.1, 0.5):
        loss = curve_at(scaled.loss, load * rated)
        if not abs(loss.value - loss.slope * load * rated) < 0.25 * at_zero:
            return False
    return True


@inline
def _trades_in_corner(scaled: ScaledSite, table: Floats, k: int) -> bool:
    least_kw, ac_kw = outputs.NOTICEABLE * scaled.power_kw, table[outputs.CONVERTER_KW, k]
    runs = abs(ac_kw + table[outputs.CONVERTER_LOSS_KW, k]) > least_kw
    trades = table[outputs.IMPORT_KW, k] + table[outputs.EXPORT_KW, k] > least_kw
    return runs and trades and abs(ac_kw) < CORNER * scaled.rules.rated_kw


@portable
def rounding_gain(scaled: ScaledSite, series: Floats, table: Floats) -> float:
    """The money by which the rounding flatters a plan's trades in the corner, against resting there."""
    if scaled.rules.standby_kw > _MOST_ROUNDING * scaled.rules.rated_kw:
        return 0.0
    return _gain_in_corner(scaled, series, table)


@hot_kernel
def _gain_in_corner(scaled: ScaledSite, series: Floats, table: Floats) -> float:
    gain, rated = 0.0, scaled.rules.rated_kw / scaled.power_kw
    for k in range(series.shape[1] if _is_proportional(scaled) else 0):
        if _trades_in_corner(scaled, table, k):
            ac = table[outputs.CONVERTER_KW, k] / scaled.power_kw
            true_loss = ac * curve_at(scaled.loss, 0.5 * rated if ac > 0.0 else -0.5 * rated).slope
            hidden = true_loss - (curve_at(scaled.loss, ac).value - curve_at(scaled.loss, 0.0).value)
            price = series[BUY_PRICE if table[outputs.IMPORT_KW, k] > 0.0 else SELL_PRICE, k]
            gain += max(price * hidden, 0.0) * scaled.power_kw * series[STEP_H, k]
    return gain


@inline
def rest_in_corner(scaled: ScaledSite, stages: Stages, table: Floats) -> None:
    """Hold the converter at rest in the steps that `rounding_gain` counts, where its mode allows that."""
    lower, upper = stages.lower, stages.upper
    for k in range(lower.shape[1]):
        if (
            _trades_in_corner(scaled, table, k)
            and lower[ix.CONVERTER, k] <= scaled.idle <= upper[ix.CONVERTER, k]
        ):
            lower[ix.CONVERTER, k] = max(lower[ix.CONVERTER, k], scaled.idle - _ROOM)
            upper[ix.CONVERTER, k] = min(upper[ix.CONVERTER, k], scaled.idle + _ROOM)
