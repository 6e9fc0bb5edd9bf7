"""Synthetic sites of a realistic size, on which wrong plans were once seen."""

import warnings

import numpy as np

import ivqnlp as iv

LOAD = np.array([0.3] * 6 + [0.8, 0.9, 0.5] + [0.4] * 8 + [1.2, 1.5, 1.3, 0.9, 0.6, 0.4, 0.3])


def sun(peak_kw):
    return np.maximum(0, peak_kw * np.sin(np.pi * (np.arange(24) + 0.5 - 6) / 12))


def lfp(capacity_ah, resistance_ohm):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return iv.Cell.from_ocv(
            [0, 0.05, 0.1, 0.3, 0.6, 0.9, 0.97, 1],
            [2.8, 3.1, 3.2, 3.26, 3.3, 3.34, 3.38, 3.5],
            resistance_ohm,
            capacity_ah=capacity_ah,
            min_voltage_v=2.7,
            max_voltage_v=3.6,
            max_charge_current_a=capacity_ah / 2,
            max_discharge_current_a=capacity_ah / 2,
        )


HOME_CELL = lfp(200, 0.0008)


def home(battery=None, converter=None, **options):
    """10 kWh and 5 kW."""
    pack = iv.Battery(HOME_CELL, 16, **{"min_soc": 0.1} | (battery or {}))
    return iv.Site(pack, converter or iv.converters.sunny_boy_storage(5), **options)


def car(**battery):
    """About 55 kWh, and 11 kW."""
    pack = iv.Battery(iv.cells.nissan_leaf_2013(), 96, 5, min_soc=0.2, **battery)
    return iv.Site(pack, iv.converters.sunny_boy_storage(11))


def plant(**options):
    """40 MWh and 20 MW."""
    pack = iv.Battery(lfp(314, 0.0004), 416, 96, min_soc=0.05, max_soc=0.95)
    converter = iv.Converter.from_efficiency(20000, [10, 25, 50, 100], [96.5, 98, 98.5, 98.3])
    return iv.Site(pack, converter, **options)
