"""From a loaded site file to what the kernels take. Nothing is copied."""

from typing import Any

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import portable
from ivqnlp.export.pointers import floats_at, indices_at
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.clock import Clock
from ivqnlp.physics.links.of_site import fresh_memory
from ivqnlp.physics.links.terms import Links
from ivqnlp.physics.rules import SiteRules
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.simulation.battery import BatteryModel, CellLimits
from ivqnlp.splines.tables import ORDER, Axis, CurveTable, SurfaceTable

_CHARGE_COLUMNS = len(t.CHARGE_COLUMNS)


@portable
def _axis(origins: Any, bins: Any, bins_per_unit: float) -> Axis:
    return Axis(
        floats_at(origins.address, origins.count), indices_at(bins.address, bins.count), bins_per_unit
    )


@portable
def _surface(x: Axis, y: Axis, patches: Any) -> SurfaceTable:
    shape = len(x.origins) - 1, len(y.origins) - 1, ORDER + 1, ORDER
    return SurfaceTable(x, y, floats_at(patches.address, shape))


@portable
def _rules(site: Any) -> SiteRules:
    return SiteRules(
        rated_kw=site.rated_kw,
        standby_kw=site.standby_kw,
        sleep_kw=site.sleep_kw,
        min_kw=site.min_kw,
        can_sleep=site.can_sleep != 0.0,
        import_limit_kw=site.import_limit_kw,
        export_limit_kw=site.export_limit_kw,
        pv_on_dc=site.pv_on_dc,
        pv_curtailable=site.pv_curtailable != 0.0,
        grid_charging=site.grid_charging != 0.0,
        battery_export=site.battery_export != 0.0,
        wear_price=site.wear_price,
        unserved_price=site.unserved_price,
        shortfall_price=site.shortfall_price,
        demand_price=site.demand_price,
        has_links=site.has_links != 0.0,
    )


@portable
def scaled_site(site: Any) -> ScaledSite:
    soc = _axis(site.surface_x_origins, site.surface_x_bins, site.surface_x_bins_per_unit)
    drive = _axis(site.surface_y_origins, site.surface_y_bins, site.surface_y_bins_per_unit)
    ac = _axis(site.loss_x_origins, site.loss_x_bins, site.loss_x_bins_per_unit)
    surface = _surface(soc, drive, site.surface)
    loss = CurveTable(ac, floats_at(site.loss.address, (len(ac.origins) - 1, ORDER)))
    return ScaledSite(
        surface,
        loss,
        _rules(site),
        holds_power=site.holds_power != 0.0,
        theta=site.theta,
        is_bucket=site.is_bucket != 0.0,
        out_factor=site.out_factor,
        in_factor=site.in_factor,
        min_voltage=site.min_voltage,
        max_voltage=site.max_voltage,
        max_charge_current=site.max_charge_current,
        max_discharge_current=site.max_discharge_current,
        min_power=site.min_power,
        max_power=site.max_power,
        min_soc=site.min_soc,
        max_soc=site.max_soc,
        min_resting_soc=site.min_resting_soc,
        max_resting_soc=site.max_resting_soc,
        idle=site.idle,
        leak_per_h=site.leak_per_h,
        is_lossless=site.is_lossless != 0.0,
        has_convex_loss=site.has_convex_loss != 0.0,
        power_kw=site.power_kw,
        energy_kwh=site.energy_kwh,
        capacity_ah=site.capacity_ah,
        nominal_v=site.nominal_v,
    )


@portable
def links_on(site: Any, clock: Clock, memory: Floats) -> Links:
    return Links(
        clock=clock,
        memory=memory,
        charges=floats_at(site.charges.address, (site.peaks_so_far_kw.count, _CHARGE_COLUMNS)),
        block_h=site.block_h,
        ramp_kw_per_min=site.ramp_kw_per_min,
        max_cycles_per_day=site.max_cycles_per_day,
        self_discharge_per_h=site.leak_per_h,
        shortfall_price=site.shortfall_price,
        excess_price=0.0,
    )


@portable
def first_memory(site: Any) -> Floats:
    return fresh_memory(floats_at(site.peaks_so_far_kw.address, site.peaks_so_far_kw.count))


@portable
def plant_battery(site: Any, enforce_limits: bool) -> BatteryModel:
    charge = _axis(site.voltage_x_origins, site.voltage_x_bins, site.voltage_x_bins_per_unit)
    current = _axis(site.voltage_y_origins, site.voltage_y_bins, site.voltage_y_bins_per_unit)
    physical = CellLimits(
        min_voltage_v=site.physical_min_voltage_v,
        max_voltage_v=site.physical_max_voltage_v,
        max_charge_current_a=site.physical_max_charge_current_a,
        max_discharge_current_a=site.physical_max_discharge_current_a,
        min_charge_ah=site.physical_min_charge_ah,
        max_charge_ah=site.physical_max_charge_ah,
    )
    enforced = CellLimits(
        min_voltage_v=site.enforced_min_voltage_v,
        max_voltage_v=site.enforced_max_voltage_v,
        max_charge_current_a=site.enforced_max_charge_current_a,
        max_discharge_current_a=site.enforced_max_discharge_current_a,
        min_charge_ah=site.enforced_min_charge_ah,
        max_charge_ah=site.enforced_max_charge_ah,
    )
    return BatteryModel(
        voltage=_surface(charge, current, site.voltage),
        stops=enforced if enforce_limits else physical,
        capacity_ah=site.plant_capacity_ah,
        cell_w_per_kw=site.plant_cell_w_per_kw,
        end_weight=site.plant_end_weight,
        leak_per_h=site.plant_leak_per_h,
    )
