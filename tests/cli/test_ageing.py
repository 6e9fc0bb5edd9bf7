import json
import re
from pathlib import Path

import numpy as np
import pytest

import ivqnlp as iv
from bench.synthetic_usage import daily_log
from ivqnlp.cli.main import main

HOME = Path(__file__).parents[2] / "data" / "home.toml"


def write_log(path, cell, series=1, parallel=1, **cycle):
    log = daily_log(cell.aged(capacity_factor=0.8), step_s=60.0, **cycle) * [1, parallel, series]
    np.savetxt(path, log, delimiter=",", header="time_s,current_a,voltage_v", comments="")
    return str(path)


def test_a_pack_of_a_cell_file_gives_factors_and_a_picture(tmp_path, capsys):
    iv.write_cell(iv.cells.lg_m50(), tmp_path / "cell.json")
    command = [
        "ageing",
        str(tmp_path / "cell.json"),
        write_log(tmp_path / "log.csv", iv.cells.lg_m50(), 14, 40),
    ]
    assert main(command) == 2
    assert "Set --series" in capsys.readouterr().err
    assert main([*command, "--series", "14", "--parallel", "40", "--out", str(tmp_path)]) == 0
    assert float(re.search(r"Capacity +([\d.]+) ±", capsys.readouterr().out)[1]) == pytest.approx(
        0.8, abs=0.01
    )
    assert (tmp_path / "ageing.png").read_bytes().startswith(b"\x89PNG")


def test_a_case_gives_its_pack(tmp_path, capsys):
    battery = iv.read_case(HOME).site.battery
    log = write_log(tmp_path / "log.csv", battery.cell, battery.series, battery.parallel, low=0.02, high=0.98)
    assert main(["ageing", str(HOME), log, "--json", "--trust-ipopt-options"]) == 0
    assert json.loads(capsys.readouterr().out)["capacity_factor"] == pytest.approx(0.8, abs=0.02)


def test_cold_is_not_taken_for_age_once_the_temperature_is_given(tmp_path, capsys):
    command = ["ageing", "lg_m50", write_log(tmp_path / "log.csv", iv.cells.lg_m50().at(10)), "--json"]
    found = []
    for flags in ([], ["--temperature-c", "10"]):
        assert main(command + flags) == 0
        found.append(json.loads(capsys.readouterr().out)["resistance_factor"])
    assert found[0] > 1.2
    assert found[1] == pytest.approx(1.0, abs=0.07)


def test_a_log_that_cannot_tell_says_so(tmp_path, capsys):
    log = write_log(tmp_path / "log.csv", iv.cells.a123_26650(), low=0.4, high=0.6)
    assert main(["ageing", "a123_26650", log, "--out", str(tmp_path)]) == 0
    assert re.search(r"Capacity +cannot be told", capsys.readouterr().out)
    assert main(["ageing", "a123_26650", log, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["status"], facts["capacity_factor"]) == ("undetermined", None)
    assert main(["ageing", log, log]) == 2
    assert "a123_26650" in capsys.readouterr().err
