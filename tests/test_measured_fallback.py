"""Benchmarks run without the measured files, and say so."""

import numpy as np

from bench.home import home_year
from bench.real_prices import home_forecast, price_days


def test_a_synthetic_year_stands_in_and_is_named_once(tmp_path, capsys):
    assert {len(day) for day in price_days("de-2024", 15, tmp_path)} == {92, 96, 100}
    assert len(home_forecast(15, tmp_path)) == 366 * 96
    year = home_year("Agile", tmp_path)
    assert np.ptp(year.buy_price) > 0.1
    assert year.pv_kw.max() > year.load_kw.mean() > 0.0
    assert capsys.readouterr().out.count("SYNTHETIC") == 3
