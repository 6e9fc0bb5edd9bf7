"""The power that the site can exchange with the battery's terminals in one step."""

from ivqnlp._support.jit import inline, inner
from ivqnlp._support.lanes import clip
from ivqnlp.physics.buses import ByBus, pv_by_bus
from ivqnlp.physics.converter import dc_power_for
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages


@inline
def net_import_range(stages: Stages, k: int) -> tuple[float, float]:
    return stages.lower[ix.IMPORT, k] - stages.upper[ix.EXPORT, k], stages.upper[ix.IMPORT, k]


@inline
def terminal_range(stages: Stages, k: int) -> tuple[float, float]:
    """The bounds on the power at the terminals, whether or not its two directions are split."""
    lower, upper = stages.lower, stages.upper
    return lower[ix.POWER_OUT, k] - upper[ix.POWER_IN, k], upper[ix.POWER_OUT, k] - lower[ix.POWER_IN, k]


@inline
def most_curtailed(scaled: ScaledSite, stages: Stages, k: int, shedding: bool) -> ByBus:
    allowed = shedding or scaled.rules.pv_curtailable
    return pv_by_bus(scaled.rules.pv_on_dc, stages.upper[ix.CURTAILED, k] if allowed else 0.0)


@inline
def converter_range(scaled: ScaledSite, stages: Stages, k: int, shedding: bool) -> tuple[float, float]:
    """The AC power that the AC bus can take from the converter, before the converter's own bounds."""
    least, most = net_import_range(stages, k)
    demand = stages.given[ix.AC_DEMAND, k]
    shed = stages.upper[ix.UNSERVED, k] if shedding else 0.0
    return demand - most - shed, demand - least + most_curtailed(scaled, stages, k, shedding).ac


@inline
def power_for_converter(scaled: ScaledSite, stages: Stages, k: int, ac: float) -> float:
    """The power at the terminals that gives an AC power with no curtailment."""
    return dc_power_for(scaled.loss, ac).value - stages.given[ix.DC_SOURCE, k]


@inner
def site_power_range(scaled: ScaledSite, stages: Stages, k: int, shedding: bool) -> tuple[float, float]:
    """The least and the most power that buses, converter and grid can take, with or without shedding."""
    least, most = converter_range(scaled, stages, k, shedding)
    lowest, highest = stages.lower[ix.CONVERTER, k], stages.upper[ix.CONVERTER, k]
    return (
        power_for_converter(scaled, stages, k, clip(least, lowest, highest)),
        power_for_converter(scaled, stages, k, clip(most, lowest, highest))
        + most_curtailed(scaled, stages, k, shedding).dc,
    )


@inline
def battery_power_range(scaled: ScaledSite, stages: Stages, k: int, shedding: bool) -> tuple[float, float]:
    """`site_power_range`, moved inside the bounds on the battery's power."""
    least, most = site_power_range(scaled, stages, k, shedding)
    lowest, highest = terminal_range(stages, k)
    return clip(least, lowest, highest), clip(most, lowest, highest)


@inline
def least_for_drain(scaled: ScaledSite, stages: Stages, k: int) -> float:
    """The terminal power that a drain needs beside all that the site can give, even beyond the cell's."""
    return min(site_power_range(scaled, stages, k, True)[0], stages.given[ix.DRAIN, k])
