"""A battery, its converter and its grid connection."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.model.battery import Battery
from ivqnlp.model.converter import Converter


@check.strict_fields
@dataclass(frozen=True)
class DemandCharge(check.Frozen):
    """A charge on the highest mean import of any meter interval.

    Attributes:
        price_per_kw: Money per kW by which the plan raises the peak.
        peak_so_far_kw: The peak already reached in this billing period, which costs nothing more.
        interval_h: The meter's averaging interval. Intervals follow the clock if the forecast has a
            `start`, and else begin with the horizon.
    """

    price_per_kw: float
    _: KW_ONLY
    peak_so_far_kw: float = 0.0
    interval_h: float = 0.25

    def __post_init__(self) -> None:
        self._store(
            price_per_kw=check.number("price_per_kw", self.price_per_kw, at_least=0.0),
            peak_so_far_kw=check.number("peak_so_far_kw", self.peak_so_far_kw, at_least=0.0),
            interval_h=check.number("interval_h", self.interval_h, at_least=1 / 3600),
        )


@check.strict_fields
@dataclass(frozen=True)
class Site(check.Frozen):
    """The battery on a DC bus, one converter, and load and grid on an AC bus (Fig. 1 of the paper).

    Attributes:
        import_limit_kw, export_limit_kw: Limits of the grid connection; both 0 make an island.
            A `Forecast` can lower them step by step.
        pv_bus: "dc" if PV shares the battery's converter, "ac" if it has its own.
        pv_curtailable: Whether the plan may turn PV down.
        grid_charging: False holds import to the load and the converter's standby draw.
        battery_export: False keeps stored energy from the grid: no step both discharges and exports.
        unserved_price: Money per kWh of load that goes unserved. None means that all load must be served.
        demand_charge: A charge on peak import.
        trading_block_h: Hold the grid exchange constant over blocks of this length (section 4.4).
            Blocks follow the clock if the forecast has a `start`, and else begin with the horizon.
    """

    battery: Battery
    converter: Converter
    _: KW_ONLY
    import_limit_kw: float = math.inf
    export_limit_kw: float = math.inf
    pv_bus: Literal["dc", "ac"] = "dc"
    pv_curtailable: bool = True
    grid_charging: bool = True
    unserved_price: float | None = None
    demand_charge: DemandCharge | None = None
    trading_block_h: float | None = None
    battery_export: bool = True

    def __post_init__(self) -> None:
        check.instance("battery", self.battery, Battery)
        check.instance("converter", self.converter, Converter)
        check.choice("pv_bus", self.pv_bus, ("dc", "ac"))
        for name in ("import_limit_kw", "export_limit_kw"):
            limit = getattr(self, name)
            if check.floats(name, limit).ndim:
                raise InputError(f"A Site takes one {name}. Give limits per step as Forecast({name}=...).")
            self._store(**{name: check.number(name, limit, at_least=0.0, allow_infinite=True)})
        for name in ("pv_curtailable", "grid_charging", "battery_export"):
            self._store(**{name: check.switch(name, getattr(self, name))})
        for name in ("unserved_price", "trading_block_h"):
            if getattr(self, name) is not None:
                self._store(**{name: check.number(name, getattr(self, name), above=0.0)})
        if self.demand_charge is not None:
            check.instance("demand_charge", self.demand_charge, DemandCharge)
