import csv

import pytest

from ivqnlp.cli.main import main
from ivqnlp.cli.paper import _smoothing_study
from ivqnlp.errors import DataWarning


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_measured_inputs_give_every_table_and_figure(measured, tmp_path, capsys):
    inputs = ["--cell-data", measured / "leaf", "--irradiance", measured / "solar" / "midc_20181014.txt"]
    assert main(["paper", "--out", str(tmp_path), *map(str, inputs)]) == 0
    assert "midc_20181014.txt" in capsys.readouterr().out
    for number in range(2, 9):
        assert (tmp_path / f"fig{number}.png").read_bytes().startswith(b"\x89PNG")
    drift = {(row["Scheme"], row["Step, min"]): row for row in rows(tmp_path / "table4.csv")}
    assert drift["forward", "1"]["Paper, Ah"] == "0.1222"
    assert float(drift["forward", "1"]["Here, Ah"]) == pytest.approx(0.1222, rel=0.15)
    assert rows(tmp_path / "table5.csv")[0]["1 min, paper"] == "30256"
    broken = {row["Model"]: row["Limits broken"] for row in rows(tmp_path / "smoothing.csv")}
    assert "min_voltage_v" in broken["PE"]
    assert broken["IVQ, safe"] == "none"


def test_with_no_data_it_says_what_stands_in(tmp_path, capsys):
    assert main(["paper", "--out", str(tmp_path), "--solver", "riccati"]) == 0
    out = capsys.readouterr().out
    assert "synthetic day" in out
    assert "--cell-data" in out
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == [f"fig{n}" for n in range(3, 9)]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--cell-data", "nowhere"], "has no 1C-"),
        (["--column", "2"], "Give that file too"),
        (["--irradiance", "nowhere.csv"], "nowhere.csv"),
    ],
)
def test_bad_input_fails_before_anything_is_written(tmp_path, capsys, words, message):
    assert main(["paper", "--out", str(tmp_path / "out"), *words]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def half_hours(tmp_path, header, cells):
    path = tmp_path / "sun.csv"
    path.write_text(f"time,{header}\n2024-06-13 12:00,{cells}\n2024-06-13 12:30,{cells}", encoding="utf-8")
    return str(path)


@pytest.mark.parametrize("column", [None, "sun", "3"])
@pytest.mark.parametrize(("unit", "value"), [("W/m²", 800), ("kW/m2", 0.8), ("Wh/m2", 400)])
def test_irradiance_is_read_in_the_unit_of_its_header(tmp_path, unit, value, column):
    study, _ = _smoothing_study(half_hours(tmp_path, f"air (C),sun ({unit})", f"20,{value}"), column)
    assert study.forecast.pv_kw == pytest.approx([120, 120])


def test_irradiance_with_no_unit_is_noted(tmp_path):
    with pytest.warns(DataWarning, match="Took it as W/m²"):
        _smoothing_study(half_hours(tmp_path, "air (C)", "20"), None)
