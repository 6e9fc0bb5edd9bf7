"""A battery, its converter and its grid connection."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Literal

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.model.battery import Battery
from ivqnlp.model.converter import Converter
from ivqnlp.model.demand_charge import DemandCharge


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
        demand_charge: A charge on peak import, or a list of them.
        trading_block_h: Hold the grid exchange constant over blocks of this length (section 4.4).
            Blocks follow the clock if the forecast has a `start`, and else begin with the horizon.
        ramp_kw_per_min: How fast the converter's AC power may change from one step to the next.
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
    demand_charge: DemandCharge | Sequence[DemandCharge] | None = None
    trading_block_h: float | None = None
    battery_export: bool = True
    ramp_kw_per_min: float | None = None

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
        for name in ("unserved_price", "trading_block_h", "ramp_kw_per_min"):
            if getattr(self, name) is not None:
                self._store(**{name: check.number(name, getattr(self, name), above=0.0)})
        if isinstance(self.demand_charge, list | tuple):
            self._store(demand_charge=tuple(self.demand_charge))
        for charge in demand_charges(self):
            check.instance("demand_charge", charge, DemandCharge)

    def __reduce__(self) -> tuple[Any, ...]:
        return _first_equal, super().__reduce__()[:1]

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        """Every solve looks up its site's tables by this."""
        return hash(tuple(getattr(self, field.name) for field in fields(self)))


def _first_equal(build: Callable[[], Site]) -> Site:
    """A worker unpickles a site with each chunk. A look-up by the same object need not compare fields."""
    return _known(build())


@functools.lru_cache(maxsize=32)
def _known(site: Site) -> Site:
    return site


def demand_charges(site: Site) -> tuple[DemandCharge, ...]:
    given: Any = site.demand_charge
    return () if given is None else given if isinstance(given, tuple) else (given,)


def link_names(site: Site) -> list[str]:
    """The options of a site that tie its steps together by more than the charge."""
    options = {
        "trading_block_h": site.trading_block_h,
        "ramp_kw_per_min": site.ramp_kw_per_min,
        "max_cycles_per_day": site.battery.max_cycles_per_day,
        "demand_charge": any(charge.price_per_kw for charge in demand_charges(site)),
        "soc_shortfall_price": site.battery.soc_shortfall_price,
    }
    return [name for name, value in options.items() if value]
