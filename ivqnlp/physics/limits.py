"""The limits that the user has set for one step, and by how much a step's flows pass them.

The program takes its bounds from `limits_at`. The check of a plan and the simulator judge by `excess`,
which knows nothing of those bounds, and so would notice a limit that the program left out.
"""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline
from ivqnlp.model import series as row
from ivqnlp.model.series import optional_at
from ivqnlp.physics.buses import Flows, pv_by_bus
from ivqnlp.physics.rules import SiteRules


class StepLimits(NamedTuple):
    """The SOC limits are the forecast's alone, since the battery's own give way to a start outside them."""

    min_soc: float
    max_soc: float
    max_charge_kw: float
    max_discharge_kw: float
    import_limit_kw: float
    export_limit_kw: float


class Excess(NamedTuple):
    """The kW by which each limit is passed, or less than 0. A field is named as the user sets that limit."""

    rated_kw: float
    import_limit_kw: float
    export_limit_kw: float
    grid_charging: float
    battery_export: float
    max_charge_kw: float
    max_discharge_kw: float
    min_kw: float


@inline
def limits_at(rules: SiteRules, series: Floats, k: int) -> StepLimits:
    return StepLimits(
        optional_at(series, row.MIN_SOC, k),
        optional_at(series, row.MAX_SOC, k),
        optional_at(series, row.MAX_CHARGE_KW, k),
        optional_at(series, row.MAX_DISCHARGE_KW, k),
        min(rules.import_limit_kw, optional_at(series, row.IMPORT_LIMIT_KW, k)),
        min(rules.export_limit_kw, optional_at(series, row.EXPORT_LIMIT_KW, k)),
    )


@inline
def excess(rules: SiteRules, limits: StepLimits, kw: Flows, is_off: bool) -> Excess:
    """`is_off` says whether the converter is."""
    own_use = own_use_kw(kw.load, -kw.converter if is_off else rules.standby_kw)
    return Excess(
        abs(kw.converter) - rules.rated_kw,
        kw.net_import - limits.import_limit_kw,
        -kw.net_import - limits.export_limit_kw,
        0.0 if rules.grid_charging else kw.net_import - own_use,
        0.0 if rules.battery_export else min(kw.battery, -kw.net_import),
        -kw.battery - limits.max_charge_kw,
        kw.battery - limits.max_discharge_kw,
        0.0 if is_off else rules.min_kw - abs(kw.converter),
    )


@inline
def own_use_kw(load_kw: float, idle_draw_kw: float) -> float:
    """The load and the converter's idle draw: all that may be shed, or imported without grid charging."""
    return max(load_kw + idle_draw_kw, 0.0)


@inline
def is_disconnected(rules: SiteRules, limits: StepLimits, pv_kw: float) -> bool:
    """Whether nothing on the DC bus can use the converter, which is then off and draws nothing."""
    has_battery = limits.max_charge_kw > 0.0 or limits.max_discharge_kw > 0.0
    return not has_battery and pv_by_bus(rules.pv_on_dc, pv_kw).dc == 0.0


@inline
def off_draw_kw(rules: SiteRules, limits: StepLimits, pv_kw: float) -> float:
    """What the converter takes from the AC bus if it is off."""
    return 0.0 if is_disconnected(rules, limits, pv_kw) else rules.sleep_kw
