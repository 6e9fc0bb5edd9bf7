"""What limits by step, drain, self-discharge and a converter's modes change in the plain stages.

These are kernels of their own, so that a site without them neither runs nor compiles them.
"""

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import hot_kernel, inline, portable
from ivqnlp.model.series import DRAIN_KW, MIN_SOC, PV_KW, STEP_H, optional_at
from ivqnlp.physics.converter import ac_power_for, dc_power_for
from ivqnlp.physics.limits import StepLimits, is_disconnected, limits_at, off_draw_kw
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.physics.self_discharge import leak_share
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.program.stages import fill_buses, survey
from ivqnlp.program.tolerances import RELAXATION

HAIR = 1e-12  # The SOC's two bounds stay this far apart, as no solver has a case for a fixed SOC.


@portable
def has_options(scaled: ScaledSite, series: Floats, modes: Ints) -> bool:
    return (
        len(series) > MIN_SOC or len(modes) > 0 or scaled.leak_per_h > 0.0 or not scaled.rules.battery_export
    )


@hot_kernel
def apply_options(scaled: ScaledSite, series: Floats, stages: Stages, modes: Ints) -> int:
    """All but the limits on SOC. `modes` is empty for a converter that stays on. Returns `Stages.used`."""
    per_kw, given = 1.0 / scaled.power_kw, stages.given
    for k in range(series.shape[1]):
        limits = limits_at(scaled.rules, series, k)
        mode = modes[k] if len(modes) else ix.ON
        _set_mode(
            scaled,
            series,
            stages,
            k,
            limits,
            ix.OFF if is_disconnected(scaled.rules, limits, series[PV_KW, k]) else mode,
        )

        most_out = limits.max_discharge_kw * per_kw
        if not scaled.rules.battery_export:
            if _has_surplus(scaled, stages, k):
                most_out = 0.0
            else:
                stages.lower[ix.IMPORT, k] = stages.upper[ix.EXPORT, k] = 0.0

        # The drain passes the terminals but never reaches the bus.
        given[ix.DRAIN, k] = drain = optional_at(series, DRAIN_KW, k) * per_kw
        given[ix.DC_SOURCE, k] -= drain
        bound_power(stages, k, drain - limits.max_charge_kw * per_kw, drain + most_out)
        given[ix.LEAK, k] = given[ix.RATE, k] * leak_share(scaled.leak_per_h, series[STEP_H, k])
    return survey(scaled, stages)


@inline
def _set_mode(
    scaled: ScaledSite, series: Floats, stages: Stages, k: int, limits: StepLimits, mode: int
) -> None:
    lower, upper, least = stages.lower, stages.upper, scaled.rules.min_kw / scaled.power_kw
    stages.given[ix.MODE, k] = mode
    if mode == ix.OFF:
        draw = off_draw_kw(scaled.rules, limits, series[PV_KW, k]) / scaled.power_kw
        fill_buses(scaled, series, stages, k, series[STEP_H, k] * scaled.power_kw / stages.money, draw)
        lower[ix.CONVERTER, k] = upper[ix.CONVERTER, k] = -draw
        # The equations know only a converter that is on. So give the DC bus back what they take from it.
        stages.given[ix.DC_SOURCE, k] += dc_power_for(scaled.loss, -draw).value
    elif mode == ix.INVERTING:
        lower[ix.CONVERTER, k] = least
    elif mode == ix.RECTIFYING:
        lower[ix.CONVERTER, k], upper[ix.CONVERTER, k] = min(lower[ix.CONVERTER, k], -least), -least


@inline
def _has_surplus(scaled: ScaledSite, stages: Stages, k: int) -> bool:
    """Whether the site could export with the battery at rest."""
    ac = min(ac_power_for(scaled.loss, stages.given[ix.DC_SOURCE, k]), stages.upper[ix.CONVERTER, k])
    return ac > stages.given[ix.AC_DEMAND, k]


@inline
def bound_power(stages: Stages, k: int, lowest: float, highest: float) -> None:
    """Narrow the power at the terminals. A `lowest` beyond the present bounds wins over them."""
    lower, upper = stages.lower, stages.upper
    if upper[ix.POWER_IN, k] > 0.0:
        upper[ix.POWER_IN, k] = min(upper[ix.POWER_IN, k], max(-lowest, 0.0))
    lower[ix.POWER_OUT, k] = max(lower[ix.POWER_OUT, k], lowest)
    upper[ix.POWER_OUT, k] = max(min(upper[ix.POWER_OUT, k], highest), lower[ix.POWER_OUT, k])


@hot_kernel
def bound_soc_by_step(
    scaled: ScaledSite, series: Floats, stages: Stages, floors: bool, ceilings: bool
) -> None:
    """Apply the forecast's floors and ceilings, but for the kind that a link has made soft."""
    for k in range(series.shape[1]):
        limits = limits_at(scaled.rules, series, k)
        if ceilings:
            stages.upper[ix.SOC, k] = min(stages.upper[ix.SOC, k], limits.max_soc)
        raise_floor(stages, k, limits.min_soc if floors else 0.0)


@inline
def raise_floor(stages: Stages, k: int, soc: float) -> None:
    """Let step k end no lower than `soc`."""
    floor, ceiling = max(stages.lower[ix.SOC, k], soc), stages.upper[ix.SOC, k]
    stages.lower[ix.SOC, k] = ceiling - HAIR if abs(floor - ceiling) < RELAXATION else floor
