"""A pack of identical cells."""

import math
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.model.cell import Cell, rated_currents_a
from ivqnlp.model.datasheet import datasheet_cell

_MOST_SELF_DISCHARGE = 0.5
_MOST_CELLS = 10**15  # Beyond this, a float no longer counts them exactly.


@check.strict_fields
@dataclass(frozen=True)
class Battery(check.Frozen):
    """`series` × `parallel` identical cells. Imbalance and wiring loss are left out.

    Attributes:
        min_soc, max_soc: The range to plan in, as fractions of the cell's `capacity_ah`.
        wear_cost_per_kwh: Money per kWh through the battery's terminals, charge and discharge alike.
        self_discharge_per_day: The share of its charge that the battery loses in a day at rest.
        max_cycles_per_day: A cap for each calendar day. A cycle is a whole capacity out and back in.
        soc_shortfall_price: Lets a forecast's `min_soc` and the end target be missed, at this price for each
            kWh that is missing at the end of a step. The battery's own `min_soc` stays hard.
        recovery_h: Bring a start outside the SOC range back within this time at least cost, and not at once.
        pe_efficiency: For `model="pe"` alone: the one-way efficiency, or a (charge, discharge) pair.
            By default both are the root of the cell's round-trip efficiency (eq. 45) at half charge
            and half the smaller current limit that is above 0, before any derating.
    """

    cell: Cell
    series: int = 1
    parallel: int = 1
    _: KW_ONLY
    min_soc: float = 0.0
    max_soc: float = 1.0
    wear_cost_per_kwh: float = 0.0
    pe_efficiency: float | tuple[float, float] | None = None
    self_discharge_per_day: float = 0.0
    max_cycles_per_day: float | None = None
    soc_shortfall_price: float | None = None
    recovery_h: float | None = None

    def __post_init__(self) -> None:
        check.instance("cell", self.cell, Cell)
        for name in ("min_soc", "max_soc"):
            if check.floats(name, getattr(self, name)).ndim:
                raise InputError(f"A Battery takes one {name}. Give limits per step as Forecast({name}=...).")
        self._store(
            series=check.count("series", self.series),
            parallel=check.count("parallel", self.parallel),
            min_soc=check.fraction("min_soc", self.min_soc),
            max_soc=check.fraction("max_soc", self.max_soc),
            wear_cost_per_kwh=check.number("wear_cost_per_kwh", self.wear_cost_per_kwh, at_least=0.0),
        )
        self._store(
            self_discharge_per_day=check.fraction("self_discharge_per_day", self.self_discharge_per_day)
        )
        if self.self_discharge_per_day > _MOST_SELF_DISCHARGE:
            raise InputError(
                f"self_discharge_per_day is {self.self_discharge_per_day:g}. Give a fraction of at most "
                f"{_MOST_SELF_DISCHARGE:g}: for 1 % a day, write 0.01."
            )
        for name in ("max_cycles_per_day", "soc_shortfall_price", "recovery_h"):
            if getattr(self, name) is not None:
                self._store(**{name: check.number(name, getattr(self, name), above=0.0)})
        if self.cell_count > _MOST_CELLS:
            raise InputError(
                f"series ({self.series:.3g}) and parallel ({self.parallel:.3g}) make more than "
                f"{_MOST_CELLS:.0e} cells. Check both."
            )
        if self.min_soc >= self.max_soc:
            raise InputError(f"min_soc ({self.min_soc:g}) must be below max_soc ({self.max_soc:g}).")
        if self.pe_efficiency is not None:
            given = check.finite_floats("pe_efficiency", self.pe_efficiency)
            if given.size not in (1, 2):
                raise InputError("pe_efficiency must be one number or a (charge, discharge) pair.")
            check.require_all("pe_efficiency", given, (given > 0) & (given <= 1), "Give a fraction up to 1.")
            self._store(pe_efficiency=(float(given.flat[0]), float(given.flat[-1])))

    @classmethod
    def from_datasheet(
        cls, chemistry: str, *, usable_kwh: float, max_kw: float, round_trip_efficiency: float, **options: Any
    ) -> "Battery":
        """A pack whose cycle returns a datasheet's figures, all taken at its DC terminals.

        It has the open-circuit curve of a measured cell of that chemistry. docs/datasheet.md lists what
        else is assumed.

        Args:
            chemistry: "lfp" or "nmc".
            usable_kwh: The energy that a discharge from SOC 1 to SOC 0 delivers.
            max_kw: The most power in either direction. The pack limits its current, so it reaches this
                when full, and somewhat less as its voltage falls.
            round_trip_efficiency: The energy out over the energy in, as a fraction.
            options: Any keyword-only argument of `Battery`, such as `min_soc` or `wear_cost_per_kwh`.
        """
        check.reject_unknown("Battery.from_datasheet", options, pack_options())
        return cls(*datasheet_cell(chemistry, usable_kwh, max_kw, round_trip_efficiency), **options)

    @property
    def cell_count(self) -> int:
        return self.series * self.parallel

    @property
    def nominal_kwh(self) -> float:
        """The energy of the whole capacity at nominal voltage (eq. 38)."""
        return self.cell_count * self.cell.capacity_ah * self.cell.nominal_voltage_v / 1000.0


def pack_options() -> list[str]:
    """The arguments of `Battery` that say how a pack is used, not what it is made of."""
    return [field.name for field in fields(Battery) if field.kw_only and field.init]


def pe_efficiencies(battery: Battery) -> tuple[float, float]:
    """The charge and discharge efficiency of the PE model."""
    if isinstance(battery.pe_efficiency, tuple):
        return battery.pe_efficiency
    cell = battery.cell
    charge_ah = cell.capacity_ah / 2
    # A direction that is closed, by its rating or by frost, does not make the other one lossless.
    current_a = min(limit for limit in rated_currents_a(cell) if limit > 0.0) / 2
    round_trip = float(cell.voltage(charge_ah, current_a) / cell.voltage(charge_ah, -current_a))
    if not 0.0 < round_trip <= 1.0 + 1e-12:
        raise InputError(
            f"The cell's round-trip efficiency at half charge is {round_trip:g}. Refit its voltage, "
            "or give the battery a pe_efficiency."
        )
    one_way = math.sqrt(min(round_trip, 1.0))
    return one_way, one_way
