"""A 10 kWh LFP home with a measured load and PV, on the tariffs that give a plan several optima."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

import ivqnlp as iv
from bench.real_prices import GRID_FEE, home_kw, price_forecast
from ivqnlp.io.series.resample import resample_forecast

DAY, DAYS = 96, 365
_JUNELIGHT = [2.9, 7.9, 18.7, 23.7, 29.5, 49.9, 75.5, 100], [72.9, 87.1, 92.9, 94.1, 94.7, 95.6, 95.4, 95.0]


def home_site(**options: object) -> iv.Site:
    battery = iv.Battery(iv.cells.a123_26650(), 120, 10, min_soc=0.05)
    return iv.Site(battery, iv.converters.sunny_boy_storage(5), pv_bus="ac", **options)


def measured_home(data: Path) -> tuple[np.ndarray, np.ndarray]:
    """A year of load and PV at 15 min, from midnight."""
    year = resample_forecast(iv.Forecast(0.5, 0.0, 0.0, *home_kw(data)), 0.25)
    return year.load_kw[: DAY * DAYS], year.pv_kw[: DAY * DAYS]


def tariff(name: str, data: Path) -> tuple[np.ndarray, np.ndarray]:
    """The purchase and the sale price of each quarter of an hour in a year. A shorter file repeats."""
    hour = np.arange(DAY * DAYS) / 4 % 24
    night = (hour >= 0.5) & (hour < 5.5)

    def market(market: str) -> np.ndarray:
        prices = price_forecast(market, 15, data)
        first = round(-4 * (prices.start.hour + prices.start.minute / 60)) % DAY
        whole_days = slice(first, first + (len(prices) - first) // DAY * DAY)
        return np.array(
            [np.resize(side[whole_days], len(hour)) for side in (prices.buy_price, prices.sell_price)]
        )

    tariffs: dict[str, Callable[[], tuple]] = {
        "flat": lambda: (0.3, 0.06),
        "day and night": lambda: (np.where(night, 0.15, 0.32), 0.06),
        "spot": lambda: market("de-2024") + np.c_[[GRID_FEE, 0.0]],
        "spot, no fee": lambda: market("de-2024"),
        "Agile": lambda: market("agile"),
        "AEMO": lambda: market("qld-2024"),
        "Agile, fixed export": lambda: (market("agile")[0], 0.15),
        "cheap night, fixed export": lambda: (np.where(night, 0.085, 0.27), 0.15),
        "high feed-in": lambda: (0.25, 0.44),
    }
    buy, sell = tariffs[name]()
    return np.full(len(hour), buy), np.full(len(hour), sell)


def home_year(name: str, data: Path) -> iv.Forecast:
    return iv.Forecast(0.25, *tariff(name, data), *measured_home(data))


def search_cases(data: Path) -> dict[str, tuple[iv.Site, iv.Forecast]]:
    site = home_site()
    names = (
        "spot, no fee",
        "Agile",
        "AEMO",
        "Agile, fixed export",
        "cheap night, fixed export",
        "high feed-in",
    )
    cases = {name: (site, home_year(name, data)) for name in names}
    converters = {
        "low standby": iv.Converter.from_efficiency(5, *_JUNELIGHT, standby_kw=0.01),
        "sleep": iv.converters.sunny_boy_storage(5, sleep_kw=0.005),
    }
    year = home_year("day and night", data)
    return cases | {name: (dataclasses.replace(site, converter=c), year) for name, c in converters.items()}
