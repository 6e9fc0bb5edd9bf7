"""What the user has said of a site, as plain numbers in the user's own units, for kernels."""

from typing import NamedTuple

from ivqnlp.model.site import Site, demand_charges, link_names
from ivqnlp.physics.converter import standby_kw


class SiteRules(NamedTuple):
    """The planner and the simulator both read these. A price of 0 stands for an option that is not set."""

    rated_kw: float
    standby_kw: float
    sleep_kw: float
    min_kw: float
    can_sleep: bool
    import_limit_kw: float
    export_limit_kw: float
    pv_on_dc: float  # This is 1 or 0, so that it can be a factor.
    pv_curtailable: bool
    grid_charging: bool
    battery_export: bool
    wear_price: float
    unserved_price: float
    shortfall_price: float
    demand_price: float  # This is the sum over all demand charges, per kW.
    has_links: bool


def rules_of(site: Site) -> SiteRules:
    battery, converter = site.battery, site.converter
    return SiteRules(
        rated_kw=converter.rated_kw,
        standby_kw=standby_kw(converter),
        sleep_kw=converter.sleep_kw or 0.0,
        min_kw=converter.min_kw,
        can_sleep=converter.sleep_kw is not None or converter.min_kw > 0.0,
        import_limit_kw=site.import_limit_kw,
        export_limit_kw=site.export_limit_kw,
        pv_on_dc=float(site.pv_bus == "dc"),
        pv_curtailable=site.pv_curtailable,
        grid_charging=site.grid_charging,
        battery_export=site.battery_export,
        wear_price=battery.wear_cost_per_kwh,
        unserved_price=site.unserved_price or 0.0,
        shortfall_price=battery.soc_shortfall_price or 0.0,
        demand_price=sum((charge.price_per_kw for charge in demand_charges(site)), 0.0),
        has_links=bool(link_names(site)),
    )
