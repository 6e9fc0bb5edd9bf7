import json

import pandas as pd
import pytest

from ivqnlp.cli.main import main

CASE = """
version = 1
initial_soc = 0.5
[cell]
name = "nissan_leaf_2013"
[plant_cell]
capacity_factor = 0.8
[battery]
series = 96
[converter]
name = "sunny_boy_storage"
rated_kw = 5
[forecast]
file = "series.csv"
[actual]
file = "series.csv"
load_kw = "metered"
[backtest]
horizon_h = 6
"""


@pytest.fixture
def case(tmp_path):
    price = [0.1, 0.1, 0.1, 0.4, 0.4, 0.4] * 4
    series = {"buy_price": price, "sell_price": 0.05, "load_kw": 3.0, "metered": 4.0}
    times = pd.date_range("2024-01-01", periods=24, freq="h", tz="UTC", name="time")
    pd.DataFrame(series, index=times).to_csv(tmp_path / "series.csv")
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_the_summary_and_the_files_agree(case, tmp_path, capsys):
    assert main(["backtest", str(case), "--out", str(tmp_path / "out"), "--json"]) == 0
    printed = capsys.readouterr()
    facts, steps = json.loads(printed.out)["backtest"], pd.read_csv(tmp_path / "out" / "backtest.csv")
    assert facts["no_battery_cost"] == pytest.approx(4 * 12 * 0.5)
    assert facts["cost"] == pytest.approx(steps.import_kw @ steps.buy_price - 0.05 * steps.export_kw.sum())
    assert facts["perfect_foresight_cost"] == pytest.approx(facts["cost"], rel=0.01)
    assert facts["undelivered_kwh"] > 0.1
    assert "24 of 24 steps" in printed.err
    assert (tmp_path / "out" / "backtest.png").read_bytes().startswith(b"\x89PNG")


def test_people_get_a_short_summary(case, capsys):
    assert main(["backtest", str(case)]) == 0
    out = capsys.readouterr().out
    assert "24.00 without a battery" in out
    assert "with perfect foresight" in out
    assert "cycles" in out
