"""Sites whose optimal plans can be worked out by hand."""

import dataclasses

import numpy as np

import ivqnlp as iv

SOLVERS = ["ipopt", "riccati"]


def flat_cell(resistance_ohm=0.0, volts=(4.0, 4.0), **limits):
    """10 Ah, at 4 V unless `volts` gives a slope."""
    limits = {
        "min_voltage_v": 3.0,
        "max_voltage_v": 5.0,
        "max_charge_current_a": 20.0,
        "max_discharge_current_a": 20.0,
    } | limits
    return iv.Cell.from_ocv([0, 1], volts, resistance_ohm, capacity_ah=10, nominal_voltage_v=4.0, **limits)


def ideal_site(cell=None, rated_kw=5.0, battery=None, **options):
    """10 kWh, where 1 A is 1 kW, behind a lossless converter."""
    pack = iv.Battery(cell or flat_cell(), series=250, **(battery or {}))
    return iv.Site(pack, iv.Converter.from_efficiency(rated_kw, [1.0], [1.0]), **options)


def leaf_site(battery=None, **options):
    pack = iv.Battery(iv.cells.nissan_leaf_2013(), 96, 2, **(battery or {}))
    options = {"import_limit_kw": 25, "export_limit_kw": 25} | options
    return iv.Site(pack, iv.converters.sunny_boy_storage(25), **options)


def with_cell(site, **changes):
    cell = dataclasses.replace(site.battery.cell, **changes)
    return dataclasses.replace(site, battery=dataclasses.replace(site.battery, cell=cell))


def hourly(buy, sell=None, **series):
    return iv.Forecast(1.0, buy, buy if sell is None else sell, **series)


def home_day(steps=24, seed=0, **changes):
    """A synthetic day with prices, load and PV."""
    rng = np.random.default_rng(seed)
    hour = np.arange(steps) * 24 / steps
    buy = 0.25 + 0.15 * np.sin(hour * np.pi / 6) + 0.02 * rng.normal(size=steps)
    series = {
        "step_h": 24 / steps,
        "buy_price": buy,
        "sell_price": buy - 0.08,
        "load_kw": rng.uniform(0.5, 4, steps),
        "pv_kw": 9 * np.maximum(np.sin((hour - 6) * np.pi / 12), 0),
    }
    return iv.Forecast(**series | changes)


def imbalance_kw(plan):
    """What comes in, less what goes out, is lost or is stored."""
    forecast = plan.forecast
    supplied = forecast.pv_kw - plan.curtailed_kw + plan.import_kw + plan.unserved_kw
    used = forecast.load_kw + plan.export_kw + plan.converter_loss_kw + plan.battery_loss_kw
    return supplied - used - np.diff(plan.stored_kwh) / forecast.step_h
