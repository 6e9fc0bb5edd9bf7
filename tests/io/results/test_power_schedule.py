import pytest

import ivqnlp as iv
from ivqnlp.io.results.power_schedule import read_power_schedule


@pytest.mark.parametrize(("unit", "words"), [("%", "in percent"), ("EUR/MWh", "a price")])
def test_a_unit_that_is_no_power_is_refused(tmp_path, unit, words):
    path, forecast = tmp_path / "orders.csv", iv.Forecast(1, [0.1, 0.2], 0)
    path.write_text("order\n50\n-20")
    with pytest.raises(iv.InputError, match=words):
        read_power_schedule(path, forecast, side="dc", unit=unit, table_options={}, time_options={})
