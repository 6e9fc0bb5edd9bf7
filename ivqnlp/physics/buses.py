"""The balance of the DC and the AC bus (eqs. 15, 18 and 19 of the paper), in any one unit of power."""

from typing import NamedTuple

from ivqnlp._support.jit import inline


class Flows(NamedTuple):
    """Every power that enters or leaves a bus."""

    battery: float = 0.0
    pv: float = 0.0
    curtailed: float = 0.0
    converter: float = 0.0  # Its AC power, positive from DC to AC.
    converter_loss: float = 0.0
    net_import: float = 0.0
    unserved: float = 0.0
    load: float = 0.0


class ByBus(NamedTuple):
    dc: float
    ac: float


@inline
def pv_by_bus(pv_on_dc: float, pv: float) -> ByBus:
    """A power of the PV plant on the bus that it is wired to, and 0 on the other."""
    on_dc = pv_on_dc * pv
    return ByBus(on_dc, pv - on_dc)


@inline
def surplus(pv_on_dc: float, flows: Flows) -> ByBus:
    """What enters each bus less what leaves it, which is 0 in a plan.

    This is the site's one table of flows. To find the flow that closes a bus, pass it as 0.
    """
    pv = pv_by_bus(pv_on_dc, flows.pv - flows.curtailed)
    return ByBus(
        flows.battery + pv.dc - flows.converter - flows.converter_loss,
        flows.converter + pv.ac + flows.net_import + flows.unserved - flows.load,
    )
