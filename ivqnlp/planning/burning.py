"""The note on a plan that cycles to burn energy at negative prices."""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline
from ivqnlp.model.series import BUY_PRICE, SELL_PRICE, STEP_H
from ivqnlp.program import outputs
from ivqnlp.program.solution import Solution

_NOTICEABLE_BURN = 0.01  # Cycling less than this share of the battery is not worth a note.


def burning_notes(solution: Solution) -> list[str]:
    scaled, series = solution.program.scaled, solution.program.series
    least_kw = outputs.NOTICEABLE * scaled.power_kw
    cycled_kwh, gain = _burning(series, solution.table, scaled.rules.standby_kw, least_kw)
    if cycled_kwh < _NOTICEABLE_BURN * scaled.energy_kwh:
        return []
    return [
        f"At negative prices the plan cycles {cycled_kwh:.3g} kWh mainly to burn energy in its losses, which "
        f"gains about {gain:.3g}. If that is not worth the wear, set or raise wear_cost_per_kwh."
    ]


@inline
def _battery_price(series: Floats, table: Floats, k: int, least_kw: float) -> float:
    """The price of the battery's energy. With the meter at rest, a discharge saves a purchase."""
    net_kw = table[outputs.IMPORT_KW, k] - table[outputs.EXPORT_KW, k]
    buys = net_kw > 0.0 if abs(net_kw) > least_kw else table[outputs.BATTERY_KW, k] > 0.0
    return series[BUY_PRICE if buys else SELL_PRICE, k]


@hot_kernel
def _burning(series: Floats, table: Floats, standby_kw: float, least_kw: float) -> tuple[float, float]:
    """The energy that goes in and out again within runs of negative prices, and the money that this gains.

    A run counts only if the losses of its cycling earn more than the differences in price do.
    """
    cycled_kwh = gain = 0.0
    out_kwh = in_kwh = out_price = in_price = out_loss = in_loss = 0.0
    for k in range(series.shape[1] + 1):
        price = _battery_price(series, table, k, least_kw) if k < series.shape[1] else 0.0
        if price < 0.0:
            step_h = series[STEP_H, k]
            kwh = table[outputs.BATTERY_KW, k] * step_h
            loss_kw = table[outputs.BATTERY_LOSS_KW, k] + table[outputs.CONVERTER_LOSS_KW, k] - standby_kw
            earned = -price * loss_kw * step_h
            if kwh > least_kw * step_h:
                out_kwh, out_price, out_loss = out_kwh + kwh, out_price + price * kwh, out_loss + earned
            elif kwh < -least_kw * step_h:
                in_kwh, in_price, in_loss = in_kwh - kwh, in_price - price * kwh, in_loss + earned
            continue
        both_kwh = min(out_kwh, in_kwh)
        if both_kwh > 0.0:
            from_losses = both_kwh * (out_loss / out_kwh + in_loss / in_kwh)
            from_prices = both_kwh * (out_price / out_kwh - in_price / in_kwh)
            if from_losses > abs(from_prices):
                cycled_kwh, gain = cycled_kwh + both_kwh, gain + from_losses + from_prices
        out_kwh = in_kwh = out_price = in_price = out_loss = in_loss = 0.0
    return cycled_kwh, gain
