"""Where a battery's power goes: through the converter to the load and the grid."""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner
from ivqnlp.model.converter import loss_table
from ivqnlp.model.series import EXPORT_LIMIT_KW, IMPORT_LIMIT_KW, LOAD_KW, PV_KW, optional_at
from ivqnlp.model.site import Site
from ivqnlp.physics.converter import ac_power_for, standby_kw
from ivqnlp.splines.evaluation import curve_at
from ivqnlp.splines.tables import CurveTable


class BusModel(NamedTuple):
    loss: CurveTable
    rated_kw: float
    idle_kw: float
    import_limit_kw: float
    export_limit_kw: float
    pv_on_dc: bool
    grid_charging: bool
    may_curtail: bool  # more than the schedule says, to keep the converter's and the export limit
    may_shed: bool  # likewise, to keep the import limit


class Flows(NamedTuple):
    converter_kw: float
    converter_loss_kw: float
    net_import_kw: float
    curtailed_kw: float
    unserved_kw: float


def bus_model(site: Site, enforce_limits: bool) -> BusModel:
    converter = site.converter
    return BusModel(
        loss_table(converter),
        converter.rated_kw,
        -standby_kw(converter),
        site.import_limit_kw,
        site.export_limit_kw,
        site.pv_bus == "dc",
        site.grid_charging,
        enforce_limits and site.pv_curtailable,
        enforce_limits and site.unserved_price is not None,
    )


@inline
def grid_limits_kw(bus: BusModel, series: Floats, k: int) -> tuple[float, float]:
    """The import and the export limit in step k of a forecast's table."""
    return (
        min(bus.import_limit_kw, optional_at(series, IMPORT_LIMIT_KW, k)),
        min(bus.export_limit_kw, optional_at(series, EXPORT_LIMIT_KW, k)),
    )


@inner
def balance(
    bus: BusModel, series: Floats, k: int, battery_kw: float, curtailed_kw: float, unserved_kw: float
) -> Flows:
    """Close both buses (eqs. 15, 18 and 19). The grid takes up whatever is left over."""
    most_import_kw, most_export_kw = grid_limits_kw(bus, series, k)
    load_kw, pv_kw = series[LOAD_KW, k] - unserved_kw, series[PV_KW, k] - curtailed_kw
    dc_kw = battery_kw + pv_kw if bus.pv_on_dc else battery_kw
    ac_kw = ac_power_for(bus.loss, dc_kw)
    spilled_kw = 0.0
    if bus.pv_on_dc:
        most_ac_kw = max(-bus.rated_kw, min(bus.rated_kw, load_kw + most_export_kw))
        if bus.may_curtail and ac_kw > most_ac_kw:
            spilled_kw = min(pv_kw, dc_kw - most_ac_kw - curve_at(bus.loss, most_ac_kw).value)
            dc_kw -= spilled_kw
            ac_kw = ac_power_for(bus.loss, dc_kw)
        net_kw = load_kw - ac_kw
    else:
        net_kw = load_kw - ac_kw - pv_kw
        if bus.may_curtail:
            spilled_kw = max(0.0, min(pv_kw, -net_kw - most_export_kw))
            net_kw += spilled_kw
    shed_kw = max(0.0, min(load_kw, net_kw - most_import_kw)) if bus.may_shed else 0.0
    return Flows(ac_kw, dc_kw - ac_kw, net_kw - shed_kw, curtailed_kw + spilled_kw, unserved_kw + shed_kw)
