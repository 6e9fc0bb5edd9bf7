"""The power that the site can exchange with the battery in one step."""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner
from ivqnlp._support.lanes import clip
from ivqnlp.physics.converter import dc_power_for
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages


@inline
def net_import_range(lower: Floats, upper: Floats, k: int) -> tuple[float, float]:
    return lower[ix.IMPORT, k] - upper[ix.EXPORT, k], upper[ix.IMPORT, k]


@inline
def converter_range(scaled: ScaledSite, stages: Stages, k: int, shedding: bool) -> tuple[float, float]:
    """The AC power that the AC bus can take from the converter, before the converter's own rating."""
    least, most = net_import_range(stages.lower, stages.upper, k)
    demand = stages.given[ix.AC_DEMAND, k]
    shed = stages.upper[ix.UNSERVED, k] if shedding else 0.0
    spilled = stages.upper[ix.CURTAILED, k] if shedding or scaled.pv_curtailable else 0.0
    return demand - most - shed, demand - least + (1.0 - scaled.pv_on_dc) * spilled


@inner
def battery_power_range(scaled: ScaledSite, stages: Stages, k: int, shedding: bool) -> tuple[float, float]:
    """The least and the most power that the site can take from the battery, with or without shedding."""
    least, most = converter_range(scaled, stages, k, shedding)
    lowest, highest = stages.lower[ix.CONVERTER, k], stages.upper[ix.CONVERTER, k]
    source = stages.given[ix.DC_SOURCE, k]
    spilled = stages.upper[ix.CURTAILED, k] if shedding or scaled.pv_curtailable else 0.0
    return (
        dc_power_for(scaled.loss, clip(least, lowest, highest)).value - source,
        dc_power_for(scaled.loss, clip(most, lowest, highest)).value - source + scaled.pv_on_dc * spilled,
    )
