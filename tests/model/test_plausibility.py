import warnings

import pytest

import ivqnlp as iv
from ivqnlp.model.plausibility import confirm_units, warn_of_units


def doubts(kwh=10, kw=5, rated_kw=5, load_kw=1.0, pv_kw=0.0, stated=()):
    battery = iv.Battery.from_datasheet("lfp", usable_kwh=kwh, max_kw=kw, round_trip_efficiency=0.95)
    site = iv.Site(battery, iv.converters.sunny_boy_storage(rated_kw))
    forecast = iv.Forecast(1, [0.2, 0.3], 0.05, load_kw, pv_kw)
    confirm_units(forecast, stated)
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_units(site, forecast)
    assert all(warning.category is iv.DataWarning for warning in caught)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("sizes", "words"),
    [
        ({"load_kw": 500}, "load_kw reaches 500 kW"),
        ({"pv_kw": [0, 4200]}, "pv_kw reaches 4200 kW"),
        ({"rated_kw": 5000}, "rated_kw is 5000"),
        ({"kwh": 10_000, "kw": 5000}, "The pack holds"),
        ({"rated_kw": 0.005}, "not in MW"),
        ({"kwh": 10_000, "kw": 5000, "rated_kw": 5000}, "not in W and Wh"),
        ({"load_kw": 0.002}, "load_kw reaches only"),
    ],
)
def test_one_wrong_unit_draws_one_warning(sizes, words):
    (doubt,) = doubts(**sizes)
    assert words in doubt


@pytest.mark.parametrize(
    "sizes",
    [
        {},
        {"load_kw": 0.0},
        {"load_kw": [-4.0, 0.001]},
        {"kwh": 100, "kw": 200, "rated_kw": 1.4},  # a car at a wall socket
        {"load_kw": 200},  # a small battery in a large building
        {"kwh": 2e5, "kw": 1e5, "rated_kw": 1e5, "load_kw": 300},
        {"load_kw": 900, "stated": ["load_kw"]},
    ],
)
def test_real_sites_draw_none(sizes):
    assert doubts(**sizes) == []
