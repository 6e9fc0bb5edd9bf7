"""The measured price files, as forecasts and as local days. Prices are per kWh."""

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ivqnlp.errors import DataWarning
from ivqnlp.io.series.reader import read_series
from ivqnlp.io.series.resample import resample_forecast
from ivqnlp.model.forecast import Forecast

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
GRID_FEE = 0.16  # per kWh that the home imports

# The file, its purchase and sale columns, and how to read it.
MARKETS: dict[str, tuple[str, Any, Any, dict[str, str]]] = {
    "de-2024": ("Gro_handelspreise_*", 3, 3, {"timezone": "Europe/Berlin", "unit": "EUR/MWh"}),
    "de-2017": ("Day-ahead Prices_*", None, None, {"unit": "EUR/MWh"}),
    "agile": ("agile-*", "import", "export", {"timezone": "Europe/London", "unit": "p/kWh", "fill": "hold"}),
    "qld-2024": ("PRICE_AND_DEMAND_*", "RRP", "RRP", {"timezone": "+10:00", "unit": "AUD/MWh"}),
}


def add_data_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of measured data")


def price_forecast(market: str = "de-2024", step_min: float | None = None, data: Path = DATA) -> Forecast:
    """A whole file, at its own resolution or at `step_min`."""
    return _at(Forecast.from_frame(_prices(market, data)), step_min)


def home_forecast(step_min: float, data: Path = DATA) -> Forecast:
    """The 2024 prices with a fee on import, and a measured home whose PV is made 4 times larger."""
    prices = price_forecast("de-2024", 30, data)
    path = data / "load" / "ausgrid_2011-2012.csv"
    load_kw, pv_kw = (np.resize(read_series(path, name), len(prices)) for name in ("GC", "GG"))
    tariff = (prices.step_h, prices.buy_price + GRID_FEE, prices.sell_price)
    return _at(Forecast(*tariff, load_kw, 4 * pv_kw, start=prices.start), step_min)


def price_days(market: str = "de-2024", step_min: float | None = None, data: Path = DATA) -> list[Forecast]:
    """Each complete local day of a file, those of 23 and 25 hours too."""
    prices = _prices(market, data)
    whole = Forecast.from_frame(prices)
    midnights = np.flatnonzero(np.r_[prices.index == prices.index.normalize(), _ends_at_midnight(prices)])
    return [_at(whole[first:stop], step_min) for first, stop in itertools.pairwise(midnights)]


def _prices(market: str, data: Path) -> Any:
    pattern, buy, sell, options = MARKETS[market]
    path = next(Path(data, "prices").glob(pattern), None)
    if path is None:
        raise SystemExit(f"There is no prices/{pattern} in {data}. Name the folder with --data.")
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
