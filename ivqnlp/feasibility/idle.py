"""The path of a battery that is left alone."""

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, portable, zeros
from ivqnlp.feasibility.dispatch import PATH_POWER, PATH_SOC, path_cost
from ivqnlp.model.series import DRAIN_KW
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.program.moves import end_at_power


@portable
def idle_keeps_soc(scaled: ScaledSite, series: Floats) -> bool:
    return scaled.leak_per_h == 0.0 and len(series) <= DRAIN_KW


@portable
def idle_path(scaled: ScaledSite, series: Floats, stages: Stages) -> Floats:
    """The battery exchanges nothing with its bus. Only drain and self-discharge move its SOC."""
    path = zeros(2, series.shape[1])
    if idle_keeps_soc(scaled, series):
        path[PATH_SOC] = stages.start_soc
    else:
        _follow_drain(scaled, stages, path)
    return path


@portable
def idle_cost(scaled: ScaledSite, series: Floats, stages: Stages) -> float:
    """The objective in money, which is infinite if an idle battery breaks a limit."""
    if idle_keeps_soc(scaled, series):
        return _cost_at_rest(scaled, stages) * stages.money
    return path_cost(scaled, stages, idle_path(scaled, series, stages)) * stages.money


@hot_kernel
def _cost_at_rest(scaled: ScaledSite, stages: Stages) -> float:
    """Every solve asks for this, and Python would take longer to make the path than this takes to run."""
    path = np.empty((2, stages.lower.shape[1]))
    for k in range(path.shape[1]):
        path[PATH_SOC, k], path[PATH_POWER, k] = stages.start_soc, 0.0
    return path_cost(scaled, stages, path)


@hot_kernel
def _follow_drain(scaled: ScaledSite, stages: Stages, path: Floats) -> None:
    soc = stages.start_soc
    for k in range(path.shape[1]):
        path[PATH_POWER, k] = stages.given[ix.DRAIN, k]
        path[PATH_SOC, k] = soc = end_at_power(scaled, stages, k, soc, path[PATH_POWER, k])
