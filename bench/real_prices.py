"""The measured price files, as forecasts and as local days. Prices are per kWh.

A synthetic year stands in for a file that is absent.
"""

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from bench.measured import DATA, find, synthetic_home, synthetic_prices
from ivqnlp.errors import DataWarning
from ivqnlp.io.series.reader import read_series
from ivqnlp.io.series.resample import resample_forecast
from ivqnlp.model.forecast import Forecast

GRID_FEE = 0.16  # per kWh that the home imports
_PV_SCALE = 4  # The measured home has about 1 kW of PV.

# The file, its purchase and sale columns, and how to read it.
MARKETS: dict[str, tuple[str, Any, Any, dict[str, str]]] = {
    "de-2024": ("Gro_handelspreise_*", 3, 3, {"timezone": "Europe/Berlin", "unit": "EUR/MWh"}),
    "de-2017": ("Day-ahead Prices_*", None, None, {"unit": "EUR/MWh"}),
    "agile": ("agile-*", "import", "export", {"timezone": "Europe/London", "unit": "p/kWh", "fill": "hold"}),
    "qld-2024": ("PRICE_AND_DEMAND_*", "RRP", "RRP", {"timezone": "+10:00", "unit": "AUD/MWh"}),
}


def add_data_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data", type=Path, default=DATA, help="the folder of measured data, in place of $IVQNLP_DATA"
    )


def price_forecast(market: str = "de-2024", step_min: float | None = None, data: Path = DATA) -> Forecast:
    """A whole file, at its own resolution or at `step_min`."""
    return _at(Forecast.from_frame(_prices(market, data)), step_min)


def home_kw(data: Path = DATA) -> tuple[np.ndarray, np.ndarray]:
    """A year of a home's load and PV, at 30 min from midnight."""
    path = find(data, "load/ausgrid_2011-2012.csv")
    if path is None:
        return synthetic_home()
    return read_series(path, "GC").to_numpy(), _PV_SCALE * read_series(path, "GG").to_numpy()


def home_forecast(step_min: float, data: Path = DATA) -> Forecast:
    """The 2024 prices with a fee on import, and a measured home whose PV is made 4 times larger."""
    prices = price_forecast("de-2024", 30, data)
    load_kw, pv_kw = (np.resize(kw, len(prices)) for kw in home_kw(data))
    tariff = (prices.step_h, prices.buy_price + GRID_FEE, prices.sell_price)
    return _at(Forecast(*tariff, load_kw, pv_kw, start=prices.start), step_min)


def price_days(market: str = "de-2024", step_min: float | None = None, data: Path = DATA) -> list[Forecast]:
    """Each complete local day of a file, those of 23 and 25 hours too."""
    prices = _prices(market, data)
    whole = Forecast.from_frame(prices)
    midnights = np.flatnonzero(np.r_[prices.index == prices.index.normalize(), _ends_at_midnight(prices)])
    return [_at(whole[first:stop], step_min) for first, stop in itertools.pairwise(midnights)]


def _prices(market: str, data: Path) -> Any:
    pattern, buy, sell, options = MARKETS[market]
    path = find(data, f"prices/{pattern}")
    if path is None:
        spot = synthetic_prices(seed=list(MARKETS).index(market))
        return spot.to_frame("buy_price").assign(sell_price=spot if sell == buy else 0.5 * spot + 0.03)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the files' known quirks at the clock changes
        prices = read_series(path, buy, **options).to_frame("buy_price")
        prices["sell_price"] = prices["buy_price"] if sell == buy else read_series(path, sell, **options)
    return prices


def _ends_at_midnight(prices: Any) -> bool:
    end = prices.index[-1] + (prices.index[-1] - prices.index[-2])
    return end == end.normalize()


def _at(forecast: Forecast, step_min: float | None) -> Forecast:
    return forecast if step_min is None else resample_forecast(forecast, step_min / 60)
