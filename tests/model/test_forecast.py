import math
import pickle

import numpy as np
import pandas as pd
import pytest

import ivqnlp as iv

GOOD = {"step_h": 0.25, "buy_price": [1.0, 2.0, 3.0], "sell_price": 0.5}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"buy_price": [1, math.nan, 3]}, r"buy_price\[1\] is nan"),
        ({"load_kw": [1, 2, math.inf]}, r"load_kw\[2\] is inf"),
        ({"load_kw": np.ma.masked_equal([1, 2, 3], 2)}, r"load_kw\[1\] is nan"),
        ({"sell_price": [1, None, 3]}, r"sell_price\[1\] is None"),
        ({"sell_price": [1, "2", 3]}, r"sell_price\[1\] is '2'"),
        ({"sell_price": 10**400}, "sell_price .* too large"),
        ({"pv_kw": [0, -1, 0]}, r"pv_kw\[1\] is -1"),
        ({"pv_kw": [1, 2]}, "pv_kw has 2 values but buy_price has 3"),
        ({"pv_kw": np.ones((3, 1))}, "pv_kw has shape"),
        ({"buy_price": []}, "buy_price is empty"),
        ({"buy_price": 1.0}, "how many steps"),
        ({"buy_price": range(10**12)}, "the limit is 2,000,000"),
        ({"step_h": 0}, "step_h is 0"),
        ({"step_h": [1, -1, 1]}, r"step_h\[1\] is -1"),
        ({"step_h": np.full(3, np.timedelta64(15, "m"))}, r"step_h\[0\]"),
        ({"import_limit_kw": [1, 1, -1]}, r"import_limit_kw\[2\]"),
        ({"start": "tomorrow"}, "start is 'tomorrow'"),
        ({"load": 1}, "Did you mean 'load_kw'"),
    ],
)
def test_bad_input_names_the_field_and_the_index(change, message):
    with pytest.raises(iv.InputError, match=message):
        iv.Forecast(**GOOD | change)


def test_it_is_a_frozen_copy():
    buy = np.array([1.0, 2.0])
    forecast = iv.Forecast(1, buy, 0)
    buy[0] = 9.0
    for same in (forecast, pickle.loads(pickle.dumps(forecast))):
        assert list(same.buy_price) == [1, 2]
        with pytest.raises(ValueError, match="read-only"):
            same.buy_price[0] = 0
        with pytest.raises(AttributeError, match="frozen"):
            same.load_kw = buy


def test_a_frame_and_its_parts_follow_real_time_over_a_clock_change():
    index = pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="Europe/Berlin")
    forecast = iv.Forecast.from_frame(pd.DataFrame({"buy_price": [1, 2, 3, 4], "sell_price": 0}, index))
    assert list(forecast.step_h) == [1, 1, 1, 1]
    assert [forecast[k:].start.timestamp() for k in range(4)] == [time.timestamp() for time in index]
    assert list(forecast[1:3].buy_price) == [2, 3]


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"buy_price": [1], "sell_price": 1, "pv": 1}, "no column 'pv'"), ({"buy_price": [1]}, "no sell_price")],
)
def test_a_frame_with_the_wrong_columns_is_refused(columns, message):
    with pytest.raises(iv.InputError, match=message):
        iv.Forecast.from_frame(pd.DataFrame(columns), step_h=1)
