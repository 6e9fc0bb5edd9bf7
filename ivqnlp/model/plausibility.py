"""Sizes of converter, pack, load and PV that are so far apart that one is probably in the wrong unit."""

import warnings
from collections.abc import Collection
from weakref import WeakKeyDictionary

from ivqnlp.errors import DataWarning
from ivqnlp.model.cell import rated_currents_a
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site

# A wrong prefix is a factor of 1,000. These leave room for the ratios of real sites on either side.
_MOST_TIMES_LARGER = 100.0
_MOST_TIMES_SMALLER = 1000.0  # A large plant may have next to no load of its own.
_LONGEST_H = 200.0  # to fill the pack through the converter; a car at a wall socket takes up to 70

_confirmed: WeakKeyDictionary[Forecast, Collection[str]] = WeakKeyDictionary()


def confirm_units(forecast: Forecast, names: Collection[str]) -> None:
    """Record the series of this forecast whose unit the user has stated, so that they draw no warning."""
    _confirmed[forecast] = names


def warn_of_units(site: Site, forecast: Forecast, *, stacklevel: int = 2) -> None:
    """Give a `DataWarning` for each size that suggests a wrong unit. `stacklevel` is that of `warn`."""
    rated_kw, pack_kwh, cell = site.converter.rated_kw, site.battery.nominal_kwh, site.battery.cell
    charge_a, discharge_a = rated_currents_a(cell)  # A limit that the cold has cut is no wrong unit.
    pack_kw = pack_kwh * (discharge_a or charge_a) / cell.capacity_ah
    # On a day's steps, `argmax` and `item` together take a fifth of the time of `max`.
    load, pv = forecast.load_kw, forecast.pv_kw
    load_kw, pv_kw = load.item(load.argmax()), pv.item(pv.argmax())
    peak_kw = load_kw if load_kw > pv_kw else pv_kw

    doubts = []
    if rated_kw >= _MOST_TIMES_LARGER * pack_kw:
        doubts.append(
            f"rated_kw is {rated_kw:g} beside a pack of {pack_kwh:.3g} kWh and {pack_kw:.3g} kW. If it is in "
            "W, give it in kW. Else check the pack's size, or its series and parallel."
        )
    elif pack_kwh >= _LONGEST_H * rated_kw:
        doubts.append(
            f"The pack holds {pack_kwh:.3g} kWh beside a converter of {rated_kw:g} kW. Check that its size "
            "is not in Wh or mAh, and that rated_kw is not in MW."
        )
    elif peak_kw >= _MOST_TIMES_LARGER * rated_kw:
        doubts += [
            f"{name} reaches {kw:g} kW beside a converter of {rated_kw:g} kW. If it is in W, give it in kW, "
            "or set its unit where it is read."
            for name, kw in (("load_kw", load_kw), ("pv_kw", pv_kw))
            if kw >= _MOST_TIMES_LARGER * rated_kw and name not in _confirmed.get(forecast, ())
        ]
    elif 0.0 < _MOST_TIMES_SMALLER * peak_kw <= rated_kw and load.min() >= -peak_kw:
        name = "load_kw" if load_kw > pv_kw else "pv_kw"
        if name not in _confirmed.get(forecast, ()):
            doubts.append(
                f"{name} reaches only {peak_kw:g} kW beside a converter of {rated_kw:g} kW. Check that it is "
                "not in MW, and that the converter and the pack are not in W and Wh."
            )
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=stacklevel + 1)
