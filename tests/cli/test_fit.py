import re

import pytest

from ivqnlp.cli.main import main
from ivqnlp.io.cell_file import read_cell
from tests.synthetic_cycler import Cycler, cold_factor, cold_rate_test, rate_test, voltage


@pytest.fixture
def export(tmp_path):
    rate_test().to_csv(tmp_path / "export.csv", index=False)
    return str(tmp_path / "export.csv")


def test_fit_writes_a_cell_a_picture_and_the_error_of_each_curve(export, tmp_path, capsys):
    assert main(["fit", export, "--out", str(tmp_path / "out" / "cell.json"), "--min-voltage-v", "3.1"]) == 0
    cell = read_cell(tmp_path / "out" / "cell.json")
    assert (cell.min_voltage_v, cell.max_charge_current_a, cell.max_discharge_current_a) == (3.1, 2.5, 10.0)
    assert cell.capacity_ah == pytest.approx(5.0, abs=0.02)
    assert cell.voltage(2.0, 6.0) == pytest.approx(voltage(2.0, 6.0), abs=0.001)
    assert (tmp_path / "out" / "cell.png").read_bytes().startswith(b"\x89PNG")
    errors_mv = re.findall(r"([\d.]+)  export\.csv, lines", capsys.readouterr().out)
    assert len(errors_mv) == 4
    assert max(map(float, errors_mv)) < 1.0


def test_discharges_alone_give_a_usable_cell_and_a_note(tmp_path, capsys):
    files = [str(tmp_path / f"{amps}.csv") for amps in (2.5, 10.0)]
    for name, amps in zip(files, (2.5, 10.0), strict=True):
        Cycler(interval_s=5.0).constant(amps, 0.0).frame().to_csv(name, index=False)
    assert main(["fit", *files, "--out", str(tmp_path / "cell.json")]) == 0
    assert "while charging and at rest is extrapolated" in capsys.readouterr().err
    cell = read_cell(tmp_path / "cell.json")
    assert (cell.max_voltage_v, cell.max_charge_current_a) == pytest.approx((4.2, 4.0), abs=0.005)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--time-unit", "ms"], "check --time-unit"),
        (["--min-voltage-v", "4.5"], "--min-voltage-v (4.5) must be below --max-voltage-v"),
        (["--voltage-column", "9"], "no column 9"),
    ],
)
def test_bad_input_names_the_flag_and_writes_nothing(export, tmp_path, capsys, flags, message):
    assert main(["fit", export, "--out", str(tmp_path / "cell.json"), *flags]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["export.csv"]


def test_an_export_is_never_overwritten(export, capsys):
    assert main(["fit", export, "--out", export]) == 2
    assert "ends in .json" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [[], ["--temperature-c", "-5", "25"]], ids=["column", "option"])
def test_runs_at_two_temperatures_give_a_cell_for_both(tmp_path, flags):
    files = [str(tmp_path / f"{celsius}.csv") for celsius in (-5, 25)]
    for name, celsius in zip(files, (-5, 25), strict=True):
        log = cold_rate_test(celsius)
        log.drop(columns=["temperature_c"] if flags else []).to_csv(name, index=False)
    assert (
        main(["fit", *files, "--out", str(tmp_path / "c.json"), "--charge-derating", "0:0,10:1", *flags]) == 0
    )
    cell = read_cell(tmp_path / "c.json")
    assert cell.voltage.measured_c == (-5, 25)
    assert [cell.at(celsius).max_charge_current_a for celsius in (-5, 5, 25)] == [0.0, 1.25, 2.5]
    assert cell.at(8).voltage(2.0, 6.0) == pytest.approx(voltage(2.0, 6.0 * cold_factor(8)), abs=0.002)


def test_the_margin_covers_a_run_that_lies_above_the_others(tmp_path, capsys):
    log = rate_test()
    log.loc[log.step == log.step[log.current_a < 0].max(), "voltage_v"] += 0.02
    log.to_csv(tmp_path / "export.csv", index=False)
    assert main(["fit", str(tmp_path / "export.csv"), "--out", str(tmp_path / "cell.json")]) == 0
    margin = re.search(
        r"(\d+) mV: if it stops at ([\d.]+) V, give --max-voltage-v ([\d.]+)", capsys.readouterr().out
    )
    assert 9 <= int(margin[1]) <= 13  # The surface lies halfway between the two charges.
    assert float(margin[2]) - float(margin[3]) == pytest.approx(int(margin[1]) / 1000)
