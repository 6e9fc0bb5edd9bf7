import json
import re
from pathlib import Path

import pytest

import ivqnlp as iv
from ivqnlp.cli.main import main

PAGE = (Path(__file__).parents[3] / "docs" / "datasheet.md").read_text("utf-8")
CASE = re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture
def write(tmp_path):
    def case(text):
        (tmp_path / "case.toml").write_text(text)
        return str(tmp_path / "case.toml")

    return case


def test_the_manuals_case_is_the_battery_of_the_same_figures(write):
    figures = {"usable_kwh": 10, "max_kw": 5, "round_trip_efficiency": 0.95, "min_soc": 0.1}
    battery = iv.Battery.from_datasheet("lfp", **figures)
    assert iv.read_case(write(CASE)).site.battery == battery
    aged = iv.read_case(write(f"{CASE}[cell]\ncapacity_factor = 0.9\n[plant_cell]\ncapacity_factor = 0.5"))
    assert aged.site.battery.cell == battery.cell.aged(capacity_factor=0.9)
    assert aged.plant.battery.nominal_kwh == pytest.approx(0.45 * battery.nominal_kwh)


def test_the_summary_states_the_pack(write, capsys):
    assert main(["solve", write(CASE.replace("min_soc = 0.1", ""))]) == 0
    assert re.search(
        r"Pack +10 kWh usable, up to 5 kW in and 5 kW out; converter 4.6 kW", capsys.readouterr().out
    )
    assert main(["solve", write(CASE.replace("rated_kw = 4.6", "rated_kw = 4600")), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["pack"]["usable_kwh"] == pytest.approx(9, rel=0.01)
    assert sum("rated_kw is 4600" in warning for warning in facts["warnings"]) == 1


def test_a_series_whose_unit_is_stated_draws_no_doubt_from_solve(write, tmp_path, capsys):
    (tmp_path / "load.csv").write_text("load\n300\n800\n500\n600\n900\n700")
    for unit, doubts in (("", 1), (', unit = "kW"', 0)):
        case = re.sub("load_kw = .*", f'load_kw = {{ file = "load.csv"{unit} }}', CASE)
        assert main(["solve", write(case), "--json"]) == 0
        assert len(json.loads(capsys.readouterr().out)["warnings"]) == doubts


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_kw = 5", "", r"\[battery\]: max_kw is missing"),
        ("max_kw = 5", "max_kW = 5", "Did you mean 'max_kw'"),
        ("min_soc = 0.1", "series = 16", "no key 'series'"),
        ("0.95", "95", r"\[battery\]: round_trip_efficiency is 95"),
        ("[converter]", '[cell]\nname = "lg_m50"\n[converter]', r"\[cell\]: .*datasheet"),
    ],
)
def test_mistakes_are_placed(write, old, new, message):
    with pytest.raises(iv.InputError, match=message):
        iv.read_case(write(CASE.replace(old, new)))
